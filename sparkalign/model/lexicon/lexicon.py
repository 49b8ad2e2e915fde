"""The whole translation model: a table of words over tables of ever shorter prefixes, over spelling.

The papers' models are the case of one table that leaves nothing to what lies below.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.bits import prefetch
from sparkalign.kernels.jit import kernel
from sparkalign.model.lexicon.counting import merge_sorted
from sparkalign.model.lexicon.grids import Grids, add_last_level, base_grids
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.model.lexicon.language import Language, Words
from sparkalign.model.lexicon.lookup import USUAL_LEVELS, Level, Lookup
from sparkalign.model.lexicon.pruning import strongest_pairs
from sparkalign.model.lexicon.table import LevelPrior, PairCounts, Table
from sparkalign.model.settings import Settings
from sparkalign.runtime.tasks import without_cache


@dataclass(frozen=True)
class Lexicon:
    languages: tuple[Language, ...]  # left, right
    tables: tuple[Table, ...]  # one for each level
    spelling: float
    dice: np.ndarray | None = None  # float32 [slots + 1] over the word table, for the model that needs it

    @classmethod
    def empty(cls, languages: tuple[Language, ...], spelling: float) -> "Lexicon":
        sizes = zip(*(map(len, language.vocabularies) for language in languages), strict=True)
        indexes = [(PairIndex.from_keys(np.empty(0, np.int64), left), right) for left, right in sizes]
        return cls(languages, tuple(Table.uniform(*index) for index in indexes), spelling)

    def __reduce__(self) -> tuple[Any, ...]:
        return without_cache(self)

    def with_word_table(self, table: Table) -> "Lexicon":
        return replace(self, tables=(table, *self.tables[1:]))

    def narrowed(self, index: PairIndex, slots: np.ndarray) -> "Lexicon":
        """With only some of the word table's pairs: those of `index`, which have these slots in it."""
        table = self.tables[0]
        dice = None if self.dice is None else _rows(self.dice, slots)
        return replace(self.with_word_table(replace(table, index=index, t=_rows(table.t, slots))), dice=dice)

    def rest(self, side: int) -> list[np.ndarray]:
        return [table.rest[side] for table in self.tables]

    @cached_property
    def all_words(self) -> tuple[Words, ...]:
        return tuple(language.all_words(self.rest(number)) for number, language in enumerate(self.languages))

    def slots(self, group: PaddedBatch, words: tuple[Words, ...]) -> np.ndarray:
        """Each cell's slot in the last table, which in an unpruned lexicon is the only one."""
        return self.tables[-1].index.slots(group, words[0].ids[-1], words[1].ids[-1])

    def lookup(self, words: tuple[Words, ...]) -> Lookup:
        levels = [Level(table.t, table.index.bitmap) for table in self.tables]
        return Lookup(words[0], words[1], float(self.spelling), (*levels, *levels[:1] * (USUAL_LEVELS - len(levels))))

    def full_grids(self, group: PaddedBatch, slots: np.ndarray) -> Grids:
        """t for every cell, where there is one table and the cells' slots are known."""
        left, right = self.all_words
        grids = base_grids(group, left, right, float(self.spelling))
        add_last_level(grids, group, left, right, self.tables[0].t, slots)
        return grids

    def counts_at(self, level: int, found: PairCounts) -> tuple[PairIndex, np.ndarray]:
        """The counts of word pairs as those of a level's pairs."""
        if not level:
            return found.index, found.counts
        left, right = self.languages
        keys, counts = summed_by_prefix(found, left.ids[level], right.ids[level])
        return PairIndex.from_keys(keys, len(left.vocabularies[level])), counts

    def estimate(self, found: PairCounts, settings: Settings) -> "Lexicon":
        """The M-step."""
        tables, all_counts = [], []
        for level in range(len(self.tables)):
            (index, counts), smoothing = self.counts_at(level, found), list[Any]([settings.smoothing] * 2)
            if found.prior:
                index, counts = _with_prior(index, counts, found.prior[level])
                smoothing = [settings.smoothing + unlisted for unlisted in found.prior[level].unlisted]
            right_words = len(self.languages[1].vocabularies[level])
            tables.append(Table.estimate(index, counts, right_words, smoothing, settings.leave_one_out))
            all_counts.append(counts)
        if found.prunable:
            kept = [table.in_use() for table in tables]
            if 0 < settings.max_pairs < sum(map(np.count_nonzero, kept)):
                kept = strongest_pairs(self.languages, tables, all_counts, settings.max_pairs)
            tables = [table.pruned(keep) for table, keep in zip(tables, kept, strict=True)]
        return replace(self, tables=tuple(tables))


def _with_prior(index: PairIndex, counts: np.ndarray, prior: LevelPrior) -> tuple[PairIndex, np.ndarray]:
    keys, counts = merge_sorted(index.keys(), counts, prior.keys, prior.counts)
    return index if len(keys) == len(index) else PairIndex.from_keys(keys, len(index.starts) - 2), counts


def _rows(values: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """These rows of float32 values [slots + 1, ...], and the zeros for absent pairs."""
    taken = np.zeros((len(slots) + 1, *values.shape[1:]), np.float32)  # from numpy, which asks for huge pages
    _take(values.reshape(len(values), -1), slots, taken.reshape(len(taken), -1))
    return taken


@kernel
def _take(values: np.ndarray, slots: np.ndarray, taken: np.ndarray) -> None:
    for row in range(len(slots)):
        prefetch(values, slots[min(row + 32, len(slots) - 1)])
        for column in range(values.shape[1]):
            taken[row, column] = values[slots[row], column]


def summed_by_prefix(found: PairCounts, left_ids: np.ndarray, right_ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorted keys, and their counts as float32 [keys, 3]. The ids give each word's prefix."""
    scale = min(1.0, 2.0**62 / max(found.counts.sum(dtype=np.float64), 1))  # so that no sum passes int64
    index, words = found.index, np.argsort(left_ids, kind="stable")
    keys, sums = _summed(index.starts, index.right, found.counts, scale, words, left_ids, right_ids)
    order = np.argsort(keys)
    return keys[order], sums.take(order, axis=0)


@kernel
def _summed(
    starts: np.ndarray,
    right: np.ndarray,
    counts: np.ndarray,
    scale: float,
    words: np.ndarray,
    left_ids: np.ndarray,
    right_ids: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """One left prefix at a time, whose `words` come together, so that a dense row can take its sums."""
    keys, sums = np.empty(len(right), np.int64), np.empty((len(right), 3), np.float32)
    row, is_met = np.zeros((len(right_ids), 3), np.int64), np.zeros(len(right_ids), np.bool_)
    size = done = 0
    for at, word in enumerate(words):
        for slot in range(starts[word], starts[word + 1]):
            prefix = right_ids[right[slot]]
            if not is_met[prefix]:
                keys[size], is_met[prefix] = np.int64(left_ids[word]) << 32 | prefix, True
                size += 1
            for column in range(counts.shape[1]):
                row[prefix, column] += np.int64(counts[slot, column] * scale)
        if at + 1 == len(words) or left_ids[words[at + 1]] != left_ids[word]:
            for pair in range(done, size):
                prefix = keys[pair] & 0xFFFFFFFF
                is_met[prefix] = False
                for column in range(3):
                    sums[pair, column], row[prefix, column] = row[prefix, column] / scale, 0
            done = size
    return keys[:size], sums[:size]
