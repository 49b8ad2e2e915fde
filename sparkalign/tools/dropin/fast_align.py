"""`sparkalign fast_align`: the program's flags, mapped onto our reader and training loop."""

import argparse
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sparkalign.corpus.opening import open_or_prepare
from sparkalign.corpus.stored import Corpus, Part
from sparkalign.engine.run import Run, Running
from sparkalign.errors import log
from sparkalign.model.alignment.fast_align import Program, ProgramWithTension
from sparkalign.model.lexicon.table import FORWARD, REVERSE
from sparkalign.model.settings import Decoding, Settings
from sparkalign.readers.reading import FirstBarsReading
from sparkalign.readers.streaming import streamed_blocks
from sparkalign.runtime.parser import Parser
from sparkalign.storage.locations import Location
from sparkalign.storage.outputs import print_each
from sparkalign.tools.dropin.fast_align_decoder import ProgramDecoder, ProgramTable
from sparkalign.tools.overwrite_check import check_files
from sparkalign.training.loop import train
from sparkalign.training.plan import Plan

SUMMARY = "Take fast_align's flags and print what it prints."


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = Parser("fast_align", SUMMARY, "-i corpus.txt -d -o -v > forward.txt")
    add = parser.add_argument_group("input and output").add_argument
    add("-i", "--input", required=True, metavar="FILE", help="'left ||| right' lines, or - for stdin; case is kept")
    add("-r", "--reverse", action="store_true", help="generate the left side; links still print left-right")
    add("-s", "--print_scores", action="store_true", help="append ' ||| score'")
    add("-p", "--conditional_probabilities", metavar="FILE", help="write the table")
    add("-t", "--beam_threshold", type=float, default=-4, metavar="X", help="write p ≥ (row maximum)^-X (default: -4)")
    add("-f", "--force_align", metavar="FILE", help="load such a table and only align")
    add("-m", "--mean_srclen_multiplier", type=float, default=1, metavar="X", help="for -f (default: 1)")
    add("-b", "--thread_buffer_size", metavar="N", help="ignored")
    add = parser.add_argument_group("model").add_argument
    add("-I", "--iterations", type=int, default=5, metavar="N", help="passes; the last only decodes (default: 5)")
    add("-d", "--favor_diagonal", action="store_true", help="without it, Model 1")
    add("-T", "--diagonal_tension", type=float, metavar="X", help="implies -d (default: 4)")
    add("-o", "--optimize_tension", action="store_true", help="learn the tension")
    add("-v", "--variational_bayes", action="store_true", help="a sparse prior on the table")
    add("-a", "--alpha", type=float, default=0.01, metavar="X", help="of that prior (default: 0.01)")
    add("-q", "--p0", type=float, default=0.08, metavar="X", help="NULL's probability under -d (default: 0.08)")
    add("-N", "--no_null_word", action="store_true", help="align every word")
    flags = parser.parse_args(arguments)
    has_bad_alpha = flags.variational_bayes and not flags.alpha > 0
    if flags.iterations < 1 or not flags.mean_srclen_multiplier > 0 or has_bad_alpha:
        parser.error("-I, -m and -a must be above 0")
    return flags


def _settings(flags: argparse.Namespace) -> Settings:
    diagonal = flags.favor_diagonal or flags.diagonal_tension is not None
    model = ProgramWithTension if diagonal and flags.optimize_tension else Program
    return Settings(
        schedule=f"{model.name}:{flags.iterations - 1}",
        keep_case=True,
        tension=(4 if flags.diagonal_tension is None else flags.diagonal_tension) if diagonal else 0,
        null_probability=0 if flags.no_null_word else flags.p0 if diagonal else None,
        bayes_alpha=flags.alpha if flags.variational_bayes else 0,
    )


def main(arguments: Sequence[str]) -> None:
    """Train as fast_align does, or load a table with -f, and print one direction's links."""
    flags = _parse(arguments)
    settings = _settings(flags)
    decoder = ProgramDecoder(
        ProgramTable.read(flags.force_align) if flags.force_align else ProgramTable.empty(),
        flags.reverse,
        settings.tension,
        settings.null_probability,
        flags.mean_srclen_multiplier,
        with_scores=flags.print_scores or bool(flags.force_align),
        with_text=bool(flags.force_align),
    )
    reading = FirstBarsReading(input=(flags.input,))
    if flags.force_align:
        log.info(f"Loaded {len(decoder.table.index)} translation parameters.")  # wrappers wait for this line
        print_each(decoder.lines(block.rows) for block in streamed_blocks(flags.input, reading))
        return
    check_files([flags.input], [flags.conditional_probabilities])
    with Run(Running()) as run:
        corpus = open_or_prepare(run, reading)
        decoder = _trained(run, corpus, decoder, settings, flags.iterations)
        if flags.conditional_probabilities:
            decoder.table.write(flags.conditional_probabilities, flags.beam_threshold)
        print_each(run.engine().map(_decode_part, (decoder, corpus.folder), corpus.parts))


def _trained(run: Run, corpus: Corpus, decoder: ProgramDecoder, settings: Settings, passes: int) -> ProgramDecoder:
    """Return the decoder with its length ratio, table and tension learned. The last of the passes only decodes."""
    ratios = run.engine().map(_length_ratios, (decoder.reverse, corpus.folder), corpus.parts)
    decoder = replace(decoder, multiplier=sum(ratios) / corpus.pairs)
    # Scripts read the last field of this line and of the one below.
    log.info(f"expected target length = source length * {decoder.multiplier:g}")
    if passes > 1:
        parameters = train(run, corpus, Plan(settings, Decoding()))
        tension = float(parameters.positional[REVERSE if decoder.reverse else FORWARD]["tension"][0, 0])
        decoder = replace(decoder, table=ProgramTable.of(parameters.lexicon, decoder.reverse), tension=tension)
    log.info(f"     final tension: {decoder.tension:g}")
    return decoder


def _length_ratios(job: tuple[bool, Location], part: Part) -> float:
    """Return the sum of generated length over given length, for a part's usable pairs."""
    tokens = part.tokens(job[1])
    given, generated = tokens.pairs.take(tokens.usable).swapped(job[0])
    return float(np.sum(generated.lengths / given.lengths))


def _decode_part(job: tuple[ProgramDecoder, Location], part: Part) -> bytes:
    return job[0].lines(part.read(job[1]))
