"""The fused E-step of the "hmm" family: what em.py's general loop counts, in one call without the GIL.

A batch is looked up, normalized and counted while its grids are in the CPU's cache. Each way of counting has one loop.
"""

from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch, Pairs, padded_batch
from sparkalign.kernels.jit import sequence
from sparkalign.kernels.lanes import WIDTH, grown
from sparkalign.model.alignment.fused import HmmInputs, expect_both
from sparkalign.model.alignment.grid_math import agree
from sparkalign.model.lexicon.counting import add_by_slot, add_heavy_cells
from sparkalign.model.lexicon.grids import Grids, table_grids
from sparkalign.model.lexicon.index import next_slots
from sparkalign.model.lexicon.lookup import Lookup, lookup_grids


class FusedStep(NamedTuple):
    """How both loops turn t into expected links."""

    inputs: HmmInputs
    agreement: bool
    null_remainder: bool


@sequence
def count_by_slot(
    pairs: Pairs, rows: np.ndarray, run_slots: np.ndarray, t: np.ndarray, counts: np.ndarray, step: FusedStep
) -> np.ndarray:
    """Add these rows' expected links to a full table's counts, and return the objectives as float32 [2, rows]."""
    objectives = np.empty((2, len(rows)), np.float32)
    for start in range(0, len(rows), WIDTH):
        batch = padded_batch(pairs, rows[start : start + WIDTH])
        slots, run_slots = next_slots(batch, run_slots)
        grids = table_grids(batch, t, slots)
        _expect(grids, batch, step, objectives[:, start:])
        add_by_slot(counts, slots, grids.forward, grids.reverse)
    return objectives


@sequence
def count_by_key(
    pairs: Pairs, rows: np.ndarray, lookup: Lookup, beam: float, step: FusedStep
) -> tuple[np.ndarray, np.ndarray]:
    """Return these rows' likely links as entries for KeyCounts.add, and the objectives as float32 [2, rows]."""
    entries, size = np.empty((1 << 17, 4), np.int64), 0
    objectives = np.empty((2, len(rows)), np.float32)
    for start in range(0, len(rows), WIDTH):
        batch = padded_batch(pairs, rows[start : start + WIDTH])
        grids = lookup_grids(batch, lookup)
        _expect(grids, batch, step, objectives[:, start:])
        if size + grids.forward.size > len(entries):
            entries = grown(entries.ravel(), 4 * size, 4 * (2 * size + grids.forward.size)).reshape(-1, 4)
        size += add_heavy_cells(entries[size:], batch, grids.forward, grids.reverse, beam)
    return entries[:size], objectives


@sequence
def _expect(grids: Grids, batch: PaddedBatch, step: FusedStep, objectives: np.ndarray) -> None:
    """Turn t into expected links, count the jumps, and fill the first columns of objectives [2, rows]."""
    forward, reverse = expect_both(grids, batch, batch.left.view(np.int32), batch.right.view(np.int32), step.inputs)
    for lane in range(len(batch.rows)):
        objectives[0, lane], objectives[1, lane] = forward[lane], reverse[lane]
    if step.agreement:
        agree(grids.forward, grids.reverse, step.null_remainder)
