"""`sparkalign eflomal-align`: the program's flags and files."""

import argparse
import contextlib
import logging
from collections.abc import Sequence

from sparkalign.engine.run import Run, Running
from sparkalign.errors import SparkalignError, log
from sparkalign.runtime.options import flag
from sparkalign.runtime.parser import Parser
from sparkalign.storage.locations import Location
from sparkalign.storage.outputs import output_file
from sparkalign.tools.dropin.eflomal_job import Results, results
from sparkalign.tools.dropin.eflomal_priors import Priors
from sparkalign.tools.dropin.eflomal_text import Stem, add_text_flags, text_names
from sparkalign.tools.overwrite_check import check_files

SUMMARY = "Take eflomal-align's flags and write its files, from our own model."
# The settings of eflomal's sampler, each with its short flag, type and default.
_OF_THE_SAMPLER = {
    "model": ("-m", int, 3),
    "score_model": ("-M", int, 0),
    "length": ("-l", float, 1.0),
    "ibm1_iters": ("-1", int, None),
    "hmm_iters": ("-2", int, None),
    "fert_iters": ("-3", int, None),
    "n_samplers": (None, int, 3),
    "null_prior": (None, float, 0.2),
}


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = Parser("eflomal-align", SUMMARY, "-s corpus.en -t corpus.fr -f forward.txt -r reverse.txt")
    add_text_flags(parser)
    add = parser.add_argument
    add("-p", "--priors", metavar="FILE", help="from either program's eflomal-makepriors")
    add("-f", "--forward-links", metavar="FILE", help="at most one link for each right word")
    add("-r", "--reverse-links", metavar="FILE", help="at most one for each left word; also written left-right")
    add("-F", "--forward-scores", metavar="FILE", help="lower is cleaner, and below 0 is likely a translation")
    add("-R", "--reverse-scores", metavar="FILE", help="the same, for the left side")
    add("--overwrite", action="store_true", help="replace existing files of links")
    add("--debug", action="store_true", help="show tracebacks")
    for side in ("source", "target"):
        for end, letters in (("prefix", "first"), ("suffix", "last")):
            add(f"--{side}-{end}", type=int, default=0, metavar="N", help=f"use only each word's {letters} N letters")
    add = parser.add_argument_group("accepted, and named in a warning unless they have their defaults").add_argument
    for name, (short, kind, default) in _OF_THE_SAMPLER.items():
        add(*filter(None, [short, flag(name)]), type=kind, default=default, metavar="N" if kind is int else "X")
    flags = parser.parse_args(arguments)
    if min(flags.source_prefix, flags.source_suffix, flags.target_prefix, flags.target_suffix) < 0:
        parser.error("a prefix or suffix cannot be shorter than 0")
    if not any(getattr(flags, name) for name in Results._fields):
        parser.error("there is nothing to write: give -f, -r, -F or -R")
    return flags


def main(arguments: Sequence[str]) -> None:
    flags = _parse(arguments)
    log.setLevel(logging.DEBUG if flags.debug else logging.INFO if flags.verbose else logging.WARNING)
    texts, outputs = text_names(flags), [getattr(flags, name) for name in Results._fields]
    check_files([*texts, flags.priors], outputs)
    if outputs.count("-") > 1:
        raise SparkalignError("two outputs would be mixed on stdout. Name a file for one of them.")
    for name in filter(None, () if flags.overwrite else outputs[:2]):
        if Location.of(name).exists() and not Location.of(name).is_stream:
            raise SparkalignError(f"{name} exists, and is replaced only with --overwrite.")
    for name, (*_, default) in _OF_THE_SAMPLER.items():
        if getattr(flags, name) != default:
            log.warning(f"{flag(name)} {getattr(flags, name)} is ignored: sparkalign trains its own model.")
    stems = Stem(flags.source_prefix, flags.source_suffix), Stem(flags.target_prefix, flags.target_suffix)
    priors = Priors.read(flags.priors, stems) if flags.priors else None
    with Run(Running(engine="inline")) as run, contextlib.ExitStack() as stack:
        files = {at: stack.enter_context(output_file(name, in_place=True)) for at, name in enumerate(outputs) if name}
        for result in results(run, texts, stems, priors, with_links=any(outputs[:2])):
            for at, file in files.items():
                file.write(result[at])
