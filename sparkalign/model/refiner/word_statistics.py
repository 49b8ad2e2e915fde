"""How each word of a language usually aligns and what stands beside it. This stands in for its part of speech."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sparkalign.kernels.fixed import UNIT, to_fixed
from sparkalign.kernels.jit import kernel
from sparkalign.kernels.lanes import WIDTH, as_lanes, every, zero_grid
from sparkalign.model.lexicon.counting import KeyCounts
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.runtime.tasks import without_cache

MOST_WORDS = 1 << 16  # rarer ones have too few occurrences in the sample to show a habit
# What is summed over a word's occurrences, and the mean that is assumed before any is seen.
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


class Context(NamedTuple):
    """One side of a group, as [positions + 1, WIDTH]."""

    ids: np.ndarray  # uint32; 0 for NULL and padding
    rarity: np.ndarray  # float32: see traits.py
    punctuation: np.ndarray  # float32


@dataclass(frozen=True)
class WordStatistics:
    sums: np.ndarray  # float32 [words, WORD_STATISTICS], for the first words of the vocabulary
    bigrams: PairIndex  # of those words, if seen twice
    bigram_counts: np.ndarray  # float32 [bigrams + 1]; the last is 0

    @classmethod
    def of(cls, sums: np.ndarray, keys: np.ndarray, counts: np.ndarray) -> "WordStatistics":
        """`keys` are sorted: first word << 32 | second word."""
        index = PairIndex.from_keys(keys[counts > 1], len(sums))
        return cls(sums.astype(np.float32), index, np.append(counts[counts > 1], 0).astype(np.float32))

    @classmethod
    def unknown(cls) -> "WordStatistics":
        return cls.of(np.zeros((1, WORD_STATISTICS)), np.empty(0, np.int64), np.empty(0))

    def __reduce__(self) -> tuple[Any, ...]:
        return without_cache(self)

    @cached_property
    def hashed_bigrams(self) -> np.ndarray:
        """The places of a KeyCounts, which unlike a bitmap stay in the CPU's cache."""
        entries, hashed = np.zeros((len(self.bigrams), 4), np.int64), KeyCounts(2 * len(self.bigrams))
        entries[:, 0], entries[:, 1] = self.bigrams.keys(), self.bigram_counts[:-1]
        hashed.add(entries)
        return hashed.places

    @cached_property
    def means(self) -> np.ndarray:
        """float32 [words + 1, WORD_STATISTICS], with occurrences in column 0. The last row is for any other word."""
        sums = np.vstack([self.sums, np.zeros(WORD_STATISTICS, np.float32)])
        priors = np.array(list(PRIORS.values()), np.float32)
        means = (sums + _PRIOR_OCCURRENCES * priors) / (sums[:, :1] + _PRIOR_OCCURRENCES)
        means[:, 0] = sums[:, 0]
        return means


class WordStatisticSums(NamedTuple):
    """One language's, from some sentence pairs. Integers, so that the order of their sum does not matter."""

    words: np.ndarray  # int64 [distinct words]
    sums: np.ndarray  # int64 [distinct words, WORD_STATISTICS], in fixed point
    bigrams: np.ndarray  # int64 [occurrences]: keys


def summed_word_statistics(counts: Sequence[WordStatisticSums], words: int, earlier: WordStatistics) -> WordStatistics:
    """`earlier` are those of a model that is being continued."""
    whole = np.zeros((words, WORD_STATISTICS), np.int64)
    for own in counts:
        whole[own.words] += own.sums
    sums = whole / UNIT
    sums[: len(earlier.sums)] += earlier.sums
    keys = np.concatenate([earlier.bigrams.keys(), *(own.bigrams for own in counts)])
    weights = np.ones(len(keys))
    weights[: len(earlier.bigrams)] = earlier.bigram_counts[:-1]
    distinct, which = np.unique(keys, return_inverse=True)
    return WordStatistics.of(sums, distinct, np.bincount(which, weights, len(distinct)))


@kernel
def add_word_statistics(
    sums: np.ndarray, words: Context, partners: Context, own: np.ndarray, other: np.ndarray
) -> None:
    """Add to sums [words, WORD_STATISTICS]. `own` [I + 1, J + 1, WIDTH] generates the words; `other` their partners."""
    p, q, rarity_j = as_lanes(own), as_lanes(other), as_lanes(partners.rarity)
    length, ids = len(p), words.ids
    found_grid = zero_grid(length + 1, 6)  # for each word: three masses, its partner's rarity, two ties to the next
    found = as_lanes(found_grid)
    for i in range(1, length):
        own_mass = other_mass = agreed = rarity = shares = goes_on = every(0)
        for j in range(1, p.shape[1]):
            own_mass += p[i, j]
            other_mass += q[j, i]
            agreed += p[i, j] * q[j, i]
            rarity += p[i, j] * rarity_j[j]
            if i + 1 < length:
                shares += p[i, j] * p[i + 1, j]
                goes_on += p[i, j - 1] * p[i + 1, j] * (j > 1)
        found[i, 0], found[i, 1], found[i, 2], found[i, 3] = own_mass, other_mass, agreed, rarity
        found[i, 4], found[i, 5] = shares, goes_on
    for i in range(1, length):
        for lane in range(WIDTH):
            if 0 < ids[i, lane] < len(sums):
                is_last = i + 1 == length or ids[i + 1, lane] == 0
                values = (
                    np.float32(1),
                    found_grid[i, 0, lane],
                    found_grid[i, 1, lane],
                    found_grid[i, 2, lane],
                    found_grid[i - 1, 4, lane],
                    found_grid[i, 4, lane],
                    np.float32(1) if i == 1 else words.punctuation[i - 1, lane],
                    np.float32(1) if is_last else words.punctuation[i + 1, lane],
                    np.float32(0) if i == 1 else words.rarity[i - 1, lane],
                    np.float32(0) if is_last else words.rarity[i + 1, lane],
                    found_grid[i - 1, 2, lane],
                    found_grid[i + 1, 2, lane],
                    found_grid[i, 3, lane],
                    found_grid[i - 1, 5, lane],
                    found_grid[i, 5, lane],
                )
                for habit in range(WORD_STATISTICS):
                    sums[ids[i, lane], habit] += to_fixed(float(values[habit]))


def bigram_keys(ids: np.ndarray, words: int) -> np.ndarray:
    """Of one side of a group."""
    known = (ids > 0) & (ids < words)
    return (ids[:-1].astype(np.int64) << 32 | ids[1:])[known[:-1] & known[1:]]
