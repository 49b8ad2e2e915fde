"""The recipe's decoding, many groups at a time: what Decoder's general loop would give, without the GIL."""

import numpy as np

from sparkalign.corpus.pairs import Pairs, padded_batch
from sparkalign.decoding.link_kernels import Found, joined_posteriors, link_probabilities, links_above
from sparkalign.decoding.score_kernels import Expected, pair_measures
from sparkalign.kernels.arrays import borrowed, grown
from sparkalign.kernels.jit import sequence
from sparkalign.kernels.lanes import WIDTH, copied
from sparkalign.model.alignment.fused import Jumps, expect_both
from sparkalign.model.lexicon.grids import Grids
from sparkalign.model.lexicon.lookup import Lookup, looked_up
from sparkalign.model.refiner.graph import ModelGrids
from sparkalign.model.refiner.refiner import RefinerInputs, refined


@sequence
def decode_run(
    pairs: Pairs,
    rows: np.ndarray,
    lookup: Lookup,
    jumps: Jumps,
    look: RefinerInputs | None,
    by_product: bool,
    threshold: float,
    expected: tuple[Expected, Expected],
) -> Found:
    """Under --symmetrize posterior. Scores are measured unless `expected` is of no words."""
    scored = len(expected[0].base) > 0
    counts, measures = np.empty(len(rows), np.int64), np.empty((len(rows) * scored, 3), np.float32)
    cells, probabilities, size = np.empty(0, np.int64), np.empty(0, np.float32), 0
    pairs, lookup, jumps = borrowed((pairs, lookup, jumps))
    for start in range(0, len(rows), WIDTH):
        group = padded_batch(pairs, rows[start : start + WIDTH])
        t = looked_up(group, lookup)
        posteriors = Grids(copied(t.forward), copied(t.reverse)) if scored or look is not None else t
        expect_both(posteriors, group, lookup, jumps)
        if look is None:
            grid = joined_posteriors(posteriors, by_product)
        else:
            grid = refined(group, borrowed(look), ModelGrids(t, posteriors))
        links = links_above(grid, group, threshold)
        if size + len(links.cells) > len(cells):
            room = 2 * size + len(links.cells) * len(rows) // WIDTH + len(links.cells)
            cells, probabilities = grown(cells, size, room), grown(probabilities, size, room)
        for link, probability in enumerate(link_probabilities(grid, links)):
            cells[size + link], probabilities[size + link] = links.cells[link], probability
        size += len(links.cells)
        for lane in range(len(group.rows)):
            counts[start + lane] = links.starts[lane + 1] - links.starts[lane]
        if scored:
            found = pair_measures(group, t, posteriors, expected)
            for lane in range(len(group.rows)):
                for column in range(len(found)):
                    measures[start + lane, column] = found[column, lane]
    return Found(rows, counts, cells[:size], probabilities[: size * scored], measures)
