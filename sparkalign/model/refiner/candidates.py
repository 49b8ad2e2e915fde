"""Find the cells that could be links. There are a few for each word, so the network's cost follows length, not area."""

from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.bits import count_ones, lowest_one
from sparkalign.kernels.cells import as_cells, zero_cells
from sparkalign.kernels.jit import kernel
from sparkalign.kernels.lanes import larger, load, positive_bits
from sparkalign.model.lexicon.grids import Grids

AROUND = 8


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
    forward, reverse = as_cells(posteriors.forward), as_cells(posteriors.reverse)
    rows, columns, stored = posteriors.reverse.shape
    l, m = load(batch.left_lengths), load(batch.right_lengths)
    w = zero_cells(rows + 3, columns + 3, stored)  # the larger posterior; cell (i, j) is at [i + 1, j + 1]
    for i in range(1, rows):
        for j in range(1, columns):
            w[i + 1, j + 1] = larger(forward[j, i], reverse[i, j])
    masks, size = np.zeros((rows, columns), np.uint16), 0
    for i in range(2, rows + 1):
        for j in range(2, columns + 1):
            beside = larger(larger(w[i - 1, j], w[i + 1, j]), larger(w[i, j - 1], w[i, j + 1]))
            corners = larger(larger(w[i - 1, j - 1], w[i - 1, j + 1]), larger(w[i + 1, j - 1], w[i + 1, j + 1]))
            two_away = larger(larger(w[i - 2, j], w[i + 2, j]), larger(w[i, j - 2], w[i, j + 2]))
            chosen = (w[i, j] > reach.own) + (beside > reach.beside) + (larger(corners, two_away) > reach.near)
            masks[i - 1, np.uint32(j - 1)] = lanes = positive_bits(chosen * (i - 1 <= l) * (j - 1 <= m))
            size += count_ones(lanes)
    cells, numbers = np.empty((size, 3), np.uint32), np.full((rows + 1, columns + 1, stored), size, np.uint32)
    filled = 0
    for i in range(1, rows):
        for j in range(1, columns):
            lanes = np.int64(masks[i, j])
            while lanes:
                lane = lowest_one(lanes)
                lanes &= lanes - 1
                cells[filled, 0], cells[filled, 1], cells[filled, 2], numbers[i, j, lane] = i, j, lane, filled
                filled += 1
    around, flat, down = np.empty((size, AROUND), np.uint32), numbers.ravel(), (columns + 1) * stored
    steps = (-down - stored, -down, stored - down, -stored, stored, down - stored, down, down + stored)
    for cell in range(size):
        at = np.int64(cells[cell, 0]) * down + np.int64(cells[cell, 1]) * stored + np.int64(cells[cell, 2])
        for number in range(AROUND):
            around[cell, number] = flat[np.uint64(at + steps[number])]
    return Candidates(cells, around)
