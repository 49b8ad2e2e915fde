"""t under exponentiated gradient: unnormalized weights and a sum for each row (Simion 2015, equation 3.14).

A mini-batch then costs its own cells, not the whole table.
"""

from dataclasses import replace

import numpy as np

from sparkalign.corpus.pairs import Group
from sparkalign.kernels.bits import prefetch
from sparkalign.kernels.fixed import UNIT, to_fixed
from sparkalign.kernels.jit import kernel, subroutine
from sparkalign.kernels.lanes import WIDTH, new_grid
from sparkalign.lexicon.grids import LEAST_T
from sparkalign.lexicon.table import FORWARD, LEAST_REST, REVERSE, Table

_GRADIENT = 2  # a record is the two directions' weights, then their gradients in fixed-point units
_LARGEST_LOG = 300.0


class Weights:
    def __init__(self, table: Table) -> None:
        self._index, self._table = table.index, table
        self._records = np.zeros((len(table.t), 4))
        self._records[:, :_GRADIENT] = table.t
        self._sums = np.zeros((2, max(map(len, table.rest))))
        _rescale(self._index.starts, self._index.right, self._records, self._sums, np.zeros_like(self._sums))
        self._touched, self._size = np.empty((1 << 16, 3), np.int64), 0  # slot, left word, right word

    def grids(self, group: Group, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _grids(self._records, self._sums, slots, group.left, group.right)

    def add_gradient(self, group: Group, slots: np.ndarray, forward: np.ndarray, reverse: np.ndarray) -> None:
        if self._size + slots.size > len(self._touched):
            self._touched = np.concatenate([self._touched, np.empty((self._size + slots.size, 3), np.int64)])
        self._size = _add(self._records, self._touched, self._size, slots, group.left, group.right, forward, reverse)

    def set_gradient(self, gradient: np.ndarray) -> None:
        """From fixed-point sums [slots, 2]."""
        slots = np.flatnonzero(gradient.any(axis=1))
        self._records[slots, _GRADIENT:] = gradient[slots]
        self._touched = np.column_stack([slots, self._index.left()[slots], self._index.right[slots]])
        self._size = len(slots)

    def step(self, step_size: float) -> None:
        touched = self._touched[: self._size]
        _step(self._index.starts, self._index.right, self._records, self._sums, touched, step_size / UNIT)
        self._size = 0

    def probabilities(self) -> np.ndarray:
        """float64 [slots, 2]"""
        _rescale(self._index.starts, self._index.right, self._records, self._sums, np.zeros_like(self._sums))
        return self._records[:-1, :_GRADIENT]


def with_probabilities(table: Table, t: np.ndarray, word_counts: tuple[np.ndarray, ...]) -> Table:
    """Gradient training has no expected counts, so a word's frequency stands in for its row's mass."""
    padded = np.zeros_like(table.t)
    padded[:-1] = t
    rest = tuple(np.full(len(counts), LEAST_REST, np.float32) for counts in word_counts)
    return replace(table, t=padded, rest=rest, mass=tuple(counts.astype(np.float32) for counts in word_counts))


@kernel
def _grids(
    records: np.ndarray, sums: np.ndarray, slots: np.ndarray, left: np.ndarray, right: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    forward, reverse = new_grid(len(right), len(left)), new_grid(len(left), len(right))
    left_scales, right_scales, flat = np.empty(WIDTH), np.empty(right.shape), slots.ravel()
    for j in range(len(right)):
        for lane in range(WIDTH):
            right_scales[j, lane] = 1 / sums[REVERSE, right[j, lane]]
    cell = 0
    for i in range(len(left)):
        for lane in range(WIDTH):
            left_scales[lane] = 1 / sums[FORWARD, left[i, lane]]
        for j in range(len(right)):
            for lane in range(WIDTH):
                prefetch(records, flat[min(cell + 96, len(flat) - 1)])
                slot, cell = slots[i, j, lane], cell + 1
                inside = slot < len(records) - 1
                forward[j, i, lane] = max(records[slot, FORWARD] * left_scales[lane], LEAST_T) * (inside & (j > 0))
                reverse[i, j, lane] = max(records[slot, REVERSE] * right_scales[j, lane], LEAST_T) * (inside & (i > 0))
    return forward, reverse


@kernel
def _add(
    records: np.ndarray,
    touched: np.ndarray,
    size: int,
    slots: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    forward: np.ndarray,
    reverse: np.ndarray,
) -> int:
    for i in range(len(left)):
        for j in range(len(right)):
            for lane in range(WIDTH):
                slot = slots[i, j, lane]
                if slot < len(records) - 1:
                    added = to_fixed(forward[j, i, lane]), to_fixed(reverse[i, j, lane])
                    touched[size, 0], touched[size, 1], touched[size, 2] = slot, left[i, lane], right[j, lane]
                    size += (records[slot, _GRADIENT] + records[slot, _GRADIENT + 1] == 0) & (added[0] + added[1] > 0)
                    records[slot, _GRADIENT + FORWARD] += added[FORWARD]
                    records[slot, _GRADIENT + REVERSE] += added[REVERSE]
    return size


@kernel
def _step(
    starts: np.ndarray, right: np.ndarray, records: np.ndarray, sums: np.ndarray, touched: np.ndarray, rate: float
) -> None:
    """weight *= exp(rate * gradient). When that might overflow, every row is first scaled down by its largest step."""
    steepest = heaviest = 0.0
    for entry in range(len(touched)):
        for direction in (FORWARD, REVERSE):
            steepest = max(steepest, rate * records[touched[entry, 0], _GRADIENT + direction])
            heaviest = max(heaviest, sums[direction, touched[entry, 1 + direction]])
    if steepest + np.log(heaviest) > _LARGEST_LOG:
        _careful_step(starts, right, records, sums, touched, rate)
        return
    for entry in range(len(touched)):
        slot = touched[entry, 0]
        for direction in (FORWARD, REVERSE):
            growth = records[slot, direction] * (np.exp(rate * records[slot, _GRADIENT + direction]) - 1)
            records[slot, direction] += growth
            records[slot, _GRADIENT + direction] = 0
            sums[direction, touched[entry, 1 + direction]] += growth


@subroutine
def _careful_step(
    starts: np.ndarray, right: np.ndarray, records: np.ndarray, sums: np.ndarray, touched: np.ndarray, rate: float
) -> None:
    shifts = np.zeros_like(sums)
    for entry in range(len(touched)):
        for direction in (FORWARD, REVERSE):
            row, exponent = touched[entry, 1 + direction], rate * records[touched[entry, 0], _GRADIENT + direction]
            shifts[direction, row] = max(shifts[direction, row], exponent)
    _rescale(starts, right, records, sums, shifts, rate)


@kernel
def _rescale(
    starts: np.ndarray, right: np.ndarray, records: np.ndarray, sums: np.ndarray, shifts: np.ndarray, rate: float = 0.0
) -> None:
    """Over the whole table: apply exp(rate * gradient - the row's shift), then make every row sum to 1."""
    decay, before = np.exp(-shifts), np.maximum(sums, 1e-300)
    sums[:] = 0
    for word in range(len(starts) - 2):
        for slot in range(starts[word], starts[word + 1]):
            for direction in (FORWARD, REVERSE):
                row, other = (word, np.int64(right[slot])) if direction == FORWARD else (np.int64(right[slot]), word)
                gradient = records[slot, _GRADIENT + direction]
                factor = np.exp(rate * gradient - shifts[direction, row]) if gradient else decay[direction, row]
                weight = max(records[slot, direction], LEAST_T * before[direction, row], 1e-40)
                records[slot, direction] = weight * factor * (other > 0)
                records[slot, _GRADIENT + direction] = 0
                sums[direction, row] += records[slot, direction]
    for word in range(len(starts) - 2):
        for slot in range(starts[word], starts[word + 1]):
            for direction, row in ((FORWARD, word), (REVERSE, np.int64(right[slot]))):
                if sums[direction, row] > 0:
                    t = records[slot, direction] / sums[direction, row]
                    other = right[slot] if direction == FORWARD else word
                    records[slot, direction] = max(t, LEAST_T) * (other > 0)
    sums[:] = 1
