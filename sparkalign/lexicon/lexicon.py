"""The whole translation model: a table of words over tables of ever shorter prefixes, over spelling.

The papers' models are the case of one table that leaves nothing to what lies below.
"""

from dataclasses import dataclass, replace

import numpy as np

from sparkalign.corpus.pairs import Group
from sparkalign.kernels.jit import kernel
from sparkalign.lexicon.counting import KeyCounter
from sparkalign.lexicon.grids import add_finer_level, add_last_level, base_grids, present_cells
from sparkalign.lexicon.index import PairIndex
from sparkalign.lexicon.side import Side, Words
from sparkalign.lexicon.table import Table
from sparkalign.settings import Settings


@dataclass(frozen=True)
class Lexicon:
    sides: tuple[Side, ...]  # left, right
    tables: tuple[Table, ...]  # one for each level
    spelling: float
    dice: np.ndarray | None = None  # float32 [slots + 1] over the word table, for the model that needs it

    @classmethod
    def empty(cls, sides: tuple[Side, ...], spelling: float) -> "Lexicon":
        sizes = zip(*(map(len, side.vocabularies) for side in sides), strict=True)
        indexes = [(PairIndex.from_keys(np.empty(0, np.int64), left), right) for left, right in sizes]
        return cls(sides, tuple(Table.uniform(*index) for index in indexes), spelling)

    def with_word_table(self, table: Table) -> "Lexicon":
        return replace(self, tables=(table, *self.tables[1:]))

    def rest(self, side: int) -> list[np.ndarray]:
        return [table.rest[side] for table in self.tables]

    def all_words(self) -> tuple[Words, ...]:
        return tuple(side.all_words(self.rest(number)) for number, side in enumerate(self.sides))

    def slots(self, group: Group, words: tuple[Words, ...]) -> np.ndarray:
        """Each cell's slot in the last table, which in an unpruned lexicon is the only one."""
        return self.tables[-1].index.slots(group, words[0].ids[-1], words[1].ids[-1])

    def grids(self, group: Group, words: tuple[Words, ...], slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """t for every cell: forward [M + 1, L + 1, WIDTH] and reverse [L + 1, M + 1, WIDTH]."""
        (left, right), sentences = words, (group.left, group.right)
        grids = base_grids(*group[1:], *left[3:], *right[3:], self.spelling)
        add_last_level(
            *grids, self.tables[-1].t, slots, *sentences, left.weights, left.shares, right.weights, right.shares
        )
        if len(self.tables) > 1:
            cells = present_cells(slots, len(self.tables[-1].index))
            for level in reversed(range(len(self.tables) - 1)):
                t, index = self.tables[level].t, self.tables[level].index
                cells = add_finer_level(
                    *grids, cells, level, t, *index.bitmap, index.right, *sentences, *left[:3], *right[:3]
                )
        return grids

    def estimate(self, index: PairIndex, counts: np.ndarray, settings: Settings) -> "Lexicon":
        """The M-step, from the word pairs' fixed-point counts [slots, 2 or 3]."""
        left, right = self.sides
        tables = []
        for level in range(len(self.tables)):
            level_index, level_counts = index, counts
            if level:
                counter = KeyCounter(len(index) // 2)
                counter.add(_by_prefix(index.starts, index.right, counts, left.ids[level], right.ids[level]))
                keys, level_counts = counter.sorted()
                level_index = PairIndex.from_keys(keys, len(left.vocabularies[level]))
            right_words = len(right.vocabularies[level])
            table = Table.estimate(level_index, level_counts, right_words, settings.smoothing, settings.leave_one_out)
            tables.append(table.pruned(settings.max_pairs) if settings.prunes else table)
        return replace(self, tables=tuple(tables))


@kernel
def _by_prefix(
    starts: np.ndarray, right: np.ndarray, counts: np.ndarray, left_ids: np.ndarray, right_ids: np.ndarray
) -> np.ndarray:
    entries = np.zeros((len(right), 4), np.int64)
    for word in range(len(starts) - 2):
        for slot in range(starts[word], starts[word + 1]):
            entries[slot, 0] = np.int64(left_ids[word]) << 32 | right_ids[right[slot]]
            for column in range(counts.shape[1]):
                entries[slot, column + 1] = counts[slot, column]
    return entries
