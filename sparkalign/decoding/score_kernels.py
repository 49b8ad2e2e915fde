"""The kernels behind a pair's score. With c_j the mass of word j's agreed links, and s_j = -log p(word j):

gain = entropy · Σ_j c_j max(0, log(t_j / p(word j))) / Σ_j s_j, where t_j is the mean t of those links.

A word that is linked in a share a of real pairs would be in a / 2, if half of its translation were lost. So it speaks
for such a loss by √c_j log(1 / 2) + (1 - √c_j) log((1 - a / 2) / (1 - a)). The odds of a loss weigh that evidence
and the two lengths.
"""

from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.cells import as_cells
from sparkalign.kernels.functions import exp, log
from sparkalign.kernels.jit import kernel, subroutine
from sparkalign.kernels.lanes import Lanes, as_lanes, every, larger, load, new_grid, smaller, square_root, where
from sparkalign.model.lexicon.grids import Grids, taken

COMPLETE = 2  # the column of `pair_measures` after the two gains
LOSS_WEIGHTS = 1.79, 1.15, 1.14, 3.69, 0.19, -0.47  # of the log odds of a loss, as `python -m refit.score` prints them
_EVIDENCE, _FIRST_WORD, _LAST_WORD, _LENGTHS, _SHORTNESS, _BIAS = LOSS_WEIGHTS


class ExpectedWords(NamedTuple):
    """One side's words, as training saw them."""

    base: np.ndarray  # float32 [words]: p(word)
    linked: np.ndarray  # float32 [words]: a
    by_agreement: bool  # whether a counts agreed links, or those of the direction in which the word is given
    entropy: float  # the mean of s
    words_a_nat: float  # makes Σ s a length, which for a translation is about the same on both sides


@kernel
def pair_measures(
    batch: PaddedBatch, t: Grids, posteriors: Grids, expected: tuple[ExpectedWords, ExpectedWords]
) -> np.ndarray:
    """Return each side's gain, and the probability that neither has lost a part, as float32 [3, WIDTH]."""
    forward, reverse, grid = posteriors.forward, posteriors.reverse, new_grid(1, 3)[0]
    measures = as_lanes(grid)
    measures[0], left_odds, l = _side(t.reverse, reverse, forward, batch.left, batch.left_lengths, expected[0])
    measures[1], right_odds, m = _side(t.forward, forward, reverse, batch.right, batch.right_lengths, expected[1])
    longer = _LENGTHS * log((l + 2) / (m + 2))
    measures[COMPLETE] = 1 / (1 + exp(smaller(larger(left_odds + longer, right_odds - longer), 60)))
    return grid


@subroutine
def _side(
    t_grid: np.ndarray,
    posterior_grid: np.ndarray,
    opposite_grid: np.ndarray,
    sentences: np.ndarray,
    lengths: np.ndarray,
    expected: ExpectedWords,
) -> tuple[Lanes, Lanes, Lanes]:
    """Return the gain of the side that `t_grid` generates, the log odds that its translation is cut, and its length."""
    t, posterior, opposite = as_cells(t_grid), as_cells(posterior_grid), as_cells(opposite_grid)
    length = larger(load(lengths), 1)
    base, linked = as_lanes(taken(expected.base, sentences)), as_lanes(taken(expected.linked, sentences))
    gain = surprisal = evidence = ends = every(0)
    for j in range(1, t.shape[0]):
        agreed = explained = chosen = every(0)
        for i in range(1, t.shape[1]):
            agreed += posterior[j, i] * opposite[i, j]
            explained += posterior[j, i] * opposite[i, j] * t[j, i]
            chosen += opposite[i, j]
        gain += agreed * log(larger(explained / larger(agreed * base[j], 1e-30), 1))
        surprisal -= log(where(j <= length, larger(base[j], 1e-30), 1))
        seen = square_root(smaller(agreed if expected.by_agreement else chosen, 1))
        log_ratio = (j <= length) * (seen * log(every(0.5)) + (1 - seen) * log((1 - linked[j] / 2) / (1 - linked[j])))
        evidence += log_ratio
        ends += log_ratio * (_FIRST_WORD * (j == 1) + _LAST_WORD * (j >= length))
    odds = _EVIDENCE * evidence / square_root(length) + ends + _SHORTNESS / length + _BIAS
    return expected.entropy * gain / larger(surprisal, 0.1), odds, surprisal * expected.words_a_nat
