"""Stand-ins for fast_align, atools and eflomal, which take their flags and write their files."""

from sparkalign.tools.dropin import atools, eflomal_align, eflomal_makepriors, fast_align

PROGRAMS = {
    "fast_align": fast_align,
    "atools": atools,
    "eflomal-align": eflomal_align,
    "eflomal-makepriors": eflomal_makepriors,
}
