"""The E-step of the "hmm" family of fused loops, which run over many batches without returning to Python.

The family has two members: the HMM, and Model 1, which is the case with no weights for positions.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.jit import sequence
from sparkalign.model.alignment.grid_math import normalize, null_by_length
from sparkalign.model.alignment.hmm_kernels import Chain, forward_backward
from sparkalign.model.lexicon.grids import Grids
from sparkalign.model.settings import Settings


class HmmInputs(NamedTuple):
    """What the family's fused loops need of a model, besides t."""

    weights: tuple[np.ndarray, np.ndarray]  # forward and reverse, as in Chain; empty for Model 1
    counts: tuple[np.ndarray, np.ndarray]  # empty if nothing is counted
    null: float  # p0; below 0, it is 1 / (l + 1)
    band: tuple[int, ...]  # as in hmm_kernels

    @classmethod
    def of(cls, settings: Settings, weights: Sequence[np.ndarray] = (), counts: Sequence[np.ndarray] = ()) -> Self:
        """Gather each direction's jump weights and jump counts, with empty arrays for those that are not given."""
        forward, reverse = weights or [np.zeros((0, 0))] * 2
        forward_counts, reverse_counts = counts or [np.zeros((0, 0, 0), np.int64)] * 2
        null = -1.0 if settings.null_probability is None else float(settings.null_probability)
        return cls((forward, reverse), (forward_counts, reverse_counts), null, (0,) * (settings.buckets - 2))


@sequence
def expect_both(
    t: Grids, batch: PaddedBatch, left: np.ndarray, right: np.ndarray, inputs: HmmInputs
) -> tuple[np.ndarray, np.ndarray]:
    """Do what Model.expect does, in both directions: turn t into the posteriors, and return the objectives.

    `left` and `right` are the batch's words as vocabulary ids, int32 [positions + 1, WIDTH].
    """
    l, m, (forward, reverse) = batch.left_lengths, batch.right_lengths, inputs.weights
    if not len(forward):
        return normalize(t.forward), normalize(t.reverse)
    forward_chain = Chain(t.forward, l, m, left, forward, null_by_length(l, inputs.null))
    reverse_chain = Chain(t.reverse, m, l, right, reverse, null_by_length(m, inputs.null))
    forward_objective = forward_backward(forward_chain, inputs.counts[0], inputs.band)
    return forward_objective, forward_backward(reverse_chain, inputs.counts[1], inputs.band)
