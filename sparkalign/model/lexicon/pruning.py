"""Which pairs stay when all levels of the lexicon together may hold only so many."""

from collections.abc import Sequence

import numpy as np

from sparkalign.model.lexicon.language import Language
from sparkalign.model.lexicon.table import Table


def strongest_pairs(
    languages: Sequence[Language], tables: Sequence[Table], counts: Sequence[np.ndarray], most: int
) -> list[np.ndarray]:
    """For each level, bool [slots], marking `most` pairs in all. There must be more than that in use.

    A pair can be looked up only if its prefixes' pair stays too. That one's count is at least as large, so only ties
    need care: they are taken a family at a time, shortest prefixes first.
    """
    strengths = [
        np.where(table.in_use(), own[:, :2].max(axis=1), -1) for table, own in zip(tables, counts, strict=True)
    ]
    least = np.partition(np.concatenate(strengths), -most)[-most]
    kept, tied = [own > least for own in strengths], [np.flatnonzero(own == least) for own in strengths]
    families = np.concatenate([_families(languages, level, tables[level], slots) for level, slots in enumerate(tied)])
    levels = np.repeat(np.arange(len(tables)), [len(slots) for slots in tied])
    taken = np.lexsort((-levels, families))[: most - sum(map(np.count_nonzero, kept))]
    slots = np.concatenate(tied)[taken]
    for level, keep in enumerate(kept):
        keep[slots[levels[taken] == level]] = True
    return kept


def _families(languages: Sequence[Language], level: int, table: Table, slots: np.ndarray) -> np.ndarray:
    """The key, in the last level, of each of these pairs' shortest prefixes."""
    shortest = []
    for language, words in zip(languages, (table.index.left(), table.index.right), strict=True):
        ids = np.zeros(len(language.vocabularies[level]), np.int64)
        ids[language.ids[level]] = language.ids[-1]
        shortest.append(ids[words[slots]])
    return shortest[0] << 32 | shortest[1]
