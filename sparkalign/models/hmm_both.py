"""Both directions of the HMM on a group, for kernels that run a whole pass without returning to Python."""

from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import Group
from sparkalign.kernels.jit import sequence, subroutine
from sparkalign.kernels.lanes import WIDTH
from sparkalign.lexicon.grids import Grids, taken
from sparkalign.lexicon.lookup import Lookup
from sparkalign.models.hmm_kernels import Chain, forward_backward


class Jumps(NamedTuple):
    weights: tuple[np.ndarray, np.ndarray]  # forward and reverse, as in Chain
    counts: tuple[np.ndarray, np.ndarray]  # empty if nothing is counted
    null: float  # p0; below 0, it is 1 / (l + 1)
    band: tuple[int, ...]


@sequence
def expect_both(t: Grids, group: Group, lookup: Lookup, jumps: Jumps) -> tuple[np.ndarray, np.ndarray]:
    """Hmm.expect in each direction: t becomes the posteriors, and the objectives are returned."""
    l, m, (forward, reverse) = group.left_lengths, group.right_lengths, jumps.weights
    ahead = Chain(t.forward, l, m, taken(lookup.left.ids[0], group.left), forward, _null(l, jumps.null))
    back = Chain(t.reverse, m, l, taken(lookup.right.ids[0], group.right), reverse, _null(m, jumps.null))
    return forward_backward(ahead, jumps.counts[0], jumps.band), forward_backward(back, jumps.counts[1], jumps.band)


@subroutine
def _null(lengths: np.ndarray, constant: float) -> np.ndarray:
    null = np.empty(WIDTH, np.float32)
    for lane in range(WIDTH):
        null[lane] = constant if constant >= 0 else np.float32(1) / (lengths[lane] + np.float32(1))
    return null
