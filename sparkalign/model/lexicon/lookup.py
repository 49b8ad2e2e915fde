"""All levels of the lexicon for a group, in one kernel."""

from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.jit import sequence
from sparkalign.model.lexicon.bitmap import Bitmap, find_slots
from sparkalign.model.lexicon.grids import Grids, add_finer_level, add_last_level, base_grids, present_cells
from sparkalign.model.lexicon.language import Words

USUAL_LEVELS = 3  # a tuple's length is part of its type, so shorter ones are padded, to be compiled only once


class Level(NamedTuple):
    t: np.ndarray
    bitmap: Bitmap


class Lookup(NamedTuple):
    left: Words
    right: Words
    spelling: float
    levels: tuple[Level, ...]  # as many count as the words have ids


@sequence
def looked_up(group: PaddedBatch, lookup: Lookup) -> Grids:
    """t for every cell."""
    left, right, last = lookup.left, lookup.right, len(lookup.left.ids) - 1
    t, bitmap = lookup.levels[last]
    slots, grids = (
        find_slots(bitmap, group, left.ids[last], right.ids[last]),
        base_grids(group, left, right, lookup.spelling),
    )
    add_last_level(grids, group, left, right, t, slots)
    if last:
        cells = present_cells(slots, len(bitmap.right))
        for level in range(last - 1, -1, -1):
            t, bitmap = lookup.levels[level]
            cells = add_finer_level(grids, group, left, right, level, t, bitmap, cells)
    return grids
