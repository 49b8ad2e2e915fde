"""Both directions of the HMM or Model 1 on a group, for kernels that run a whole pass without returning to Python."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.jit import sequence
from sparkalign.model.alignment.grid_math import normalize, null_by_length
from sparkalign.model.alignment.hmm_kernels import Chain, forward_backward
from sparkalign.model.lexicon.grids import Grids, taken
from sparkalign.model.lexicon.lookup import Lookup
from sparkalign.model.settings import Settings


class Jumps(NamedTuple):
    weights: tuple[np.ndarray, np.ndarray]  # forward and reverse, as in Chain; empty for Model 1
    counts: tuple[np.ndarray, np.ndarray]  # empty if nothing is counted
    null: float  # p0; below 0, it is 1 / (l + 1)
    band: tuple[int, ...]

    @classmethod
    def of(cls, settings: Settings, weights: Sequence[np.ndarray] = (), counts: Sequence[np.ndarray] = ()) -> "Jumps":
        forward, reverse = weights or [np.zeros((0, 0))] * 2
        forward_counts, reverse_counts = counts or [np.zeros((0, 0, 0), np.int64)] * 2
        null = -1.0 if settings.null_probability is None else float(settings.null_probability)
        return cls((forward, reverse), (forward_counts, reverse_counts), null, (0,) * (settings.buckets - 2))


@sequence
def expect_both(t: Grids, group: PaddedBatch, lookup: Lookup, jumps: Jumps) -> tuple[np.ndarray, np.ndarray]:
    """Model.expect in each direction: t becomes the posteriors, and the objectives are returned."""
    l, m, (forward, reverse) = group.left_lengths, group.right_lengths, jumps.weights
    if not len(forward):
        return normalize(t.forward), normalize(t.reverse)
    ahead = Chain(t.forward, l, m, taken(lookup.left.ids[0], group.left), forward, null_by_length(l, jumps.null))
    back = Chain(t.reverse, m, l, taken(lookup.right.ids[0], group.right), reverse, null_by_length(m, jumps.null))
    return forward_backward(ahead, jumps.counts[0], jumps.band), forward_backward(back, jumps.counts[1], jumps.band)
