"""IBM Models 1 and 2 (Simion 2015, 2.3.3 and 2.3.4), and the d(i|j) that Model 2 shares with its relaxations."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from sparkalign.kernels.cells import as_cells
from sparkalign.kernels.fixed import fixed_sum
from sparkalign.kernels.jit import kernel
from sparkalign.kernels.lanes import every, new_grid
from sparkalign.model.alignment.by_word import GeometricForm
from sparkalign.model.alignment.fused import HmmInputs
from sparkalign.model.alignment.grid_math import diagonal, null_probabilities
from sparkalign.model.alignment.model import Model, Positional, View

LEAST_D = 1e-12


class Ibm1(Model):
    """IBM Model 1, whose objective is log Σ t (figure 2.3). Its EM is that of figure 2.2 with a constant d."""

    name = "ibm1"
    schedule = "ibm1:5"
    rules = ("t",)
    is_convex = True
    fused_loop = "hmm"

    def scores(self, view: View, positional: Positional) -> np.ndarray:
        """Return t itself, since every position is equally likely."""
        return view.t

    def fused_inputs(self, positional: Sequence[Positional], counts: Sequence[np.ndarray] = ()) -> HmmInputs:
        """Return inputs without weights, for which the loop only normalizes t."""
        return HmmInputs.of(self.settings)

    def geometric_form(self) -> GeometricForm:
        """Return t alone."""
        return GeometricForm(1.0, None)


class DistortionModel(Model):
    """A model with the papers' d(i|j): one matrix for all sentence lengths, not renormalized for each sentence.

    positional["d"] is [M + 1, L + 1]; row 0 is unused.
    """

    own_settings: ClassVar[tuple[str, ...]] = ("diagonal_lambda",)  # for pairs longer than any in training

    def initial_positional(self, longest_given: int, longest_generated: int) -> Positional:
        """Return the uniform d, 1 / (L + 1) (figure 2.2, line 3)."""
        return {"d": np.full((longest_generated + 1, longest_given + 1), 1 / (longest_given + 1))}

    def carried(self, saved: Positional, fresh: Positional, saved_ids: np.ndarray) -> Positional:
        """Return the saved d, cut or padded with zeros to the new shape, or the fresh one if none was saved."""
        if "d" not in saved:
            return fresh
        d = np.zeros_like(fresh["d"])
        rows, columns = np.minimum(d.shape, saved["d"].shape)
        d[:rows, :columns] = saved["d"][:rows, :columns]
        return {"d": d}

    def floored(self, positional: Positional, share: float) -> Positional:
        """Raise each d to this share of its uniform value, and normalize the rows again."""
        d = np.maximum(positional["d"], share / positional["d"].shape[1])
        return positional | {"d": d / d.sum(axis=1, keepdims=True)}

    def new_counts(self, positional: Positional, longest_given: int, longest_generated: int) -> np.ndarray:
        """Return a zeroed count(i, j), shaped like d."""
        return np.zeros(positional["d"].shape, np.int64)

    def distortion(self, view: View, positional: Positional) -> np.ndarray:
        """Return d(i|j) in every lane, or the diagonal for a pair that is longer than d."""
        matrix = positional["d"]
        d = _spread(matrix, *view.t.shape)
        if view.t.shape[0] > matrix.shape[0] or view.t.shape[1] > matrix.shape[1]:
            # d knows nothing about a pair longer than any in training, so that pair follows the diagonal.
            unseen = (view.m >= matrix.shape[0]) | (view.l >= matrix.shape[1])
            near = diagonal(view.t, view.l, view.m, self.settings.diagonal_lambda, null_probabilities(view.l, None))
            np.maximum(near, LEAST_D, out=d, where=unseen[: d.shape[2]])
        return d

    def maximize(self, positional: Positional, counts: np.ndarray, iteration: int) -> Positional:
        """Take the M-step d(i|j) = count(i, j) / count(j) (figure 2.2, line 29). A row without counts stays."""
        totals = counts.sum(axis=1, keepdims=True)
        return {"d": np.divide(counts, totals, out=positional["d"].copy(), where=totals > 0)}


class Ibm2(DistortionModel):
    """IBM Model 2, whose objective is log Σ t·d (figure 2.1). Its EM is figure 2.2."""

    name = "ibm2"
    schedule = "ibm1:5,ibm2:15"

    def count(self, view: View, posteriors: np.ndarray, positional: Positional, counts: np.ndarray) -> None:
        """Add each posterior to count(i, j) (figure 2.2, line 22)."""
        _count_positions(posteriors, counts)

    def geometric_form(self) -> GeometricForm:
        """Return t·d."""
        return GeometricForm(1.0, 1.0)


@kernel
def _spread(matrix: np.ndarray, rows: int, columns: int, lanes: int) -> np.ndarray:
    """Copy d into every lane of a grid [rows, columns, lanes], repeating its last row and column if need be."""
    grid = new_grid(rows, columns, lanes)
    d = as_cells(grid)
    for j in range(rows):
        for i in range(columns):
            d[j, i] = every(max(matrix[min(j, matrix.shape[0] - 1), min(i, matrix.shape[1] - 1)], LEAST_D))
    return grid


@kernel
def _count_positions(grid: np.ndarray, counts: np.ndarray) -> None:
    """Add to counts[j, i] the sum of grid[j, i] over the lanes."""
    weights = as_cells(grid)
    for j in range(1, grid.shape[0]):
        for i in range(grid.shape[1]):
            counts[j, i] += fixed_sum(weights[j, i])
