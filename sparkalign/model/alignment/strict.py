"""The strictly concave Model 1 (Simion 2015, 4.6 and figure 4.4)."""

import numpy as np

from sparkalign.model.alignment.grid_math import diagonal, null_probabilities, powers
from sparkalign.model.alignment.model import Model, Positional, View
from sparkalign.model.settings import Settings


class StrictIbm1(Model):
    """Model 1 with the objective log Σ α t^β, where α is 1 or the diagonal d, and β is 1, 1 - d or 1 - Dice.

    Its EM is figure 4.4. The M-step (line 23) is Model 1's.
    """

    name = "strict-ibm1"
    schedule = "strict-ibm1:10"
    own_settings = ("strict_alpha", "strict_beta")
    is_convex = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.needs_dice = settings.strict_beta == "1-dice"

    def reads(self) -> set[str]:
        """Return the settings that it reads, which include the diagonal's if α or β uses d."""
        uses_d = self.settings.strict_alpha == "d" or self.settings.strict_beta == "1-d"
        return super().reads() | ({"diagonal_lambda", "null_probability"} if uses_d else set())

    def distortion(self, view: View, positional: Positional) -> np.ndarray:
        """Return the fixed diagonal d of section 4.6.2."""
        null = null_probabilities(view.l, self.settings.null_probability)
        return diagonal(view.t, view.l, view.m, self.settings.diagonal_lambda, null)

    def scores(self, view: View, positional: Positional) -> np.ndarray:
        """Return α t^β, which the E-step normalizes (figure 4.4, lines 14 to 17)."""
        scores = view.t if self.settings.strict_beta == "1" else powers(view.t, self._beta(view, positional))
        if self.settings.strict_alpha == "d":
            scores *= self.distortion(view, positional)
        return scores

    def count(self, view: View, posteriors: np.ndarray, positional: Positional, counts: np.ndarray) -> None:
        """Scale each posterior by its β (figure 4.4, line 18)."""
        if self.settings.strict_beta != "1":
            posteriors *= self._beta(view, positional)

    def _beta(self, view: View, positional: Positional) -> np.ndarray:
        return 1 - (self.distortion(view, positional) if view.dice is None else view.dice)
