"""Distributions over offsets with 2r + 1 buckets: ≤ -r, -r + 1, ..., r - 1, ≥ r (Liang et al., section 2).

An end bucket's weight is divided evenly among the positions that it covers, and the whole is normalized over the
sentence. Because of that normalizer, relative frequency is not the M-step. We count each bucket's uses and its
exposure, Σ (times a choice was made where the bucket was possible) / normalizer: uses / exposure is a
minorize-maximize step, so the likelihood cannot fall.
"""

import numpy as np

from sparkalign.kernels.jit import leaf
from sparkalign.kernels.lanes import LaneArray, Lanes, every, inverse, larger, smaller

USES, EXPOSURE = 0, 1
_LEAST_WEIGHT = 1e-7
_LEAST_EXPOSURE = 1e-4  # below it, uses / exposure would show how the counts were rounded
# Of one choice. It binds only where all possible buckets together weigh next to nothing, and keeps counts within int64.
MOST_EXPOSURE = 1 << 14


@leaf
def coverage(bucket: int, radius: int, origin: Lanes, first: int, last: Lanes) -> Lanes:
    """Return how many of the positions first..last fall in a bucket of offsets from `origin`."""
    target = origin + (bucket - radius)
    if bucket == 0:
        return larger(target - (first - 1), 0) - larger(target - last, 0)
    if bucket == 2 * radius:
        return larger(last + 1 - target, 0) - larger(first - target, 0)
    return (target >= first) * (target <= last)


@leaf
def to_probabilities(weights: LaneArray, row: int, origin: Lanes, first: int, last: Lanes, mass: Lanes) -> Lanes:
    """Turn weights[row] into the probability of each single position in a bucket, and return a choice's exposure."""
    radius = weights.shape[1] // 2
    total = every(0)
    for bucket in range(weights.shape[1]):
        covered = coverage(bucket, radius, origin, first, last)
        total += weights[row, bucket] * (covered > 0)
        weights[row, bucket] *= inverse(covered) if bucket == 0 or bucket == 2 * radius else covered
    scale = inverse(total)
    for bucket in range(weights.shape[1]):
        weights[row, bucket] *= scale * mass
    return smaller(scale, MOST_EXPOSURE)


def reestimate(previous: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return new weights [rows, buckets] from counts [rows, 2, buckets].

    A bucket that was hardly possible keeps its weight.
    """
    is_measured = counts[:, EXPOSURE] > _LEAST_EXPOSURE
    weights = np.divide(counts[:, USES], counts[:, EXPOSURE], out=previous.copy(), where=is_measured)
    weights = np.maximum(weights, _LEAST_WEIGHT)
    return weights / weights.sum(axis=1, keepdims=True)
