"""What eflomal-align computes, from our own model: each direction's links, and each direction's scores."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.corpus.opening import open_or_prepare
from sparkalign.corpus.stored import Corpus, Part
from sparkalign.decoding.decoder import Decoder
from sparkalign.decoding.formats import as_bytes, join, rounded
from sparkalign.decoding.pair_scores import USUAL_MIN_SCORE
from sparkalign.engine.run import Run
from sparkalign.links.links import Links
from sparkalign.links.pharaoh import format_links
from sparkalign.model.refiner.refiner import Network, size_for
from sparkalign.readers.reading import Reading
from sparkalign.readers.tokens import SIDES
from sparkalign.storage.locations import Location
from sparkalign.storage.manifests import write_table
from sparkalign.tools.dropin.eflomal_priors import Priors
from sparkalign.tools.dropin.eflomal_text import Stem, sentence_blocks
from sparkalign.training.loop import train
from sparkalign.training.plan import Plan
from sparkalign.training.recipe import RECIPE_DECODING, recipe
from sparkalign.training.warm_start import WarmStart

_WORDS_A_SENTENCE = 20  # to tell how much text stands behind priors


class Results(NamedTuple):
    """Some lines of each file."""

    forward_links: bytes
    reverse_links: bytes
    forward_scores: bytes
    reverse_scores: bytes


def results(
    run: Run, names: list[str], stems: Sequence[Stem], priors: Priors | None, with_links: bool
) -> Iterator[Results]:
    folder = run.work / "pairs"
    lines, has_pairs = _spooled(names, stems, folder)
    if not has_pairs:  # as a filter's last chunk may be
        yield Results(b"\n" * lines, b"\n" * lines, *[_costs(np.zeros(lines))] * 2)
        return
    corpus = open_or_prepare(run, Reading(input=(folder.uri,), columns=SIDES, input_format="parquet"))
    yield from run.engine().map(_of_part, (_trained(run, corpus, priors, with_links), corpus.folder), corpus.parts)


def _spooled(names: list[str], stems: Sequence[Stem], folder: Location) -> tuple[int, bool]:
    """As lists of tokens, which our reader takes as they are. Returns the lines, and whether any has a usable pair."""
    lines, has_pairs = 0, False
    for block in sentence_blocks(names):
        sides = [stem.tokens(sentences) for stem, sentences in zip(stems, block, strict=True)]
        write_table(folder / f"{lines:012}.parquet", pa.table(sides, list(SIDES)))
        lengths = np.stack([pc.list_value_length(side).to_numpy() for side in sides])
        has_pairs |= bool(((lengths > 0) & (lengths <= Reading.max_length)).all(axis=0).any())
        lines += len(sides[0])
    return lines, has_pairs


def _trained(run: Run, corpus: Corpus, priors: Priors | None, with_links: bool) -> Decoder:
    """The scores need no refiner."""
    links = int(priors.counts.sum()) if priors else 0
    plan = Plan(
        recipe(corpus.pairs + links // _WORDS_A_SENTENCE, corpus.cells + links * _WORDS_A_SENTENCE), RECIPE_DECODING
    )
    if with_links:
        plan = Plan(plan.settings, RECIPE_DECODING.refined(), RECIPE_DECODING, Network.shipped(size_for(corpus.pairs)))
    parameters = train(run, corpus, plan, WarmStart(priors.model(plan) if priors and len(priors.counts) else None))
    return Decoder(parameters, plan.decoding, scored=True)


def _of_part(job: tuple[Decoder, Location], part: Part) -> Results:
    links, probabilities, scores = job[0].decode_tokens(part.tokens(job[1]))
    forward, reverse = (format_links(_likeliest(links, probabilities, own)) for own in (links.right, links.left))
    return Results(forward, reverse, *(_costs(scores.of_side(side)) for side in (1, 0)))


def _likeliest(links: Links, probabilities: np.ndarray, positions: np.ndarray) -> Links:
    """One link for each generated word, whose position is given for each link."""
    words = links.rows << 32 | positions
    order = np.lexsort((-probabilities, words))
    kept = np.sort(order[np.diff(words[order], prepend=-1) != 0])
    return Links(np.searchsorted(kept, links.starts), links.cells[kept])


def _costs(scores: np.ndarray) -> bytes:
    """Lower is cleaner, and what `sparkalign filter` would keep is below 0. A line without a pair gets the worst."""
    return as_bytes(join(rounded(USUAL_MIN_SCORE - np.nan_to_num(scores)), "\n"))
