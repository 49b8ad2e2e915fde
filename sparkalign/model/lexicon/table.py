"""One level of the lexicon: probabilities for pairs of words, or of word prefixes, and their M-step."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparkalign.kernels.fixed import UNIT
from sparkalign.kernels.jit import kernel
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.runtime import buffers
from sparkalign.runtime.threads import in_threads

FORWARD, REVERSE = 0, 1
DIRECTIONS = ("forward", "reverse")
LEAST_REST = 1e-18  # keeps every cell above zero without moving a float32 probability that matters
_NEGLIGIBLE = 0.01  # a count; what leave-one-out leaves below it is dropped
_LEAST_RUN_SLOTS, _MOST_RUNS = 1 << 21, 16  # of the M-step, which threads share


class LevelPrior(NamedTuple):
    """One level's prior counts, from a warm start or a dictionary, which are added in every M-step."""

    keys: np.ndarray  # int64 [pairs], sorted
    counts: np.ndarray  # float32 [pairs, 3], as in PairCounts
    unlisted: tuple[np.ndarray, ...]  # float64 [words]: each row's count of pairs that were pruned away


@dataclass(frozen=True)
class PairCounts:
    """The expected counts of word pairs that an E-step gives to the M-step."""

    index: PairIndex
    counts: np.ndarray  # float32 [slots, 2 or 3], in fixed-point units; counting.py describes the columns
    prunable: bool  # False if the next E-step needs the same slots
    prior: tuple[LevelPrior, ...] = ()  # none, or one for each level
    threads: int = 1  # that the M-step may use
    room: np.ndarray | None = None  # for t, if it may overwrite the counts: their array with one more row


@dataclass(frozen=True)
class Table:
    """The probabilities t of one level's pairs, in both directions.

    Forward rows are left words and reverse rows are right words; per-word arrays come as (left, right).
    """

    index: PairIndex
    t: np.ndarray  # float32 [slots + 1, 2]: t(right|left), t(left|right); the last slot, for absent pairs, is 0
    rest: tuple[np.ndarray, ...]  # float32 [words]: the share of each row that is left to the next level
    mass: tuple[np.ndarray, ...]  # float32 [words]: the count by which each row was divided
    kept: np.ndarray | None = None  # float32 [slots]: the share of each pair's count that leave-one-out left it

    @classmethod
    def estimate(
        cls,
        index: PairIndex,
        counts: np.ndarray,
        right_words: int,
        smoothing: Sequence[float | np.ndarray] = (0.0, 0.0),
        leave_out: float = 0.0,
        threads: int = 1,
        room: np.ndarray | None = None,
    ) -> "Table":
        """Return the table that the M-step makes from counts as in PairCounts and each direction's smoothing.

            t(f|e) = kept(e, f) * count(e, f) / (count(e) + smoothing)

        Without leave-one-out and smoothing, this is Simion 2015, figure 2.2, line 27.
        """
        kept = _kept_shares(counts, leave_out) if leave_out else np.empty(0, np.float32)
        pairs, runs = (index.starts, index.right, counts, kept), _runs_of_rows(index)
        sums = np.zeros((len(index.starts) - 2, 2)), np.zeros((right_words, 2))  # each row's count, and its kept part
        for reverse in in_threads(lambda rows: _row_sums(*pairs, *rows, sums[FORWARD], right_words), runs, threads):
            sums[REVERSE][:] += reverse
        totals, kept_totals = zip(*(direction.T for direction in sums), strict=True)
        mass = [total + added for total, added in zip(totals, smoothing, strict=True)]
        t = buffers.empty((len(index) + 1, 2), np.float32) if room is None else room
        t[-1] = 0
        list(in_threads(lambda rows: _divide(*pairs, *rows, mass[FORWARD], mass[REVERSE], t), runs, threads))
        rest = [np.maximum(1 - k / np.maximum(m, 1e-30), LEAST_REST) for k, m in zip(kept_totals, mass, strict=True)]
        return cls(index, t, _as_float32(*rest), _as_float32(*mass), kept if leave_out else None)

    @classmethod
    def uniform(cls, index: PairIndex, right_words: int, threads: int = 1) -> "Table":
        """Return the table with t(f|e) = 1 / |D(e)|, where D(e) are the words that `index` pairs with e."""
        room, firsts = buffers.empty((len(index) + 1, 2), np.float32), index.starts[:-1][np.diff(index.starts) > 0]
        room.fill(UNIT)
        room[firsts[index.right[firsts] == 0], FORWARD] = 0  # NULL is never generated
        room[: index.starts[1], REVERSE] = 0
        return cls.estimate(index, room[:-1], right_words, threads=threads, room=room)

    def counts(self) -> np.ndarray:
        """Return the expected counts that t came from, float64 [slots, 2]."""
        mass = np.stack([self.mass[FORWARD][self.index.left()], self.mass[REVERSE][self.index.right]], axis=1)
        counts = self.t[:-1].astype(np.float64) * mass
        return counts if self.kept is None else counts / np.maximum(self.kept, 1e-30)[:, None]

    def in_use(self) -> np.ndarray:
        """Return a mask, bool [slots], of the pairs that have a probability in some direction."""
        return (self.t[:-1, FORWARD] > 0) | (self.t[:-1, REVERSE] > 0)

    def pruned(self, keep: np.ndarray) -> "Table":
        """Return the table with only the pairs in `keep`, bool [slots]. The others' mass goes to the next level."""
        rest = self.rest
        if (lost := self.t[:-1][~keep]).any():
            rows = self.index.left()[~keep], self.index.right[~keep]
            rest = _as_float32(*(rest[d] + np.bincount(rows[d], lost[:, d], len(rest[d])) for d in (FORWARD, REVERSE)))
        slots = np.flatnonzero(keep)
        index = PairIndex(np.searchsorted(slots, self.index.starts), self.index.right[slots])
        kept = None if self.kept is None else self.kept[slots]
        return Table(index, self.t.take(np.append(slots, len(keep)), axis=0), rest, self.mass, kept)


def _runs_of_rows(index: PairIndex) -> list[tuple[int, int]]:
    """Cut the left words into runs of about equal slots. The cuts order the sums, so only the index may decide them."""
    count = min(len(index) // _LEAST_RUN_SLOTS + 1, _MOST_RUNS)
    firsts = np.searchsorted(index.starts, np.arange(count) * len(index) // count).tolist()
    return list(itertools.pairwise([*firsts, len(index.starts) - 2]))


def _as_float32(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    return tuple(array.astype(np.float32) for array in arrays)


@kernel
def _kept_shares(counts: np.ndarray, leave_out: float) -> np.ndarray:
    """Return the share of each count, float32 [slots], that remains without the occurrence that is being explained.

    On average that is 1 - Σw² / (Σw)², over the pair's link weights w. A pair seen once keeps nothing, so a rare word
    cannot vouch for its own links and collect garbage.
    """
    kept = np.empty(len(counts), np.float32)
    for slot in range(len(counts)):
        total = counts[slot, FORWARD] / UNIT + counts[slot, REVERSE] / UNIT
        share = 1 - leave_out * (counts[slot, 2] / UNIT) / max(total * total, 1e-30)
        kept[slot] = share if share * total > _NEGLIGIBLE else 0
    return kept


@kernel
def _row_sums(
    starts: np.ndarray,
    right: np.ndarray,
    counts: np.ndarray,
    kept: np.ndarray,
    first: int,
    stop: int,
    forward: np.ndarray,
    right_words: int,
) -> np.ndarray:
    """Fill these left words' rows of forward [words, 2] with their count, and how much of it is kept.

    Return their pairs' part of the same for the right words.
    """
    reverse = np.zeros((right_words, 2))
    for word in range(first, stop):
        total = kept_total = 0.0
        for slot in range(np.uint64(starts[word]), np.uint64(starts[word + 1])):
            share, other = kept[slot] if len(kept) else 1.0, np.uint32(right[slot])
            total += counts[slot, FORWARD] / UNIT
            kept_total += counts[slot, FORWARD] / UNIT * share
            reverse[other, 0] += counts[slot, REVERSE] / UNIT
            reverse[other, 1] += counts[slot, REVERSE] / UNIT * share
        forward[word, 0], forward[word, 1] = total, kept_total
    return reverse


@kernel
def _divide(
    starts: np.ndarray,
    right: np.ndarray,
    counts: np.ndarray,
    kept: np.ndarray,
    first: int,
    stop: int,
    left_mass: np.ndarray,
    right_mass: np.ndarray,
    t: np.ndarray,
) -> None:
    """Fill these left words' rows of t [slots + 1, 2] with each pair's kept count over its row's mass.

    An empty `kept` keeps all.
    """
    for word in range(first, stop):
        mass = max(left_mass[word], 1e-30)
        for slot in range(np.uint64(starts[word]), np.uint64(starts[word + 1])):
            share = (kept[slot] if len(kept) else 1.0) / UNIT
            t[slot, FORWARD] = counts[slot, FORWARD] * share / mass
            t[slot, REVERSE] = counts[slot, REVERSE] * share / max(right_mass[np.uint32(right[slot])], 1e-30)
