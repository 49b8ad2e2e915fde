"""Compare aligners on one gold, by drawing its sentences again or by swapping their results."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparkalign.errors import log
from sparkalign.links.scores import RATES, rates

RESAMPLES = 10_000
_BOUNDS = (2.5, 97.5)  # percentiles
_ENOUGH_SENTENCES = 30
_DRAWS_AT_ONCE = 1 << 21


class Estimate(NamedTuple):
    """One aligner's value of one measure. The last three compare it with the first aligner, which has None there."""

    value: float
    interval: tuple[float, float]  # 95%
    difference: float | None = None
    difference_interval: tuple[float, float] | None = None
    p_value: float | None = None  # two-sided


def compare(counts: Sequence[np.ndarray], seed: int) -> list[dict[str, Estimate]]:
    """Return each aligner's estimates from its `link_counts` [sentences, 4], by the paired bootstrap (Koehn 2004)."""
    stacked = np.stack(counts)
    if stacked.shape[1] < _ENOUGH_SENTENCES:
        log.warning(f"with gold for under {_ENOUGH_SENTENCES} sentences, the intervals and p-values are too small.")
    observed, drawn = rates(stacked.sum(axis=1)), rates(_resampled_totals(stacked, seed))
    return [
        {name: _estimate(observed[:, column], drawn[..., column], aligner) for column, name in enumerate(RATES)}
        for aligner in range(len(counts))
    ]


def chance_of_gain(before: np.ndarray, after: np.ndarray) -> float:
    """Return how often AER would fall as much by chance, from two aligners' `link_counts` [sentences, 4].

    Each sentence's two results are swapped at random (Noreen 1989). Unlike the bootstrap, that holds for a few too.
    """
    bits, as_large, at_once = np.random.PCG64(0), 0, max(_DRAWS_AT_ONCE // len(before), 1)

    def gain(moved: np.ndarray) -> np.ndarray:
        return (rates(before.sum(axis=0) + moved) - rates(after.sum(axis=0) - moved))[..., RATES.index("aer")]

    for done in range(0, RESAMPLES, at_once):
        swapped = (bits.random_raw((min(at_once, RESAMPLES - done), len(before))) & np.uint64(1)).astype(np.int64)
        as_large += int(np.count_nonzero(gain(swapped @ (after - before)) >= gain(np.zeros(4, np.int64))))
    return (as_large + 1) / (RESAMPLES + 1)


def _resampled_totals(counts: np.ndarray, seed: int) -> np.ndarray:
    """Return [aligners, RESAMPLES, 4] from [aligners, sentences, 4]. All aligners get the same draws."""
    sentences, bits, totals = counts.shape[1], np.random.PCG64(seed), []
    at_once = max(_DRAWS_AT_ONCE // sentences, 1)
    for done in range(0, RESAMPLES, at_once):
        # The raw bits, unlike numpy's distributions, are the same in every release.
        draws = bits.random_raw((min(at_once, RESAMPLES - done), sentences)) % np.uint64(sentences)
        times = np.stack([np.bincount(row, minlength=sentences) for row in draws.astype(np.int64)])
        totals.append(times @ counts)
    return np.concatenate(totals, axis=1)


def _estimate(observed: np.ndarray, drawn: np.ndarray, aligner: int) -> Estimate:
    """Return one aligner's estimate, from a measure's observed [aligners] and drawn [aligners, RESAMPLES] values."""
    value_and_interval = float(observed[aligner]), _interval(drawn[aligner])
    if aligner == 0:
        return Estimate(*value_and_interval)
    difference, differences = float(observed[aligner] - observed[0]), drawn[aligner] - drawn[0]
    # Centred on 0, the resampled differences stand for two aligners that are equally good.
    as_extreme = np.count_nonzero(np.abs(differences - difference) >= abs(difference))
    return Estimate(*value_and_interval, difference, _interval(differences), (int(as_extreme) + 1) / (RESAMPLES + 1))


def _interval(values: np.ndarray) -> tuple[float, float]:
    low, high = np.percentile(values, _BOUNDS).tolist()
    return low, high
