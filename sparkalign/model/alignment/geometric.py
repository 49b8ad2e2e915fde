"""I2CR-3 and I2CR-4: Model 2 relaxed by the weighted geometric mean (Simion 2015, 4.2 and figure 4.2)."""

import numpy as np

from sparkalign.kernels.cells import as_cells
from sparkalign.kernels.fixed import fixed_sum
from sparkalign.kernels.functions import log, power
from sparkalign.kernels.jit import kernel, subroutine
from sparkalign.kernels.lanes import Lanes, every, inverse, square_root, unload, where, zero_row
from sparkalign.model.alignment.by_word import GeometricForm
from sparkalign.model.alignment.ibm import Ibm2
from sparkalign.model.alignment.model import Positional, View


class I2cr3(Ibm2):
    """I2CR-3, whose objective is log Σ t^β d^(1-β) (section 4.2.1).

    Its E-step is δ2 of figure 4.2, lines 17 and 22. The exponents scale whole rows of counts, so they drop out of the
    M-step, which is Model 2's (lines 30 and 32).
    """

    name = "i2cr3"
    schedule = "i2cr3:15"
    own_settings = (*Ibm2.own_settings, "beta", "d_exponent")
    is_convex = True

    def scores(self, view: View, positional: Positional) -> np.ndarray:
        """Return t^β d^(1-β) (figure 4.2, line 17)."""
        beta, d_exponent = self._exponents()
        return _means(view.t, self.distortion(view, positional), beta, d_exponent)

    def geometric_form(self) -> GeometricForm:
        """Return t^β d^(1-β), or d to the power of --d-exponent."""
        return GeometricForm(*self._exponents())

    def _exponents(self) -> tuple[float, float]:
        beta, d_exponent = self.settings.beta, self.settings.d_exponent
        return float(beta), float(1 - beta if d_exponent is None else d_exponent)


class I2cr4(I2cr3):
    """I2CR-4, whose objective is ½ log Σ t + ½ log Σ t^β d^(1-β) (section 4.2.2).

    Its EM is figure 4.2. The M-step (lines 30 and 32) is Model 2's.
    """

    name = "i2cr4"
    schedule = "i2cr4:15"

    def scores(self, view: View, positional: Positional) -> np.ndarray:
        """Return t^(1+β) d^(1-β), the decoding rule of section 4.4."""
        return view.t * super().scores(view, positional)

    def expect(self, view: View, positional: Positional, counts: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Take the E-step of figure 4.2, lines 13 to 26, which also counts d."""
        d, d_counts = self.distortion(view, positional), np.zeros((0, 0), np.int64) if counts is None else counts
        beta, d_exponent = self._exponents()
        return view.t, _i2cr4_posteriors(view.t, d, beta, d_exponent, d_counts)

    def count(self, view: View, posteriors: np.ndarray, positional: Positional, counts: np.ndarray) -> None:
        """Add nothing, since `expect` has counted d, from δ2 alone."""

    def geometric_form(self) -> GeometricForm:
        """Return I2CR-3's, with the Model 1 term."""
        return super().geometric_form()._replace(has_model1_term=True)


@subroutine
def _mean(t: Lanes, d: Lanes, beta: float, d_exponent: float) -> Lanes:
    """Return t^β d^(1-β), or 0 in padding."""
    if beta == d_exponent == 0.5:
        return square_root(t * d)
    return where(t, power(where(t, t, 1), beta) * power(d, d_exponent), 0)


@kernel
def _means(t_grid: np.ndarray, d_grid: np.ndarray, beta: float, d_exponent: float) -> np.ndarray:
    """Overwrite d with t^β d^(1-β), and return it."""
    t, d = as_cells(t_grid), as_cells(d_grid)
    for j in range(t.shape[0]):
        for i in range(t.shape[1]):
            d[j, i] = _mean(t[j, i], d[j, i], beta, d_exponent)
    return d_grid


@kernel
def _i2cr4_posteriors(
    t_grid: np.ndarray, d_grid: np.ndarray, beta: float, d_exponent: float, d_counts: np.ndarray
) -> np.ndarray:
    """Turn t [M + 1, L + 1, lanes] into (δ1 + βδ2) / (1 + β), as in figure 4.2, lines 13 to 26.

    Add δ2 to d_counts, unless that is empty. Return each lane's objective.
    """
    t, d = as_cells(t_grid), as_cells(d_grid)
    means, objective = zero_row(t.shape[1]), every(0)
    for j in range(1, t.shape[0]):
        t_total = mean_total = every(0)
        for i in range(t.shape[1]):
            means[i] = _mean(t[j, i], d[j, i], beta, d_exponent)
            t_total += t[j, i]
            mean_total += means[i]
        objective += log(where(t_total, square_root(t_total) * square_root(mean_total), 1))
        t_scale, mean_scale, mean_share = inverse(t_total) / (1 + beta), inverse(mean_total), every(beta / (1 + beta))
        for i in range(t.shape[1]):
            delta2 = means[i] * mean_scale
            t[j, i] = t[j, i] * t_scale + delta2 * mean_share
            if len(d_counts):
                d_counts[j, i] += fixed_sum(delta2)
    return unload(objective)
