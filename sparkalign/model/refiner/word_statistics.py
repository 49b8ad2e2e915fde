"""Measure how each word usually aligns and what stands beside it. These statistics stand in for its part of speech."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sparkalign.kernels.cells import as_cells
from sparkalign.kernels.fixed import UNIT, to_fixed
from sparkalign.kernels.jit import kernel
from sparkalign.kernels.lanes import WIDTH, as_lanes, every, zero_grid
from sparkalign.model.lexicon.counting import KeyCounts
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.runtime.tasks import without_cache

MOST_WORDS = 1 << 16  # rarer ones have too few occurrences in the sample for useful statistics
# What is summed over a word's occurrences, and the mean that is assumed before any is seen.
# The keys are the names of columns in a saved model.
PRIORS = {
    "occurrences": 0.0,
    "own_mass": 0.9,
    "other_mass": 0.9,
    "agreed_mass": 0.7,
    "shares_with_previous": 0.1,
    "shares_with_next": 0.1,
    "opens": 0.15,
    "closes": 0.15,
    "previous_rarity": 0.6,
    "next_rarity": 0.6,
    "previous_agreed": 0.6,
    "next_agreed": 0.6,
    "partner_rarity": 0.5,
    "goes_on_from_previous": 0.3,
    "goes_on_to_next": 0.3,
}
WORD_STATISTICS = len(PRIORS)
_PRIOR_OCCURRENCES = 2.0


class WordContext(NamedTuple):
    """One side of a batch, with the features that word statistics record. Arrays are [positions + 1, WIDTH]."""

    ids: np.ndarray  # uint32; 0 for NULL and padding
    rarity: np.ndarray  # float32: see word_features.py
    punctuation: np.ndarray  # float32


@dataclass(frozen=True)
class WordStatistics:
    """One language's sums of the statistics in PRIORS, and its counts of adjacent words."""

    sums: np.ndarray  # float32 [words, WORD_STATISTICS], for the first words of the vocabulary
    bigrams: PairIndex  # of those words, if seen twice
    bigram_counts: np.ndarray  # float32 [bigrams + 1]; the last is 0

    @classmethod
    def of(cls, sums: np.ndarray, keys: np.ndarray, counts: np.ndarray) -> "WordStatistics":
        """Return the statistics with these sums, and those of the bigrams that were seen more than once.

        The bigrams' `keys` are sorted, and each is first word << 32 | second word.
        """
        index = PairIndex.from_keys(keys[counts > 1], len(sums))
        return cls(sums.astype(np.float32), index, np.append(counts[counts > 1], 0).astype(np.float32))

    @classmethod
    def unknown(cls) -> "WordStatistics":
        """Return the statistics of no text, under which every word has the means in PRIORS."""
        return cls.of(np.zeros((1, WORD_STATISTICS)), np.empty(0, np.int64), np.empty(0))

    def __reduce__(self) -> tuple[Any, ...]:
        return without_cache(self)

    @cached_property
    def hashed_bigrams(self) -> np.ndarray:
        """Return the bigram counts as KeyCounts.buckets, which unlike a bitmap stay in the CPU's cache."""
        entries, hashed = np.zeros((len(self.bigrams), 4), np.int64), KeyCounts(2 * len(self.bigrams))
        entries[:, 0], entries[:, 1] = self.bigrams.keys(), self.bigram_counts[:-1]
        hashed.add(entries)
        return hashed.buckets

    @cached_property
    def means(self) -> np.ndarray:
        """Return each word's means, smoothed towards PRIORS, as float32 [words + 1, WORD_STATISTICS].

        Column 0 holds the word's occurrences. The last row is for any other word.
        """
        sums = np.vstack([self.sums, np.zeros(WORD_STATISTICS, np.float32)])
        priors = np.array(list(PRIORS.values()), np.float32)
        means = (sums + _PRIOR_OCCURRENCES * priors) / (sums[:, :1] + _PRIOR_OCCURRENCES)
        means[:, 0] = sums[:, 0]
        return means


class WordStatisticSums(NamedTuple):
    """One language's sums over one partition. They are integers, so the order of adding them does not matter."""

    words: np.ndarray  # int64 [distinct words]
    sums: np.ndarray  # int64 [distinct words, WORD_STATISTICS], in fixed point
    bigrams: np.ndarray  # int64 [occurrences]: keys


def summed_word_statistics(
    partitions: Sequence[WordStatisticSums], words: int, warm_start: WordStatistics
) -> WordStatistics:
    """Return the statistics of the first `words` words: the partitions' sums, added to those of a warm start."""
    whole = np.zeros((words, WORD_STATISTICS), np.int64)
    for partition in partitions:
        whole[partition.words] += partition.sums
    sums = whole / UNIT
    sums[: len(warm_start.sums)] += warm_start.sums
    keys = np.concatenate([warm_start.bigrams.keys(), *(partition.bigrams for partition in partitions)])
    weights = np.ones(len(keys))
    weights[: len(warm_start.bigrams)] = warm_start.bigram_counts[:-1]
    distinct, which = np.unique(keys, return_inverse=True)
    return WordStatistics.of(sums, distinct, np.bincount(which, weights, len(distinct)))


@kernel
def add_word_statistics(
    sums: np.ndarray, words: WordContext, partners: WordContext, posteriors: np.ndarray, other_posteriors: np.ndarray
) -> None:
    """Add one side of a batch to the fixed-point sums, int64 [words, WORD_STATISTICS].

    `posteriors` [I + 1, J + 1, lanes] are of the direction that generates `words`, and `other_posteriors`
    [J + 1, I + 1, lanes] of the one that generates `partners`.
    """
    p, q, rarity_j = as_cells(posteriors), as_cells(other_posteriors), as_lanes(partners.rarity)
    length, ids = len(posteriors), words.ids
    measure_grid = zero_grid(length + 1, 6)  # for each word: three masses, its partner's rarity, two ties to the next
    measures = as_lanes(measure_grid)
    for i in range(1, length):
        mass = other_mass = agreed = rarity = shares = goes_on = every(0)
        for j in range(1, p.shape[1]):
            mass += p[i, j]
            other_mass += q[j, i]
            agreed += p[i, j] * q[j, i]
            rarity += p[i, j] * rarity_j[j]
            if i + 1 < length:
                shares += p[i, j] * p[i + 1, j]
                goes_on += p[i, j - 1] * p[i + 1, j] * (j > 1)
        measures[i, 0], measures[i, 1], measures[i, 2], measures[i, 3] = mass, other_mass, agreed, rarity
        measures[i, 4], measures[i, 5] = shares, goes_on
    for i in range(1, length):
        for lane in range(WIDTH):
            if 0 < ids[i, lane] < len(sums):
                is_last = i + 1 == length or ids[i + 1, lane] == 0
                values = (
                    np.float32(1),
                    measure_grid[i, 0, lane],
                    measure_grid[i, 1, lane],
                    measure_grid[i, 2, lane],
                    measure_grid[i - 1, 4, lane],
                    measure_grid[i, 4, lane],
                    np.float32(1) if i == 1 else words.punctuation[i - 1, lane],
                    np.float32(1) if is_last else words.punctuation[i + 1, lane],
                    np.float32(0) if i == 1 else words.rarity[i - 1, lane],
                    np.float32(0) if is_last else words.rarity[i + 1, lane],
                    measure_grid[i - 1, 2, lane],
                    measure_grid[i + 1, 2, lane],
                    measure_grid[i, 3, lane],
                    measure_grid[i - 1, 5, lane],
                    measure_grid[i, 5, lane],
                )
                for statistic in range(WORD_STATISTICS):
                    sums[ids[i, lane], statistic] += to_fixed(float(values[statistic]))


def bigram_keys(ids: np.ndarray, words: int) -> np.ndarray:
    """Return the key of every two adjacent words with ids below `words`, in one side of a batch."""
    known = (ids > 0) & (ids < words)
    return (ids[:-1].astype(np.int64) << 32 | ids[1:])[known[:-1] & known[1:]]
