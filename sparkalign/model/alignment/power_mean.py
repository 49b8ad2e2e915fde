"""I2CR-1, I2CR-2 and the general family, trained by exponentiated gradient (Simion 2015, 3.1, 3.3 and 4.2)."""

import math
from typing import ClassVar

import numpy as np

from sparkalign.kernels.cells import as_cells
from sparkalign.kernels.fixed import UNIT, fixed_sum
from sparkalign.kernels.functions import log, power
from sparkalign.kernels.jit import kernel, subroutine
from sparkalign.kernels.lanes import Lanes, every, larger, smaller, unload, where, zero_row
from sparkalign.model.alignment.grid_math import normalize
from sparkalign.model.alignment.ibm import LEAST_D, DistortionModel
from sparkalign.model.alignment.model import Positional, View

_LEAST_T = 1e-30
# An unseen word's t is so small that t·h would underflow. A power of two changes no bit of a posterior.
_HEADROOM = np.float32(2.0**60)


class I2cr(DistortionModel):
    """The family of figure 4.1, whose objective is log' Σ h(t, d) with h = (β t^p + (1-β) d^p)^(1/p).

    If the Model 1 term is on, that is averaged with log' Σ t. Training takes the steps of equations 3.14 and 3.15.
    """

    name = "i2cr"
    schedule = "i2cr:5"
    form_settings: ClassVar[tuple[str, ...]] = ("power", "model1_term")
    is_convex = True
    by_gradient = True
    never_falls = False  # a gradient step can overshoot

    def reads(self) -> set[str]:
        """Return the settings of its form and of gradient training. It has no back-off or pruning."""
        names = {*self.own_settings, *self.form_settings, "step_size", "batch_size", "eg_mode", "log_offset", "seed"}
        names |= {"shards"} if self.settings.eg_mode == "mix" else set()
        return names | ({"beta"} if self.form()[0] > -math.inf else set())

    def form(self) -> tuple[float, bool]:
        """Return p, and whether the Model 1 term is on."""
        return self.settings.power, self.settings.model1_term

    def scores(self, view: View, positional: Positional) -> np.ndarray:
        """Return the product of the objective's terms: h(t, d), times t if the Model 1 term is on."""
        means = self._means(view, positional)
        return means * view.t if self.form()[1] else means

    def expect(self, view: View, positional: Positional, counts: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the normalized scores and their objective. They give links their probabilities, but do not train."""
        posteriors = self._means(view, positional)
        if not self.form()[1]:
            return posteriors, normalize(posteriors)
        posteriors *= view.t * _HEADROOM
        return posteriors, (normalize(posteriors) - view.m * np.log(_HEADROOM)) / 2

    def _means(self, view: View, positional: Positional) -> np.ndarray:
        means = self.distortion(view, positional)
        _means(view.t, means, self.form()[0], self.settings.beta)
        return means

    def subgradient(self, view: View, positional: Positional, d_gradient: np.ndarray, batch_size: int) -> np.ndarray:
        """Compute the subgradients of equation 3.13, with h in place of the minimum."""
        d, settings, (p, model1_term) = self.distortion(view, positional), self.settings, self.form()
        return _subgradient(view.t, d, d_gradient, p, model1_term, settings.beta, settings.log_offset, batch_size)


class I2cr1(I2cr):
    """I2CR-1, whose objective is log' Σ min(t, d) (figure 3.1)."""

    name = "i2cr1"
    schedule = "i2cr1:10"
    form_settings = ()

    def form(self) -> tuple[float, bool]:
        """Return the minimum, without the Model 1 term."""
        return -math.inf, False


class I2cr2(I2cr):
    """I2CR-2, whose objective is ½ log' Σ min(t, d) + ½ log' Σ t (figure 3.2, equation 3.13).

    As in the thesis's subgradient, t is not divided by L + 1.
    """

    name = "i2cr2"
    schedule = "i2cr2:5"
    form_settings = ()

    def form(self) -> tuple[float, bool]:
        """Return the minimum, with the Model 1 term."""
        return -math.inf, True


@subroutine
def _mean(cell: Lanes, d: Lanes, p: float, beta: float) -> tuple[Lanes, Lanes, Lanes]:
    """Return h(t, d), ∂h/∂t and ∂h/∂d, which are all 0 in padding."""
    inside, t = cell > 0, larger(cell, _LEAST_T)
    if p == -math.inf:
        return inside * smaller(t, d), inside * (t <= d), inside * (t > d)
    if p == 0 or beta == 0 or beta == 1:
        h, t_share = power(t, beta) * power(d, 1 - beta), every(beta)
    else:
        # Dividing by the dominant argument keeps every power at most 1, whatever p is.
        dominant = smaller(t, d) if p < 0 else larger(t, d)
        t_term, d_term = beta * power(t / dominant, p), (1 - beta) * power(d / dominant, p)
        h, t_share = dominant * power(t_term + d_term, 1 / p), t_term / (t_term + d_term)
    return inside * h, inside * t_share * h / t, inside * (1 - t_share) * h / d


@kernel
def _means(t_grid: np.ndarray, d_grid: np.ndarray, p: float, beta: float) -> None:
    t, d = as_cells(t_grid), as_cells(d_grid)
    for j in range(t.shape[0]):
        for i in range(t.shape[1]):
            d[j, i] = _mean(t[j, i], d[j, i], p, beta)[0]


@kernel
def _subgradient(
    t_grid: np.ndarray,
    d_grid: np.ndarray,
    d_gradient: np.ndarray,
    p: float,
    model1_term: bool,
    beta: float,
    offset: float,
    batch_size: int,
) -> np.ndarray:
    """Follow section 3.3: ∇t sums 1/R + (∂h/∂t)/Q and ∇d sums (∂h/∂d)/Q, with R = λ + Σ t and Q = λ + Σ h."""
    t, d = as_cells(t_grid), as_cells(d_grid)
    by_t, by_d = zero_row(t.shape[1]), zero_row(t.shape[1])
    term_weight = 0.5 if model1_term else 1.0
    objective = every(0)
    for j in range(1, t.shape[0]):
        r = q = every(offset)
        for i in range(t.shape[1]):
            h, by_t[i], by_d[i] = _mean(t[j, i], larger(d[j, i], LEAST_D), p, beta)  # for lanes not stored
            r += t[j, i]
            q += h
        objective += where(t[j, 0], term_weight * (log(q) + model1_term * log(r)), 0)
        over_r, over_q = model1_term * term_weight / batch_size / r, term_weight / batch_size / q
        for i in range(t.shape[1]):
            # For p > -∞ a slope grows without bound as its argument nears 0. The cap is the bound that log' gives
            # the minimum's subgradient, times 1000; it keeps the sums within int64.
            t[j, i] = where(t[j, i], over_r + smaller(by_t[i] * over_q, 1e6 / batch_size), 0)
            d_gradient[j, i] += fixed_sum(smaller(by_d[i] * over_q, 1e6 / batch_size))
    return unload(objective)


@kernel
def step_d(d: np.ndarray, gradient: np.ndarray, step_size: float) -> None:
    """Apply equation 3.15 in place to d [M + 1, L + 1], in the rows that the fixed-point gradient has.

    The gradient is cleared for the next mini-batch.
    """
    for j in range(1, len(gradient)):
        steepest, total = gradient[j].max(), 0.0
        unmoved = np.exp(-step_size * steepest / UNIT)
        for i in range(d.shape[1]):
            factor = np.exp(step_size * (gradient[j, i] - steepest) / UNIT) if gradient[j, i] else unmoved
            d[j, i] = max(d[j, i], LEAST_D) * factor
            gradient[j, i] = 0
            total += d[j, i]
        for i in range(d.shape[1]):
            d[j, i] /= total
