"""`sparkalign eflomal-align`: the program's flags and files, with each direction's links and scores from our model."""

import argparse
import itertools
import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.corpus.deduplication import deduplicated
from sparkalign.corpus.opening import open_or_prepare
from sparkalign.corpus.stored import Corpus, Part
from sparkalign.decoding.decoder import Decoder
from sparkalign.decoding.formats import as_bytes, rounded
from sparkalign.decoding.json_values import join
from sparkalign.decoding.pair_scores import DEFAULT_MIN_SCORE
from sparkalign.engine.run import Run, Running
from sparkalign.errors import SparkalignError, log
from sparkalign.links.pharaoh import format_links
from sparkalign.model.refiner.refiner import Network, size_for
from sparkalign.readers.reading import Reading
from sparkalign.readers.tokens import SIDES
from sparkalign.runtime.options import flag
from sparkalign.runtime.parser import Parser
from sparkalign.storage.locations import Location
from sparkalign.storage.manifests import write_table
from sparkalign.storage.outputs import output_files
from sparkalign.tools.dropin.eflomal_priors import Priors
from sparkalign.tools.dropin.eflomal_text import Stem, add_text_flags, sentence_blocks, text_names
from sparkalign.tools.overwrite_check import check_files
from sparkalign.training.loop import train
from sparkalign.training.plan import Plan
from sparkalign.training.recipe import RECIPE_DECODING, recipe
from sparkalign.training.warm_start import WarmStart

SUMMARY = "Take eflomal-align's flags and write its files, from our own model."
# The settings of eflomal's sampler, each with its short flag, type and default.
_SAMPLER_FLAGS = {
    "model": ("-m", int, 3),
    "score_model": ("-M", int, 0),
    "length": ("-l", float, 1.0),
    "ibm1_iters": ("-1", int, None),
    "hmm_iters": ("-2", int, None),
    "fert_iters": ("-3", int, None),
    "n_samplers": (None, int, 3),
    "null_prior": (None, float, 0.2),
}
_WORDS_A_SENTENCE = 20  # to tell how much text stands behind priors


class _Results(NamedTuple):
    """Some lines of each output file. The fields are named as the flags are."""

    forward_links: bytes
    reverse_links: bytes
    forward_scores: bytes
    reverse_scores: bytes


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
    for name, (short, value_type, default) in _SAMPLER_FLAGS.items():
        spellings = [short, flag(name)] if short else [flag(name)]
        add(*spellings, type=value_type, default=default, metavar="N" if value_type is int else "X")
    flags = parser.parse_args(arguments)
    if min(flags.source_prefix, flags.source_suffix, flags.target_prefix, flags.target_suffix) < 0:
        parser.error("a prefix or suffix cannot be shorter than 0")
    if not any(getattr(flags, name) for name in _Results._fields):
        parser.error("there is nothing to write: give -f, -r, -F or -R")
    return flags


def main(arguments: Sequence[str]) -> None:
    """Check eflomal-align's flags, train our recipe on the text, and write the files that they name."""
    flags = _parse(arguments)
    log.setLevel(logging.DEBUG if flags.debug else logging.INFO if flags.verbose else logging.WARNING)
    texts, outputs = text_names(flags), [getattr(flags, name) for name in _Results._fields]
    check_files([*texts, flags.priors], outputs)
    if outputs.count("-") > 1:
        raise SparkalignError("two outputs would be mixed on stdout. Name a file for one of them.")
    for name in filter(None, () if flags.overwrite else outputs[:2]):
        if Location.of(name).exists() and not Location.of(name).is_stream:
            raise SparkalignError(f"{name} exists, and is replaced only with --overwrite.")
    for name, (*_, default) in _SAMPLER_FLAGS.items():
        if getattr(flags, name) != default:
            log.warning(f"{flag(name)} {getattr(flags, name)} is ignored: sparkalign trains its own model.")
    if any(outputs[2:]):
        log.warning(
            "these scores are not on eflomal's scale: a translation is below 0, and no pair is above 0.4. "
            "A threshold that was set for eflomal would keep every pair, so use 0."
        )
    stems = Stem(flags.source_prefix, flags.source_suffix), Stem(flags.target_prefix, flags.target_suffix)
    priors = Priors.read(flags.priors, stems) if flags.priors else None
    with Run(Running(engine="inline")) as run, output_files(list(filter(None, outputs)), in_place=True) as files:
        for result in _results(run, texts, stems, priors, with_links=any(outputs[:2])):
            for file, text in zip(files, itertools.compress(result, outputs), strict=True):
                file.write(text)


def _results(
    run: Run, names: list[str], stems: Sequence[Stem], priors: Priors | None, with_links: bool
) -> Iterator[_Results]:
    """Train on the text, and yield the outputs for one part of it after another."""
    folder = run.work / "pairs"
    lines, has_pairs = _write_pairs(names, stems, folder)
    if not has_pairs:  # as a filter's last chunk may be
        yield _Results(b"\n" * lines, b"\n" * lines, *[_costs(np.zeros(lines))] * 2)
        return
    corpus = open_or_prepare(run, Reading(input=(folder.uri,), columns=SIDES, input_format="parquet"))
    yield from run.engine().map(_decode_part, (_trained(run, corpus, priors, with_links), corpus.folder), corpus.parts)


def _write_pairs(names: list[str], stems: Sequence[Stem], folder: Location) -> tuple[int, bool]:
    """Write the text as lists of tokens, which our reader takes as they are.

    Return the number of lines, and whether any has a usable pair.
    """
    lines, has_pairs = 0, False
    for block in sentence_blocks(names):
        sides = [stem.tokens(sentences) for stem, sentences in zip(stems, block, strict=True)]
        write_table(folder / f"{lines:012}.parquet", pa.table(sides, list(SIDES)))
        lengths = np.stack([pc.list_value_length(side).to_numpy() for side in sides])
        has_pairs |= bool(((lengths > 0) & (lengths <= Reading.max_length)).all(axis=0).any())
        lines += len(sides[0])
    return lines, has_pairs


def _trained(run: Run, corpus: Corpus, priors: Priors | None, with_links: bool) -> Decoder:
    """Train the recipe, from any priors, and return its decoder. The scores alone need no refiner."""
    corpus, links = deduplicated(run, corpus), int(priors.counts.sum()) if priors else 0
    settings = recipe(corpus.pairs + links // _WORDS_A_SENTENCE, corpus.cells + links * _WORDS_A_SENTENCE)
    plan = Plan(settings, RECIPE_DECODING)
    if with_links:
        plan = Plan(settings, RECIPE_DECODING.refined(), RECIPE_DECODING, Network.shipped(size_for(corpus.pairs)))
    parameters = train(run, corpus, plan, WarmStart(priors.model(plan) if priors and len(priors.counts) else None))
    return Decoder(parameters, plan.decoding, scored=True)


def _decode_part(job: tuple[Decoder, Location], part: Part) -> _Results:
    links, probabilities, scores = job[0].decode_tokens(part.tokens(job[1]))
    forward = format_links(links.only(links.likeliest(probabilities, links.right)))
    reverse = format_links(links.only(links.likeliest(probabilities, links.left)))
    return _Results(forward, reverse, _costs(scores.of_side(1)), _costs(scores.of_side(0)))


def _costs(scores: np.ndarray) -> bytes:
    """Return the scores as lines of eflomal's costs, for which lower is cleaner.

    What `sparkalign filter` would keep is below 0. A line without a pair gets the worst.
    """
    return as_bytes(join(rounded(DEFAULT_MIN_SCORE - np.nan_to_num(scores)), "\n"))
