"""Find the cells that could be links. There are a few for each word, so the network's cost follows length, not area."""

from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.bits import count_ones, lowest_one
from sparkalign.kernels.jit import kernel
from sparkalign.kernels.lanes import WIDTH, as_lanes, larger, load, positive_bits, zero_grid
from sparkalign.model.lexicon.grids import Grids

AROUND = 8
_ONE = np.uint32(1)  # unsigned, so that indexing needs no check for negatives


class Reach(NamedTuple):
    """The bounds that make a cell a candidate: the larger posterior of it, or of a cell near it, is above its bound.

    The names of the fields are keys in a saved model's manifest.
    """

    own: float  # the cell itself
    beside: float  # the four that share an edge with it
    near: float  # the four at its corners, and the four two steps along its row and column


class Candidates(NamedTuple):
    """The cells of a batch that the network scores, and which of them are neighbours."""

    cells: np.ndarray  # uint32 [candidates, 3]: i and j from 1, and the lane
    around: np.ndarray  # uint32 [candidates, AROUND]: each neighbour's row; one past the last if there is none


@kernel
def find_candidates(batch: PaddedBatch, posteriors: Grids, reach: Reach) -> Candidates:
    """Return the cells that are within `reach` of a likely link, in order of i, j and lane."""
    forward, reverse = as_lanes(posteriors.forward), as_lanes(posteriors.reverse)
    rows, columns = reverse.shape
    l, m = load(batch.left_lengths), load(batch.right_lengths)
    weights = as_lanes(zero_grid(rows + 3, columns + 3))  # cell (i, j) is at [i + 1, j + 1]
    for i in range(1, rows):
        for j in range(1, columns):
            weights[i + 1, j + 1] = larger(forward[j, i], reverse[i, j])
    masks, size = np.zeros((rows, columns), np.int64), 0
    for i in range(2, rows + 1):
        above, here, below = weights[i - 1], weights[i], weights[i + 1]
        far_above, far_below = weights[i - 2], weights[i + 2]
        for j in range(np.uint32(2), np.uint32(columns + 1)):
            before, after = j - _ONE, j + _ONE
            beside = larger(larger(above[j], below[j]), larger(here[before], here[after]))
            corners = larger(larger(above[before], above[after]), larger(below[before], below[after]))
            two_away = larger(larger(far_above[j], far_below[j]), larger(here[before - _ONE], here[after + _ONE]))
            chosen = (here[j] > reach.own) + (beside > reach.beside) + (larger(corners, two_away) > reach.near)
            masks[i - 1, before] = positive_bits(chosen * (i - 1 <= l) * (before <= m))
            size += count_ones(masks[i - 1, before])
    cells, numbers = np.empty((size, 3), np.uint32), np.full((rows + 1, columns + 1, WIDTH), size, np.uint32)
    filled = 0
    for i in range(1, rows):
        for j in range(1, columns):
            lanes = masks[i, j]
            while lanes:
                lane = lowest_one(lanes)
                lanes &= lanes - 1
                cells[filled, 0], cells[filled, 1], cells[filled, 2], numbers[i, j, lane] = i, j, lane, filled
                filled += 1
    around, flat, down = np.empty((size, AROUND), np.uint32), numbers.ravel(), (columns + 1) * WIDTH
    steps = (-down - WIDTH, -down, WIDTH - down, -WIDTH, WIDTH, down - WIDTH, down, down + WIDTH)
    for cell in range(size):
        at = np.int64(cells[cell, 0]) * down + np.int64(cells[cell, 1]) * WIDTH + np.int64(cells[cell, 2])
        for number in range(AROUND):
            around[cell, number] = flat[np.uint64(at + steps[number])]
    return Candidates(cells, around)
