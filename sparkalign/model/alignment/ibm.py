"""IBM Models 1 and 2 (Simion 2015, 2.3.4 and figure 2.2)."""

from collections.abc import Sequence

import numpy as np

from sparkalign.model.alignment.distortion import DistortionModel, count_positions
from sparkalign.model.alignment.fused import Jumps
from sparkalign.model.alignment.model import Model, Positional, View


class Ibm1(Model):
    """log Σ t"""

    name = "ibm1"
    schedule = "ibm1:5"
    rules = ("t",)
    is_convex = True

    def scores(self, view: View, positional: Positional) -> np.ndarray:
        return view.t

    def jumps(self, positional: Sequence[Positional], counts: Sequence[np.ndarray] = ()) -> Jumps:
        return Jumps.of(self.settings)


class Ibm2(DistortionModel):
    """log Σ t·d"""

    name = "ibm2"
    schedule = "ibm1:5,ibm2:15"

    def count(self, view: View, posteriors: np.ndarray, positional: Positional, counts: np.ndarray) -> None:
        count_positions(posteriors, counts)
