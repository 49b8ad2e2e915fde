"""The papers' d(i|j): one matrix for all sentence lengths, not renormalized for each sentence."""

from typing import ClassVar

import numpy as np

from sparkalign.kernels.fixed import fixed_sum
from sparkalign.kernels.jit import kernel
from sparkalign.kernels.lanes import as_lanes, every, new_grid
from sparkalign.model.alignment.grid_math import diagonal, null_probabilities
from sparkalign.model.alignment.model import Model, Positional, View

LEAST_D = 1e-12


class DistortionModel(Model):
    """positional["d"] is [M + 1, L + 1]; row 0 is unused."""

    own_settings: ClassVar[tuple[str, ...]] = ("diagonal_lambda",)  # for pairs longer than any in training

    def initial_positional(self, longest_given: int, longest_generated: int) -> Positional:
        return {"d": np.full((longest_generated + 1, longest_given + 1), 1 / (longest_given + 1))}

    def carried(self, saved: Positional, fresh: Positional, saved_ids: np.ndarray) -> Positional:
        if "d" not in saved:
            return fresh
        d = np.zeros_like(fresh["d"])
        rows, columns = np.minimum(d.shape, saved["d"].shape)
        d[:rows, :columns] = saved["d"][:rows, :columns]
        return {"d": d}

    def floored(self, positional: Positional, share: float) -> Positional:
        d = np.maximum(positional["d"], share / positional["d"].shape[1])
        return positional | {"d": d / d.sum(axis=1, keepdims=True)}

    def new_counts(self, positional: Positional, longest_given: int, longest_generated: int) -> np.ndarray:
        return np.zeros(positional["d"].shape, np.int64)

    def distortion(self, view: View, positional: Positional) -> np.ndarray:
        matrix = positional["d"]
        d = _spread(matrix, view.t.shape[0], view.t.shape[1])
        if view.t.shape[0] > matrix.shape[0] or view.t.shape[1] > matrix.shape[1]:
            # d knows nothing about a pair longer than any in training, so that pair follows the diagonal.
            unseen = (view.m >= matrix.shape[0]) | (view.l >= matrix.shape[1])
            near = diagonal(view.t, view.l, view.m, self.settings.diagonal_lambda, null_probabilities(view.l, None))
            d = np.where(unseen, np.maximum(near, LEAST_D), d)
        return d

    def maximize(self, positional: Positional, counts: np.ndarray, iteration: int) -> Positional:
        totals = counts.sum(axis=1, keepdims=True)
        return {"d": np.divide(counts, totals, out=positional["d"].copy(), where=totals > 0)}


@kernel
def _spread(matrix: np.ndarray, rows: int, columns: int) -> np.ndarray:
    grid = new_grid(rows, columns)
    d = as_lanes(grid)
    for j in range(rows):
        for i in range(columns):
            d[j, i] = every(max(matrix[min(j, matrix.shape[0] - 1), min(i, matrix.shape[1] - 1)], LEAST_D))
    return grid


@kernel
def count_positions(grid: np.ndarray, counts: np.ndarray) -> None:
    """counts[j, i] += the sum of grid[j, i] over the lanes."""
    weights = as_lanes(grid)
    for j in range(1, grid.shape[0]):
        for i in range(grid.shape[1]):
            counts[j, i] += fixed_sum(weights[j, i])
