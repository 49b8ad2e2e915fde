"""Update t by exponentiated gradient (Simion 2015, equation 3.14): t ← t exp(γ ∇t), normalized over each row.

Everything here is for one direction, since neither depends on the other.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.cells import as_cells
from sparkalign.kernels.fixed import UNIT
from sparkalign.kernels.functions import exp
from sparkalign.kernels.gather import gather_scaled, prefetch_rows, scatter_scaled
from sparkalign.kernels.jit import kernel, leaf
from sparkalign.kernels.lanes import WIDTH, larger, load, new_grid, smaller
from sparkalign.model.lexicon.grids import LEAST_T, taken
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.model.lexicon.table import LEAST_REST, REVERSE, Table
from sparkalign.runtime import buffers

# Weights only grow. Rows start at the bottom of float64's range and are scaled back before they near the top.
_STARTING_SUM, _RESCALE_FROM = 1e-250, 1e100
# These two bind only at absurd step sizes, where they stand in for infinity.
_LARGEST_EXPONENT, _LARGEST_WEIGHT = 80, 1e300


class Column(NamedTuple):
    """One direction of a table. Its rows are the given words."""

    starts: np.ndarray  # as in PairIndex
    right: np.ndarray
    is_reverse: bool
    t: np.ndarray  # float32 [at least slots]

    @classmethod
    def of(cls, index: PairIndex, direction: int, t: np.ndarray) -> "Column":
        """Return this direction of the index's pairs, with its t."""
        return cls(index.starts, index.right, direction == REVERSE, t)


class CellGradients(NamedTuple):
    """A batch's part of ∇t, cell by cell."""

    batch: PaddedBatch
    slots: np.ndarray  # uint32 [L + 1, M + 1, lanes]
    grid: np.ndarray  # float32 [generated + 1, given + 1, lanes]


class GradientWeights:
    """Unnormalized weights and a sum for each row, so that a mini-batch costs its own cells, not the whole table.

    The table may be a local table, which is part of a larger one. The pairs that it lacks get no gradient and only
    shrink as their row is normalized, so one number for each row stands for them all.
    """

    def __init__(self, column: Column, whole_totals: np.ndarray) -> None:
        """Start from the column's t. `whole_totals` are the `row_totals` of the larger table."""
        self._column, self._whole_totals, self._weights = column, whole_totals, _widened(column)
        present = _ratios(row_totals(column, len(whole_totals)), whole_totals, 1)
        self._lacking = np.maximum(1 - present, 0)  # [words]: the share of each old row in the pairs that we lack
        self._old_rows = whole_totals * (self._lacking > 0)  # what each whole row would weigh, had nothing grown
        self._sums = np.empty_like(whole_totals)
        self._scale_rows_to(_STARTING_SUM)

    def grid(self, batch: PaddedBatch, slots: np.ndarray) -> np.ndarray:
        """Return the current t of a batch's cells, [generated + 1, given + 1, lanes]."""
        return _grid(self._weights, self._sums, slots, batch, self._column.is_reverse)

    def step(self, mini_batch: Sequence[CellGradients], step_size: float) -> None:
        """Apply equation 3.14 for one mini-batch.

        This uses up the grids. The exponential of a sum is a product, so each cell can scale its weight without the
        sum being formed.
        """
        is_reverse = self._column.is_reverse
        for batch, slots, grid in mini_batch:
            given = batch.right if is_reverse else batch.left
            if _grow(self._weights, self._sums, slots, given, grid, is_reverse, step_size) > _RESCALE_FROM:
                self._scale_rows_to(_STARTING_SUM)

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the new t as gains [slots] and shares [words]: new t = gain + the row's share * old t."""
        self._scale_rows_to(1.0)
        gains = self._weights[:-1]
        if self._old_rows.any():
            add_shares(gains, 1.0, self._column, self._whole_totals, -self._old_rows)
            np.maximum(gains, 0, out=gains)
        return gains, np.where(self._whole_totals > 0, np.minimum(self._old_rows, 1), 1)

    def _scale_rows_to(self, total: float) -> None:
        self._sums[:] = self._old_rows * self._lacking
        _scale_rows(self._column, self._weights, self._sums, total)
        self._old_rows = _ratios(self._old_rows, self._sums, 0) * total
        self._sums[:] = total


def _widened(column: Column) -> np.ndarray:
    """Return t as float64 [slots + 1], with 0 for padding."""
    weights = buffers.empty((len(column.right) + 1,), np.float64)
    weights[:-1], weights[-1] = column.t[: len(column.right)], 0
    return weights


def _ratios(values: np.ndarray, totals: np.ndarray, if_empty: float) -> np.ndarray:
    return np.divide(values, totals, out=np.full_like(totals, if_empty), where=totals > 0)


def add_shares(values: np.ndarray, factor: float, column: Column, totals: np.ndarray, shares: np.ndarray) -> None:
    """Multiply values [slots] by a factor, and add a share [words] of each row of t, normalized by its total."""
    _add_scaled(column, _ratios(shares, totals, 0), values, factor)


def stepped(column: Column, words: int, gradient: np.ndarray, step_size: float) -> np.ndarray:
    """Return t after a step of equation 3.14, float64 [slots + 1], from the whole fixed-point gradient [slots]."""
    weights = _widened(column)
    _apply(column, weights, gradient, np.zeros(words), step_size / UNIT)
    _scale_rows(column, weights, np.zeros(words), 1.0)
    return weights


def with_probabilities(table: Table, t: np.ndarray, word_counts: tuple[np.ndarray, ...]) -> Table:
    """Return the table with a new t, which leaves nothing to a back-off.

    Gradient training has no expected counts, so a word's frequency stands in for its row's mass.
    """
    rest = tuple(np.full(len(counts), LEAST_REST, np.float32) for counts in word_counts)
    return replace(table, t=t, rest=rest, mass=tuple(counts.astype(np.float32) for counts in word_counts))


@kernel
def _grid(weights: np.ndarray, sums: np.ndarray, slots: np.ndarray, batch: PaddedBatch, is_reverse: bool) -> np.ndarray:
    (rows, columns, lanes), left_length, right_length = slots.shape, load(batch.left_lengths), load(batch.right_lengths)
    grid = new_grid(rows, columns, lanes) if is_reverse else new_grid(columns, rows, lanes)
    t, scales = as_cells(grid), taken(sums, batch.right if is_reverse else batch.left)
    flat_scales = scales.ravel()
    for at in range(len(flat_scales)):
        flat_scales[at] = 1 / flat_scales[at]
    for i in range(rows):
        for j in range(columns):
            generated, given = (i, j) if is_reverse else (j, i)
            prefetch_rows(weights, slots, i, j)
            least = (i <= left_length) * (j <= right_length) * LEAST_T * (generated > 0)
            t[generated, given] = larger(gather_scaled(weights, slots, i * columns + j, scales, given), least)
    return grid


@kernel
def _grow(
    weights: np.ndarray,
    sums: np.ndarray,
    slots: np.ndarray,
    words: np.ndarray,
    grid: np.ndarray,
    is_reverse: bool,
    step_size: float,
) -> float:
    """Multiply each cell's weight by exp(γ gradient), and return the largest sum of the given `words`' rows.

    This is the numerator of equation 3.14.
    """
    (rows, columns), gradient, growth = slots.shape[:2], as_cells(grid), np.zeros(words.shape)
    for j in range(grid.shape[0]):  # apart from the loop below, whose loads would wait for each exponential
        for i in range(grid.shape[1]):
            gradient[j, i] = exp(smaller(gradient[j, i] * step_size, _LARGEST_EXPONENT))
    for i in range(rows):
        for j in range(columns):
            generated, given = (i, j) if is_reverse else (j, i)
            prefetch_rows(weights, slots, i, j)
            scatter_scaled(weights, slots, i * columns + j, gradient[generated, given], _LARGEST_WEIGHT, growth, given)
    largest = 0.0
    for position in range(len(words)):
        for lane in range(WIDTH):
            sums[words[position, lane]] += growth[position, lane]
            largest = max(largest, sums[words[position, lane]])
    return largest


@leaf
def _row_and_value(column: Column, values: np.ndarray, word: int, slot: int) -> tuple[np.uint32, float]:
    """Return the row of a slot whose left word is `word`, and its value.

    That has a floor, so that a row of new words, all 0, comes out uniform. NULL is never generated, so it has 0.
    """
    left, right = np.uint32(word), np.uint32(column.right[np.uint64(slot)])
    given, generated = (right, left) if column.is_reverse else (left, right)
    return given, max(values[np.uint64(slot)], LEAST_T * _STARTING_SUM) * (generated > 0)


@kernel
def _apply(column: Column, weights: np.ndarray, gradient: np.ndarray, shifts: np.ndarray, rate: float) -> None:
    """Multiply each weight by exp(rate * gradient - the row's largest exponent), which cannot overflow."""
    starts = column.starts
    for word in range(len(starts) - 2):
        for slot in range(starts[word], starts[word + 1]):
            row = _row_and_value(column, weights, word, slot)[0]
            shifts[row] = max(shifts[row], rate * gradient[slot])
    for word in range(len(starts) - 2):
        for slot in range(starts[word], starts[word + 1]):
            row = _row_and_value(column, weights, word, slot)[0]
            weights[slot] = max(weights[slot], LEAST_T) * np.exp(rate * gradient[slot] - shifts[row])


@kernel
def row_totals(column: Column, words: int) -> np.ndarray:
    """Return the sum of t over each row, float64 [words]."""
    totals, starts, t = np.zeros(words), column.starts, column.t
    for word in range(len(starts) - 2):
        for slot in range(starts[word], starts[word + 1]):
            row, value = _row_and_value(column, t, word, slot)
            totals[row] += value
    return totals


@kernel
def _add_scaled(column: Column, scales: np.ndarray, values: np.ndarray, factor: float) -> None:
    starts, t = column.starts, column.t
    for word in range(len(starts) - 2):
        for slot in range(starts[word], starts[word + 1]):
            row, value = _row_and_value(column, t, word, slot)
            values[slot] = values[slot] * factor + value * scales[row]


@kernel
def _scale_rows(column: Column, weights: np.ndarray, sums: np.ndarray, total: float) -> None:
    """Add each row of weights [slots + 1] to sums [words], and scale it by total / sum, to at least LEAST_T."""
    starts = column.starts
    for word in range(len(starts) - 2):
        for slot in range(starts[word], starts[word + 1]):
            row, weight = _row_and_value(column, weights, word, slot)
            sums[row] += weight
    for word in range(len(starts) - 2):
        for slot in range(starts[word], starts[word + 1]):
            row, weight = _row_and_value(column, weights, word, slot)
            weights[slot] = max(weight / sums[row], LEAST_T) * total if weight else 0
