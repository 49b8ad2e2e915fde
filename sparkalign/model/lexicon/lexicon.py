"""The translation model t and its M-step: a table of words backs off to ever shorter prefixes, and then to spelling.

Each table is a level. The papers' models are the case of one table that leaves nothing to its back-off.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.jit import kernel
from sparkalign.model.lexicon.counting import merge_sorted
from sparkalign.model.lexicon.grids import Grids, add_last_level, base_grids
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.model.lexicon.language import Language, Words
from sparkalign.model.lexicon.lookup import PADDED_LEVELS, Level, Lookup
from sparkalign.model.lexicon.table import LevelPrior, PairCounts, Table
from sparkalign.model.settings import Settings
from sparkalign.runtime.tasks import without_cache


@dataclass(frozen=True)
class Lexicon:
    """The tables of t at every level, for both directions, with the two languages whose words they hold."""

    languages: tuple[Language, ...]  # left, right
    tables: tuple[Table, ...]  # one for each level
    spelling: float
    dice: np.ndarray | None = None  # float32 [slots + 1] over the word table, for the model that needs it

    @classmethod
    def empty(cls, languages: tuple[Language, ...], spelling: float) -> "Lexicon":
        """Return a lexicon without any word pair, in which all probability comes from the base distribution."""
        sizes = zip(*(map(len, language.vocabularies) for language in languages), strict=True)
        tables = (Table.uniform(PairIndex.from_keys(np.empty(0, np.int64), left), right) for left, right in sizes)
        return cls(languages, tuple(tables), spelling)

    def __reduce__(self) -> tuple[Any, ...]:
        return without_cache(self)

    def with_word_table(self, table: Table) -> "Lexicon":
        """Return a copy with another table for level 0, the whole words."""
        return replace(self, tables=(table, *self.tables[1:]))

    def narrowed(self, index: PairIndex, slots: np.ndarray, t: np.ndarray) -> "Lexicon":
        """Return a copy whose word table has only the pairs of `index`, which are at `slots` in the present one.

        `t` is their probabilities, float32 [len(slots) + 1, 2].
        """
        dice = None if self.dice is None else np.append(self.dice[slots], np.float32(0))
        return replace(self.with_word_table(replace(self.tables[0], index=index, t=t)), dice=dice)

    def rest(self, side: int) -> list[np.ndarray]:
        """Return for each level the share, float32 [words], that this side's rows leave to the next level."""
        return [table.rest[side] for table in self.tables]

    @cached_property
    def all_words(self) -> tuple[Words, ...]:
        """Return the features of the whole left vocabulary and of the whole right one."""
        return tuple(language.all_words(self.rest(side)) for side, language in enumerate(self.languages))

    def slots(self, batch: PaddedBatch, words: tuple[Words, ...]) -> np.ndarray:
        """Return each cell's slot in the last table, which in an unpruned lexicon is the only one."""
        return self.tables[-1].index.slots(batch, words[0].ids[-1], words[1].ids[-1])

    def lookup(self, words: tuple[Words, ...]) -> Lookup:
        """Return the lexicon as kernels take it, for batches whose ids are rows of `words`."""
        levels = [Level(table.t, table.index.bitmap) for table in self.tables]
        return Lookup(words[0], words[1], float(self.spelling), (*levels, *levels[:1] * (PADDED_LEVELS - len(levels))))

    def full_grids(self, batch: PaddedBatch, slots: np.ndarray) -> Grids:
        """Return t with its back-off for every cell, where there is one table and the cells' slots are known."""
        left, right = self.all_words
        grids = base_grids(batch, left, right, float(self.spelling))
        add_last_level(grids, batch, left, right, self.tables[0].t, slots)
        return grids

    def counts_at(self, level: int, pair_counts: PairCounts) -> tuple[PairIndex, np.ndarray]:
        """Return a level's pairs and their counts, which are the word pairs' counts summed by prefix."""
        if not level:
            return pair_counts.index, pair_counts.counts
        left, right = self.languages
        keys, counts = _summed_by_prefix(pair_counts, left.ids[level], right.ids[level])
        return PairIndex.from_keys(keys, len(left.vocabularies[level])), counts

    def estimate(self, pair_counts: PairCounts, settings: Settings) -> "Lexicon":
        """Return the lexicon that the M-step makes from an E-step's counts.

        At each level, the counts are summed by prefix, any prior counts are added, and `Table.estimate` normalizes the
        rows. Then, if the counts allow it, the pairs without probability and those beyond `max_pairs` are dropped.
        """
        tables, all_counts = [], []
        room = pair_counts.room if len(self.tables) == 1 and not pair_counts.prior else None
        for level in range(len(self.tables)):
            index, counts = self.counts_at(level, pair_counts)
            smoothing: list[float | np.ndarray] = [settings.smoothing] * 2
            if pair_counts.prior:
                index, counts = _with_prior(index, counts, pair_counts.prior[level])
                smoothing = [settings.smoothing + unlisted for unlisted in pair_counts.prior[level].unlisted]
            right_words = len(self.languages[1].vocabularies[level])
            leave_out, threads = settings.leave_one_out, pair_counts.threads
            tables.append(Table.estimate(index, counts, right_words, smoothing, leave_out, threads, room))
            all_counts.append(counts)
        if pair_counts.prunable:
            kept = [table.in_use() for table in tables]
            if 0 < settings.max_pairs < sum(map(np.count_nonzero, kept)):
                kept = _strongest_pairs(self.languages, tables, all_counts, settings.max_pairs)
            tables = [table.pruned(keep) for table, keep in zip(tables, kept, strict=True)]
        return replace(self, tables=tuple(tables))


def _summed_by_prefix(pairs: PairCounts, left_ids: np.ndarray, right_ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted keys of prefix pairs, and their counts, float32 [keys, 3]. The ids give each word's prefix."""
    scale = min(1.0, 2.0**62 / max(pairs.counts.sum(dtype=np.float64), 1))  # so that no sum passes int64
    index, words = pairs.index, np.argsort(left_ids, kind="stable")
    keys, sums = _sum_prefix_rows(index.starts, index.right, pairs.counts, scale, words, left_ids, right_ids)
    order = np.argsort(keys)
    return keys[order], sums.take(order, axis=0)


@kernel
def _sum_prefix_rows(
    starts: np.ndarray,
    right: np.ndarray,
    counts: np.ndarray,
    scale: float,
    words: np.ndarray,
    left_ids: np.ndarray,
    right_ids: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return unsorted keys and their sums. `words` is ordered by prefix, so one dense row serves each in turn."""
    keys, sums = np.empty(len(right), np.int64), np.empty((len(right), 3), np.float32)
    row, is_seen = np.zeros((len(right_ids), 3), np.int64), np.zeros(len(right_ids), np.bool_)
    size = done = 0
    for at, word in enumerate(words):
        for slot in range(starts[word], starts[word + 1]):
            prefix = right_ids[right[slot]]
            if not is_seen[prefix]:
                keys[size], is_seen[prefix] = np.int64(left_ids[word]) << 32 | prefix, True
                size += 1
            for column in range(counts.shape[1]):
                row[prefix, column] += np.int64(counts[slot, column] * scale)
        if at + 1 == len(words) or left_ids[words[at + 1]] != left_ids[word]:
            for pair in range(done, size):
                prefix = keys[pair] & 0xFFFFFFFF
                is_seen[prefix] = False
                for column in range(3):
                    sums[pair, column], row[prefix, column] = row[prefix, column] / scale, 0
            done = size
    return keys[:size], sums[:size]


def _with_prior(index: PairIndex, counts: np.ndarray, prior: LevelPrior) -> tuple[PairIndex, np.ndarray]:
    """Return a level's pairs and counts with the prior counts added, which may bring new pairs."""
    keys, counts = merge_sorted(index.keys(), counts, prior.keys, prior.counts)
    return index if len(keys) == len(index) else PairIndex.from_keys(keys, len(index.starts) - 2), counts


def _strongest_pairs(
    languages: Sequence[Language], tables: Sequence[Table], counts: Sequence[np.ndarray], max_pairs: int
) -> list[np.ndarray]:
    """Return for each level a mask, bool [slots], of the pairs with the largest counts: `max_pairs` in all.

    More than that many must be in use. A pair can be looked up only if its prefixes' pair stays too. That one's count
    is at least as large, so only ties need care: they are taken a family at a time, shortest prefixes first.
    """
    strengths = [np.where(table.in_use(), counts[level][:, :2].max(axis=1), -1) for level, table in enumerate(tables)]
    least = np.partition(np.concatenate(strengths), -max_pairs)[-max_pairs]
    kept = [strength > least for strength in strengths]
    tied = [np.flatnonzero(strength == least) for strength in strengths]
    families = np.concatenate([_families(languages, level, tables[level], slots) for level, slots in enumerate(tied)])
    levels = np.repeat(np.arange(len(tables)), [len(slots) for slots in tied])
    chosen = np.lexsort((-levels, families))[: max_pairs - sum(map(np.count_nonzero, kept))]
    slots = np.concatenate(tied)[chosen]
    for level, keep in enumerate(kept):
        keep[slots[levels[chosen] == level]] = True
    return kept


def _families(languages: Sequence[Language], level: int, table: Table, slots: np.ndarray) -> np.ndarray:
    """Return each pair's family, which is the key of its shortest prefixes in the last level."""
    shortest = []
    for language, words in zip(languages, (table.index.left(), table.index.right), strict=True):
        ids = np.zeros(len(language.vocabularies[level]), np.int64)
        ids[language.ids[level]] = language.ids[-1]
        shortest.append(ids[words[slots]])
    return shortest[0] << 32 | shortest[1]
