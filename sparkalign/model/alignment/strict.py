"""The strictly concave Model 1 (Simion 2015, 4.6 and figure 4.4)."""

import numpy as np

from sparkalign.model.alignment.grid_math import diagonal, null_probabilities, powers
from sparkalign.model.alignment.model import Model, Positional, View
from sparkalign.model.settings import Settings


class StrictIbm1(Model):
    """log Σ α t^β, where α is 1 or the diagonal d, and β is 1, 1 - d or 1 - Dice."""

    name = "strict-ibm1"
    schedule = "strict-ibm1:10"
    own_settings = ("strict_alpha", "strict_beta")
    is_convex = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.needs_dice = settings.strict_beta == "1-dice"

    def reads(self) -> set[str]:
        uses_d = self.settings.strict_alpha == "d" or self.settings.strict_beta == "1-d"
        return super().reads() | ({"diagonal_lambda", "null_probability"} if uses_d else set())

    def distortion(self, view: View, positional: Positional) -> np.ndarray:
        null = null_probabilities(view.l, self.settings.null_probability)
        return diagonal(view.t, view.l, view.m, self.settings.diagonal_lambda, null)

    def scores(self, view: View, positional: Positional) -> np.ndarray:
        scores = view.t if self.settings.strict_beta == "1" else powers(view.t, self._beta(view, positional))
        if self.settings.strict_alpha == "d":
            scores *= self.distortion(view, positional)
        return scores

    def count(self, view: View, posteriors: np.ndarray, positional: Positional, counts: np.ndarray) -> None:
        if self.settings.strict_beta != "1":
            posteriors *= self._beta(view, positional)

    def _beta(self, view: View, positional: Positional) -> np.ndarray:
        return 1 - (self.distortion(view, positional) if view.dice is None else view.dice)
