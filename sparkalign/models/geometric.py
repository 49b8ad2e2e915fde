"""I2CR-3 and I2CR-4: Model 2 relaxed by the weighted geometric mean (Simion 2015, 4.2 and figure 4.2)."""

import numpy as np

from sparkalign.models.base import Tables, View
from sparkalign.models.distortion import count_positions
from sparkalign.models.grid_math import normalize, raised
from sparkalign.models.ibm import Ibm2


class I2cr3(Ibm2):
    """log Σ t^β d^(1-β). The exponents scale whole rows of counts, so they drop out of the M-step."""

    name = "i2cr3"
    schedule = "i2cr3:15"

    def scores(self, view: View, tables: Tables) -> np.ndarray:
        beta, d_exponent = self.settings.beta, self.settings.d_exponent
        mean = raised(view.t, beta)
        mean *= raised(self.distortion(view, tables), 1 - beta if d_exponent is None else d_exponent)
        return mean


class I2cr4(I2cr3):
    """½ log Σ t + ½ log Σ t^β d^(1-β)"""

    name = "i2cr4"
    schedule = "i2cr4:15"

    def scores(self, view: View, tables: Tables) -> np.ndarray:
        return view.t * super().scores(view, tables)

    def expect(self, view: View, tables: Tables, counts: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Figure 4.2, lines 13 to 26: t counts δ1 + βδ2, here divided by 1 + β to sum to 1, and d counts δ2."""
        delta1, delta2 = view.t, super().scores(view, tables)
        objective = (normalize(delta1) + normalize(delta2)) / 2
        if counts is not None:
            count_positions(delta2, counts)
        delta2 *= self.settings.beta
        delta1 += delta2
        delta1 *= 1 / (1 + self.settings.beta)
        return delta1, objective

    def count(self, view: View, posteriors: np.ndarray, tables: Tables, counts: np.ndarray) -> None:
        """`expect` has counted d, from δ2 alone."""
