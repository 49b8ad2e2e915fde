"""Kernels that read links off a batch's grids. Links have an entry for each lane."""

from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.bits import lowest_one
from sparkalign.kernels.cells import as_cells
from sparkalign.kernels.jit import kernel
from sparkalign.kernels.lanes import WIDTH, load, new_grid, positive_bits
from sparkalign.links.links import RIGHT_BITS, RIGHT_MASK, Links
from sparkalign.model.lexicon.grids import Grids


class DecodedPairs(NamedTuple):
    """The links of some pairs, one pair's after another's. The last two are empty unless scores were asked for."""

    rows: np.ndarray  # int64 [pairs]
    counts: np.ndarray  # int64 [pairs]
    cells: np.ndarray  # int64 [links], as in Links
    probabilities: np.ndarray  # float32 [links]
    measures: np.ndarray  # float32 [pairs, 3], as from pair_measures


@kernel
def joined_posteriors(posteriors: Grids, by_product: bool) -> np.ndarray:
    """Return the product or the mean of the two directions' posteriors, [L + 1, M + 1, lanes]."""
    forward, reverse = as_cells(posteriors.forward), as_cells(posteriors.reverse)
    rows, columns, lanes = posteriors.reverse.shape
    grid = new_grid(rows, columns, lanes)
    joined = as_cells(grid)
    for i in range(rows):
        for j in range(columns):
            joined[i, j] = reverse[i, j] * forward[j, i] if by_product else (reverse[i, j] + forward[j, i]) * 0.5
    return grid


@kernel
def links_above(grid: np.ndarray, batch: PaddedBatch, threshold: float) -> Links:
    """Return as links the cells of grid [L + 1, M + 1, lanes] that reach the threshold."""
    probabilities, left_length, right_length = as_cells(grid), load(batch.left_lengths), load(batch.right_lengths)
    by_lane, counts = np.empty((batch.lanes, grid.size // batch.lanes), np.int64), np.zeros(WIDTH, np.int64)
    for i in range(1, grid.shape[0]):
        for j in range(1, grid.shape[1]):
            lanes = positive_bits((probabilities[i, j] >= threshold) * (i <= left_length) * (j <= right_length))
            while lanes:
                lane = lowest_one(lanes)
                lanes &= lanes - 1
                by_lane[lane, counts[lane]] = (i - 1) << RIGHT_BITS | j - 1
                counts[lane] += 1
    starts = np.zeros(WIDTH + 1, np.int64)
    for lane in range(WIDTH):
        starts[lane + 1] = starts[lane] + counts[lane]
    cells = np.empty(starts[-1], np.int64)
    for lane in range(WIDTH):
        for link in range(counts[lane]):
            cells[starts[lane] + link] = by_lane[lane, link]
    return Links(starts, cells)


@kernel
def links_at(positions: np.ndarray, lengths: np.ndarray, is_forward: bool) -> Links:
    """Return the links that follow from each generated word's given position, [generated + 1, WIDTH]."""
    starts, cells = np.zeros(WIDTH + 1, np.int64), np.empty(positions.size, np.int64)
    size = 0
    for lane in range(WIDTH):
        for generated in range(int(lengths[lane])):
            given = int(positions[generated + 1, lane]) - 1
            if given >= 0:
                cell = given << RIGHT_BITS | generated if is_forward else generated << RIGHT_BITS | given
                at = size
                while at > starts[lane] and cells[at - 1] > cell:  # insertion sort: links are nearly in order
                    cells[at] = cells[at - 1]
                    at -= 1
                cells[at] = cell
                size += 1
        starts[lane + 1] = size
    return Links(starts, cells[:size])


@kernel
def link_probabilities(grid: np.ndarray, links: Links) -> np.ndarray:
    """Return each link's value in grid [L + 1, M + 1, lanes], capped at 1."""
    starts, cells = links.starts, links.cells
    probabilities = np.empty(len(cells), np.float32)
    for lane in range(WIDTH):
        for link in range(starts[lane], starts[lane + 1]):
            probabilities[link] = min(grid[(cells[link] >> RIGHT_BITS) + 1, (cells[link] & RIGHT_MASK) + 1, lane], 1)
    return probabilities


@kernel
def in_line_order(
    lines: int, rows: np.ndarray, counts: np.ndarray, cells: np.ndarray, probabilities: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Put runs of `counts` links that belong to `rows` in row order.

    Return their starts [lines + 1], cells and probabilities.
    """
    starts = np.zeros(lines + 1, np.int64)
    for run in range(len(rows)):
        starts[rows[run] + 1] = counts[run]
    for line in range(lines):
        starts[line + 1] += starts[line]
    ordered_cells, ordered_probabilities = np.empty_like(cells), np.empty_like(probabilities)
    source = 0
    for row in rows:
        for target in range(starts[row], starts[row + 1]):
            ordered_cells[target] = cells[source]
            if len(probabilities):
                ordered_probabilities[target] = probabilities[source]
            source += 1
    return starts, ordered_cells, ordered_probabilities
