"""IBM2-HMM and its convex relaxation: models of adjacent word pairs (Simion 2015, chapter 5).

From position i the next position k has probability proportional to exp(-θ|k - 1 - i| / l), NULL has p0 = 1/(l + 1),
and from NULL all have p0. With r = exp(-θ/l), a sum over i is two running sums, so a step costs O(l).
"""

import numpy as np

from sparkalign.kernels.cells import Cells, as_cells, zero_cells
from sparkalign.kernels.functions import exp, log
from sparkalign.kernels.jit import kernel, subroutine
from sparkalign.kernels.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    every,
    inverse,
    larger,
    load,
    unload,
    where,
    zero_row,
)
from sparkalign.model.alignment.grid_math import diagonal, null_probabilities
from sparkalign.model.alignment.model import Model, Positional, View


class Ibm2Hmm(Model):
    """IBM2-HMM, whose objective is Σ_j log Σ_i Σ_k t(f_j|e_i) d(i|j) t(f_j+1|e_k) p(k|i) (figure 5.1).

    A one-word sentence uses t·d. Since d and p are constants, the M-step is only that for t (figure 5.3, line 23).
    """

    name = "ibm2-hmm"
    schedule = "ibm1:5,ibm2-hmm:10"
    rules = ("t", "td", "hmm", "joint")
    own_settings = ("pair_lambda", "pair_theta")
    t_exponent = 1.0
    default_theta = 40.0

    @property
    def _theta(self) -> float:
        return self.default_theta if self.settings.pair_theta is None else self.settings.pair_theta

    def distortion(self, view: View, positional: Positional) -> np.ndarray:
        """Return the fixed diagonal d of section 5.2.1."""
        return diagonal(view.t, view.l, view.m, self.settings.pair_lambda, null_probabilities(view.l, None))

    def expect(self, view: View, positional: Positional, counts: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Take the E-step of figure 5.3, lines 7 to 15. Without the root, δ is the q of equation 5.1."""
        emission, d = view.t if self.t_exponent == 1 else np.sqrt(view.t), self.distortion(view, positional)
        return _pair_posteriors(view.t, emission, d, view.l, view.m, self._theta)

    def count(self, view: View, posteriors: np.ndarray, positional: Positional, counts: np.ndarray) -> None:
        """Count a word once for each adjacent pair that it is in (figure 5.3, lines 16 to 19).

        A lone word has t itself, not its root, in the objective.
        """
        j = np.arange(len(posteriors), dtype=np.float32)[:, None, None]
        m = view.m[: posteriors.shape[2]]
        times = 1 + (j > 1) * (j < m)
        posteriors *= np.where(m == 1, 1 / self.t_exponent, times).astype(np.float32)

    def decode(self, view: View, positional: Positional, rule: str) -> np.ndarray:
        """Return the best alignment by the HMM rule or the Joint rule of section 5.7, or by t or t·d."""
        if rule in ("t", "td"):
            return super().decode(view, positional, rule)
        t, d = view.t, self.distortion(view, positional)
        if rule == "joint":
            first = t[1] * d[1] * d[1]
            # Scaling each word's t to a maximum of 1 changes no choice, and keeps its square within float32.
            t = t / np.maximum(t.max(axis=1, keepdims=True), np.float32(1e-37))
            t *= t * d
            t[1] = first
        t[1] = np.where(view.m[: t.shape[2]] == 1, view.t[1] * d[1], t[1])
        return _viterbi(t, view.l, view.m, self._theta)


class ConvexHmm(Ibm2Hmm):
    """The convex relaxation of IBM2-HMM, with √(t·t) in place of t·t (figure 5.2). Its EM is figure 5.3."""

    name = "convex-hmm"
    schedule = "convex-hmm:10"
    is_convex = True
    t_exponent = 0.5
    default_theta = 16.0


@subroutine
def _pull(values: LaneArray, r: Lanes, result: LaneArray) -> None:
    """Set result[i] = Σ_k≥1 values[k] r^|k - 1 - i|."""
    running = every(0)
    for i in range(len(values) - 1, 0, -1):
        result[i] = running
        running = running * r + values[i]
    running = every(0)
    for i in range(1, len(values)):
        running = (running + values[i]) * r
        result[i] += running


@subroutine
def _transitions(l: Lanes, theta: float, columns: int) -> tuple[Lanes, Lanes, LaneArray]:
    """Return r, p0, and (1 - p0) / Z(i) for each position."""
    r, p0 = exp(-theta / larger(l, 1)), 1 / (l + 1)
    inside, scales = zero_row(columns), zero_row(columns)
    for i in range(1, columns):
        inside[i] = i <= l
    _pull(inside, r, scales)
    for i in range(1, columns):
        scales[i] = inside[i] * (1 - p0) * inverse(scales[i])
    return r, p0, scales


@subroutine
def _scale_to_one(values: LaneArray) -> Lanes:
    total = every(0)
    for i in range(len(values)):
        total += values[i]
    for i in range(len(values)):
        values[i] *= inverse(total)
    return total


@subroutine
def _scale_row_to_one(cells: Cells, j: int) -> Lanes:
    total = every(0)
    for i in range(cells.shape[1]):
        total += cells[j, i]
    for i in range(cells.shape[1]):
        cells[j, i] *= inverse(total)
    return total


@kernel
def _pair_posteriors(
    t_grid: np.ndarray, emission_grid: np.ndarray, d_grid: np.ndarray, l: np.ndarray, m: np.ndarray, theta: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each word's posteriors, averaged over the adjacent pairs that it is in, and each lane's objective.

    They are figure 5.3's δ[i, k], summed over k for word j and over i for word j + 1.
    """
    t, emission, d, length = as_cells(t_grid), as_cells(emission_grid), as_cells(d_grid), load(m)
    rows, columns = t.shape
    posteriors, first, second = zero_cells(rows, columns, t_grid.shape[2]), zero_row(columns), zero_row(columns)
    ahead, behind = zero_row(columns), zero_row(columns)
    r, p0, scales = _transitions(load(l), theta, columns)

    for i in range(columns):
        posteriors[1, i] = t[1, i] * d[1, i] * (length <= 1)
    total = _scale_row_to_one(posteriors, 1)
    objective = log(where(total, total, 1))
    for j in range(1, rows - 1):
        for i in range(columns):
            first[i], second[i] = emission[j, i] * d[j, i], emission[j + 1, i]
        first_total, second_total = _scale_to_one(first), _scale_to_one(second)
        _pull(second, r, ahead)
        ahead[0] = behind[0] = p0
        running = every(0)
        for i in range(1, columns):
            ahead[i] = ahead[i] * scales[i] + p0 * second[0]
            behind[i] = running + p0 * first[0]
            running = running * r + first[i] * scales[i]
        running = every(0)
        for i in range(columns - 1, 0, -1):
            running = (running + first[i] * scales[i]) * r
            behind[i] += running
        for i in range(columns):
            ahead[i] *= first[i] * (j < length)
            behind[i] *= second[i]
        total = _scale_to_one(ahead)
        _scale_to_one(behind)
        objective += where(j < length, log(total) + log(first_total) + log(second_total), 0)
        for i in range(columns):
            posteriors[j, i] += ahead[i] * (0.5 if j > 1 else 1.0)
            posteriors[j + 1, i] = behind[i] * where(j + 1 < length, 0.5, 1)
    return posteriors.grid, unload(objective)


@kernel
def _viterbi(score_grid: np.ndarray, l: np.ndarray, m: np.ndarray, theta: float) -> np.ndarray:
    """Return argmax Π_j score[j, a_j] p(a_j|a_j-1), with no transition into the first word. Overwrite the scores."""
    best = as_cells(score_grid)
    rows, columns = best.shape
    origins, incoming = zero_cells(rows, columns, score_grid.shape[2]), zero_row(columns)
    r, p0, scales = _transitions(load(l), theta, columns)
    _scale_row_to_one(best, 1)
    for j in range(2, rows):
        running, source = every(0), every(0)
        for i in range(columns - 1, 0, -1):
            here = best[j - 1, i] * scales[i]
            source, running = where(here >= running, i, source), larger(here, running) * r
            incoming[i], origins[j, i] = running, source
        running, source = every(0), every(0)
        incoming[0] = from_null = best[j - 1, 0] * p0
        for i in range(1, columns):
            origins[j, i] = where(running >= incoming[i], source, origins[j, i])
            incoming[i] = larger(running, incoming[i])
            origins[j, i] = where(from_null >= incoming[i], 0, origins[j, i])
            best[j, i] *= larger(from_null, incoming[i])
            here = best[j - 1, i] * scales[i]
            source, running = where(here > running * r, i, source), larger(here, running * r)
            origins[j, 0] = where(best[j - 1, i] * p0 > incoming[0], i, origins[j, 0])
            incoming[0] = larger(best[j - 1, i] * p0, incoming[0])
        best[j, 0] *= incoming[0]
        _scale_row_to_one(best, j)
    positions = np.zeros((rows, WIDTH), np.float32)
    for lane in range(score_grid.shape[2]):
        state = int(np.argmax(score_grid[int(m[lane]), :, lane]))
        for j in range(int(m[lane]), 0, -1):
            positions[j, lane] = state
            state = int(origins.grid[j, state, lane])
    return positions
