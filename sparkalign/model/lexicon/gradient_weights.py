"""Update t by exponentiated gradient (Simion 2015, equation 3.14): t ← t exp(γ ∇t), normalized over each row."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.cells import as_cells
from sparkalign.kernels.fixed import UNIT
from sparkalign.kernels.functions import exp
from sparkalign.kernels.gather import gather_scaled, prefetch_rows, scale_both
from sparkalign.kernels.jit import kernel, leaf, subroutine
from sparkalign.kernels.lanes import WIDTH, larger, load, smaller
from sparkalign.model.lexicon.grids import LEAST_T, Grids, new_grids, taken
from sparkalign.model.lexicon.table import FORWARD, LEAST_REST, REVERSE, Table

# Weights only grow. Rows start at the bottom of float64's range and are scaled back before they near the top.
_STARTING_SUM, _RESCALE_FROM = 1e-250, 1e100
# These two bind only at absurd step sizes, where they stand in for infinity.
_LARGEST_EXPONENT, _LARGEST_WEIGHT = 80, 1e300


class CellGradients(NamedTuple):
    """A batch's part of ∇t, cell by cell."""

    batch: PaddedBatch
    slots: np.ndarray  # uint32 [L + 1, M + 1, lanes]
    forward: np.ndarray  # float32 [M + 1, L + 1, lanes]
    reverse: np.ndarray  # float32 [L + 1, M + 1, lanes]


class GradientWeights:
    """Unnormalized weights and a sum for each row, so that a mini-batch costs its own cells, not the whole table.

    The table may be a local table, which is part of a larger one. The pairs that it lacks get no gradient and only
    shrink as their row is normalized, so one number for each row stands for them all.
    """

    def __init__(self, table: Table, whole_totals: np.ndarray) -> None:
        """Start from the table's t. `whole_totals` are the `row_totals` of the larger table."""
        self._table, self._whole_totals, self._weights = table, whole_totals, table.t.astype(np.float64)
        present = np.divide(row_totals(table), whole_totals, out=np.ones_like(whole_totals), where=whole_totals > 0)
        self._lacking = np.maximum(1 - present, 0)  # [2, words]: the share of each old row in the pairs that we lack
        self._old_rows = whole_totals * (self._lacking > 0)  # what each whole row would weigh, had nothing grown
        self._sums = np.empty_like(whole_totals)
        self._scale_rows_to(_STARTING_SUM)

    def grids(self, batch: PaddedBatch, slots: np.ndarray) -> Grids:
        """Return the current t of a batch's cells: forward [M + 1, L + 1, lanes], reverse [L + 1, M + 1, lanes]."""
        return _grids(self._weights, self._sums, slots, batch)

    def step(self, mini_batch: Sequence[CellGradients], step_size: float) -> None:
        """Apply equation 3.14 for one mini-batch.

        The exponential of a sum is a product, so each cell can scale its weight without the sum being formed.
        """
        for batch, slots, forward, reverse in mini_batch:
            largest_sum = _grow(self._weights, self._sums, slots, batch.left, batch.right, forward, reverse, step_size)
            if largest_sum > _RESCALE_FROM:
                self._scale_rows_to(_STARTING_SUM)

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the new t as gains [slots, 2] and shares [2, words]: new t = gain + the row's share * old t."""
        self._scale_rows_to(1.0)
        add_shares(self._weights, self._table, self._whole_totals, -self._old_rows)
        gains = self._weights[:-1]
        return np.maximum(gains, 0, out=gains), np.where(self._whole_totals > 0, np.minimum(self._old_rows, 1), 1)

    def _scale_rows_to(self, total: float) -> None:
        self._sums[:] = self._old_rows * self._lacking
        _scale_rows(self._table.index.starts, self._table.index.right, self._weights, self._sums, total)
        self._old_rows = (
            np.divide(self._old_rows, self._sums, out=np.zeros_like(self._sums), where=self._sums > 0) * total
        )
        self._sums[:] = total


def row_totals(table: Table) -> np.ndarray:
    """Return the sum of t over each row, float64 [2, words], for the forward and the reverse direction."""
    return _row_totals(table.index.starts, table.index.right, table.t, max(map(len, table.rest)))


def add_shares(values: np.ndarray, table: Table, totals: np.ndarray, shares: np.ndarray) -> None:
    """Add to float64 values [slots, 2] a share [2, words] of each of the table's rows, normalized by its total."""
    if shares.any():
        scales = np.divide(shares, totals, out=np.zeros_like(totals), where=totals > 0)
        _add_scaled(table.index.starts, table.index.right, table.t, scales, values)


def stepped(table: Table, gradient: np.ndarray, step_size: float) -> np.ndarray:
    """Return t after a step of equation 3.14, float64 [slots, 2], from the whole fixed-point gradient [slots, 2]."""
    weights, sums = table.t.astype(np.float64), np.zeros((2, max(map(len, table.rest))))
    _apply(table.index.left(), table.index.right, weights, gradient, np.zeros_like(sums), step_size / UNIT)
    _scale_rows(table.index.starts, table.index.right, weights, sums, 1.0)
    return weights[:-1]


def with_probabilities(table: Table, t: np.ndarray, word_counts: tuple[np.ndarray, ...]) -> Table:
    """Return the table with a new t [slots, 2], which leaves nothing to a back-off.

    Gradient training has no expected counts, so a word's frequency stands in for its row's mass.
    """
    padded = np.zeros_like(table.t)
    padded[:-1] = t
    rest = tuple(np.full(len(counts), LEAST_REST, np.float32) for counts in word_counts)
    return replace(table, t=padded, rest=rest, mass=tuple(counts.astype(np.float32) for counts in word_counts))


@kernel
def _grids(weights: np.ndarray, sums: np.ndarray, slots: np.ndarray, batch: PaddedBatch) -> Grids:
    grids, left_length, right_length = new_grids(batch), load(batch.left_lengths), load(batch.right_lengths)
    forward, reverse = as_cells(grids.forward), as_cells(grids.reverse)
    left_scales, right_scales = _inverses(sums[FORWARD], batch.left), _inverses(sums[REVERSE], batch.right)
    rows, columns = reverse.shape
    for i in range(rows):
        for j in range(columns):
            prefetch_rows(weights, slots, i, j)
            forward_t, reverse_t = gather_scaled(weights, slots, i * columns + j, left_scales, i, right_scales, j)
            least = (i <= left_length) * (j <= right_length) * LEAST_T
            forward[j, i], reverse[i, j] = larger(forward_t, least * (j > 0)), larger(reverse_t, least * (i > 0))
    return grids


@subroutine
def _inverses(sums: np.ndarray, sentences: np.ndarray) -> np.ndarray:
    inverses = taken(sums, sentences)
    values = inverses.ravel()
    for at in range(len(values)):
        values[at] = 1 / values[at]
    return inverses


@kernel
def _grow(
    weights: np.ndarray,
    sums: np.ndarray,
    slots: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    forward: np.ndarray,
    reverse: np.ndarray,
    step_size: float,
) -> float:
    """Multiply each cell's weight by exp(γ gradient), and return the largest sum of the batch's rows.

    This is the numerator of equation 3.14.
    """
    forward_lanes, reverse_lanes = as_cells(forward), as_cells(reverse)
    left_growth, right_growth = np.zeros(left.shape), np.zeros(right.shape)
    for i in range(len(left)):
        for j in range(len(right)):
            prefetch_rows(weights, slots, i, j)
            factors = (
                exp(smaller(forward_lanes[j, i] * step_size, _LARGEST_EXPONENT)),
                exp(smaller(reverse_lanes[i, j] * step_size, _LARGEST_EXPONENT)),
            )
            scale_both(weights, slots, i * len(right) + j, factors, _LARGEST_WEIGHT, left_growth, i, right_growth, j)
    largest = 0.0
    for direction, words, growth in ((FORWARD, left, left_growth), (REVERSE, right, right_growth)):
        for position in range(len(words)):
            for lane in range(WIDTH):
                sums[direction, words[position, lane]] += growth[position, lane]
                largest = max(largest, sums[direction, words[position, lane]])
    return largest


@kernel
def _apply(
    left: np.ndarray, right: np.ndarray, weights: np.ndarray, gradient: np.ndarray, shifts: np.ndarray, rate: float
) -> None:
    """Multiply each weight by exp(rate * gradient - the row's largest exponent), which cannot overflow."""
    for direction, rows in ((FORWARD, left), (REVERSE, right)):
        for slot, row in enumerate(rows):
            shifts[direction, row] = max(shifts[direction, row], rate * gradient[slot, direction])
        for slot, row in enumerate(rows):
            factor = np.exp(rate * gradient[slot, direction] - shifts[direction, row])
            weights[slot, direction] = max(weights[slot, direction], LEAST_T) * factor


@leaf
def _floored(weights: np.ndarray, slot: int, word: int, other: int) -> tuple[float, float]:
    """Return a pair's two weights, with a floor so that a row of new words, all 0, comes out uniform.

    NULL is never generated, so its weight is 0.
    """
    least = LEAST_T * _STARTING_SUM
    return max(weights[slot, FORWARD], least) * (other > 0), max(weights[slot, REVERSE], least) * (word > 0)


@kernel
def _row_totals(starts: np.ndarray, right: np.ndarray, t: np.ndarray, words: int) -> np.ndarray:
    totals = np.zeros((2, words))
    for word in range(len(starts) - 2):
        for slot in range(starts[word], starts[word + 1]):
            forward, reverse = _floored(t, slot, word, right[slot])
            totals[FORWARD, word] += forward
            totals[REVERSE, right[slot]] += reverse
    return totals


@kernel
def _add_scaled(starts: np.ndarray, right: np.ndarray, t: np.ndarray, scales: np.ndarray, values: np.ndarray) -> None:
    for word in range(len(starts) - 2):
        for slot in range(starts[word], starts[word + 1]):
            forward, reverse = _floored(t, slot, word, right[slot])
            values[slot, FORWARD] += forward * scales[FORWARD, word]
            values[slot, REVERSE] += reverse * scales[REVERSE, right[slot]]


@kernel
def _scale_rows(starts: np.ndarray, right: np.ndarray, weights: np.ndarray, sums: np.ndarray, total: float) -> None:
    """Add each row of weights [slots + 1, 2] to sums [2, words], and scale it by total / sum, to at least LEAST_T."""
    for word in range(len(starts) - 2):
        for slot in range(starts[word], starts[word + 1]):
            weights[slot, FORWARD], weights[slot, REVERSE] = _floored(weights, slot, word, right[slot])
            sums[FORWARD, word] += weights[slot, FORWARD]
            sums[REVERSE, right[slot]] += weights[slot, REVERSE]
    for word in range(len(starts) - 2):
        for slot in range(starts[word], starts[word + 1]):
            for direction, row in ((FORWARD, word), (REVERSE, np.int64(right[slot]))):
                if weights[slot, direction]:
                    weights[slot, direction] = max(weights[slot, direction] / sums[direction, row], LEAST_T) * total
