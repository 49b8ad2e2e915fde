"""Stand-ins for fast_align, atools and eflomal, which take their flags and write their files."""

from sparkalign.tools.dropin import atools, eflomal_align, eflomal_makepriors, fast_align

PROGRAMS = {
    "fast_align": fast_align,
    "atools": atools,
    "eflomal-align": eflomal_align,
    "eflomal-makepriors": eflomal_makepriors,
}
# Our options that a program has as well, with the same flag and meaning. Hints about any other are left out.
SHARED_OPTIONS = {
    "fast_align": ("input", "iterations"),
    "eflomal-align": ("input", "source", "target", "overwrite"),
    "eflomal-makepriors": ("input", "source", "target"),
}
