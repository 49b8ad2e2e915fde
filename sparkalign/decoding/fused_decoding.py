"""The fused decoding loop of the "hmm" family: what Decoder's general loop gives, in one call without the GIL."""

import numpy as np

from sparkalign.corpus.pairs import Pairs, padded_batch
from sparkalign.decoding.link_kernels import DecodedPairs, joined_posteriors, link_probabilities, links_above
from sparkalign.decoding.score_kernels import ExpectedWords, pair_measures
from sparkalign.kernels.cells import copied
from sparkalign.kernels.jit import sequence
from sparkalign.kernels.lanes import WIDTH, grown
from sparkalign.model.alignment.fused import HmmInputs, expect_both
from sparkalign.model.lexicon.grids import Grids, taken
from sparkalign.model.lexicon.lookup import Lookup, lookup_grids
from sparkalign.model.refiner.graph import ModelGrids
from sparkalign.model.refiner.refiner import RefinerInputs, refined


@sequence
def decode_run(
    pairs: Pairs,
    rows: np.ndarray,
    lookup: Lookup,
    inputs: HmmInputs,
    refiner_inputs: RefinerInputs | None,
    by_product: bool,
    threshold: float,
    expected: tuple[ExpectedWords, ExpectedWords],
) -> DecodedPairs:
    """Decode these rows by --symmetrize posterior. Measure their scores too, unless `expected` has no words."""
    scored = len(expected[0].base) > 0
    counts, measures = np.empty(len(rows), np.int64), np.empty((len(rows) if scored else 0, 3), np.float32)
    cells, probabilities, size = np.empty(0, np.int64), np.empty(0, np.float32), 0
    for start in range(0, len(rows), WIDTH):
        batch = padded_batch(pairs, rows[start : start + WIDTH])
        t = lookup_grids(batch, lookup)
        posteriors = Grids(copied(t.forward), copied(t.reverse)) if scored or refiner_inputs is not None else t
        left, right = taken(lookup.left.ids[0], batch.left), taken(lookup.right.ids[0], batch.right)
        expect_both(posteriors, batch, left, right, inputs)
        if refiner_inputs is None:
            grid = joined_posteriors(posteriors, by_product)
        else:
            grid = refined(batch, refiner_inputs, ModelGrids(t, posteriors))
        links = links_above(grid, batch, threshold)
        if size + len(links.cells) > len(cells):
            capacity = 2 * size + len(links.cells) * len(rows) // WIDTH + len(links.cells)
            cells, probabilities = grown(cells, size, capacity), grown(probabilities, size, capacity)
        for link, probability in enumerate(link_probabilities(grid, links)):
            cells[size + link], probabilities[size + link] = links.cells[link], probability
        size += len(links.cells)
        for lane in range(len(batch.rows)):
            counts[start + lane] = links.starts[lane + 1] - links.starts[lane]
        if scored:
            batch_measures = pair_measures(batch, t, posteriors, expected)
            for lane in range(len(batch.rows)):
                for column in range(len(batch_measures)):
                    measures[start + lane, column] = batch_measures[column, lane]
    return DecodedPairs(rows, counts, cells[:size], probabilities[: size if scored else 0], measures)
