"""Model 2 over bucketed offsets from the diagonal, i - floor(j·l/m) (Liang et al., section 2)."""

import numpy as np

from sparkalign.kernels.cells import as_cells, zero_cells
from sparkalign.kernels.fixed import UNIT, fixed_sum
from sparkalign.kernels.jit import kernel, subroutine
from sparkalign.kernels.lanes import LaneArray, Lanes, as_lanes, every, floor, larger, load, smaller, where, zero_grid
from sparkalign.model.alignment.buckets import EXPOSURE, USES, coverage, reestimate, to_probabilities
from sparkalign.model.alignment.grid_math import null_probabilities
from sparkalign.model.alignment.model import Model, Positional, View


class Ibm2Offset(Model):
    """The Model 2 of Liang et al., equation 1, whose d depends on the offset from the diagonal.

    The E-step normalizes t·d. positional["offsets"] is [1, buckets].
    """

    name = "ibm2-offset"
    schedule = "ibm1:5,ibm2-offset:5"
    rules = ("t", "td", "viterbi")
    own_settings = ("buckets", "null_probability")

    def initial_positional(self, longest_given: int, longest_generated: int) -> Positional:
        """Return equal weights for all buckets."""
        return {"offsets": np.full((1, self.settings.buckets), 1 / self.settings.buckets)}

    def new_counts(self, positional: Positional, longest_given: int, longest_generated: int) -> np.ndarray:
        """Return zeroed uses and exposures, [1, 2, buckets]."""
        return np.zeros((1, 2, self.settings.buckets), np.int64)

    def distortion(self, view: View, positional: Positional) -> np.ndarray:
        """Return p0 for NULL, and share the rest among the positions by their buckets' weights."""
        null = null_probabilities(view.l, self.settings.null_probability)
        return _distortion(view.t, view.l, view.m, positional["offsets"][0], null)

    def count(self, view: View, posteriors: np.ndarray, positional: Positional, counts: np.ndarray) -> None:
        """Add each bucket's uses and exposure."""
        _count(posteriors, view.l, view.m, positional["offsets"][0], counts[0])

    def maximize(self, positional: Positional, counts: np.ndarray, iteration: int) -> Positional:
        """Take the M-step for the buckets c(·) of Liang et al., section 2, as buckets.py describes."""
        return {"offsets": reestimate(positional["offsets"], counts / UNIT)}


@subroutine
def _word_buckets(row: LaneArray, weights: np.ndarray, j: int, l: Lanes, m: Lanes, mass: Lanes) -> tuple[Lanes, Lanes]:
    """Fill row [1, buckets] for word j, and return the diagonal position and 1 / normalizer."""
    origin = floor(j * l / larger(m, 1))
    for bucket in range(len(weights)):
        row[0, bucket] = every(weights[bucket])
    return origin, to_probabilities(row, 0, origin, 1, l, mass)


@subroutine
def _falls_in(bucket: int, radius: int, offset: Lanes) -> Lanes:
    clipped = larger(smaller(offset, radius), -radius) + radius
    return (clipped >= bucket) * (clipped <= bucket)


@kernel
def _distortion(t: np.ndarray, l: np.ndarray, m: np.ndarray, weights: np.ndarray, null: np.ndarray) -> np.ndarray:
    d, row = zero_cells(t.shape[0], t.shape[1], t.shape[2]), as_lanes(zero_grid(1, len(weights)))
    for j in range(1, t.shape[0]):
        origin, _ = _word_buckets(row, weights, j, load(l), load(m), 1 - load(null))
        d[j, 0] = load(null)
        for i in range(1, t.shape[1]):
            for bucket in range(len(weights)):
                d[j, i] = where(_falls_in(bucket, len(weights) // 2, i - origin), row[0, bucket], d[j, i])
    return d.grid


@kernel
def _count(grid: np.ndarray, l: np.ndarray, m: np.ndarray, weights: np.ndarray, counts: np.ndarray) -> None:
    posteriors, row = as_cells(grid), as_lanes(zero_grid(1, len(weights)))
    radius = len(weights) // 2
    for j in range(1, grid.shape[0]):
        origin, scale = _word_buckets(row, weights, j, load(l), load(m), every(1))
        linked = every(0)
        for bucket in range(len(weights)):
            uses = every(0)
            for i in range(1, grid.shape[1]):
                uses += posteriors[j, i] * _falls_in(bucket, radius, i - origin)
            counts[USES, bucket] += fixed_sum(uses)
            linked += uses
        for bucket in range(len(weights)):
            possible = coverage(bucket, radius, origin, 1, load(l)) > 0
            counts[EXPOSURE, bucket] += fixed_sum(linked * scale * possible)
