"""Look a batch up in all levels of the lexicon, in one kernel."""

from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.jit import sequence
from sparkalign.model.lexicon.grids import Grids, add_finer_level, add_last_level, base_grids, present_cells
from sparkalign.model.lexicon.index import Bitmap, find_slots
from sparkalign.model.lexicon.language import Words

PADDED_LEVELS = 3  # a tuple's length is part of its type, so shorter ones are padded, to be compiled only once


class Level(NamedTuple):
    """One table of the lexicon as kernels take it."""

    t: np.ndarray  # float32 [slots + 1, 2]
    bitmap: Bitmap


class Lookup(NamedTuple):
    """The lexicon as kernels take it, with the features of the words that a batch's ids refer to."""

    left: Words
    right: Words
    spelling: float
    levels: tuple[Level, ...]  # any beyond len(left.ids) are padding


@sequence
def lookup_grids(batch: PaddedBatch, lookup: Lookup) -> Grids:
    """Return t for every cell of a batch, with each level's term and the back-off added up.

    p(f|e) = Σ_level weight_level(e) * t_level(f's prefix|e's prefix) * share_level(f) + the base's weight(e) * base
    """
    left, right, last = lookup.left, lookup.right, len(lookup.left.ids) - 1
    t, bitmap = lookup.levels[last]
    slots, grids = (
        find_slots(bitmap, batch, left.ids[last], right.ids[last]),
        base_grids(batch, left, right, lookup.spelling),
    )
    add_last_level(grids, batch, left, right, t, slots)
    if last:
        cells = present_cells(slots, len(bitmap.right))
        for level in range(last - 1, -1, -1):
            t, bitmap = lookup.levels[level]
            cells = add_finer_level(grids, batch, left, right, level, t, bitmap, cells)
    return grids
