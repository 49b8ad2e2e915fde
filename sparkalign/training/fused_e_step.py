"""The fused E-step of the "hmm" family: what em.py's general loop counts, in one call without the GIL."""

import numpy as np

from sparkalign.corpus.pairs import Pairs, padded_batch
from sparkalign.kernels.jit import sequence
from sparkalign.kernels.lanes import WIDTH, grown
from sparkalign.model.alignment.fused import HmmInputs, expect_both
from sparkalign.model.alignment.grid_math import agree
from sparkalign.model.lexicon.counting import add_heavy_cells
from sparkalign.model.lexicon.lookup import Lookup, lookup_grids


@sequence
def count_run(
    pairs: Pairs,
    rows: np.ndarray,
    lookup: Lookup,
    inputs: HmmInputs,
    agreement: bool,
    null_remainder: bool,
    beam: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Take the E-step on these rows, and add to the jump counts in `inputs`.

    Return entries for KeyCounts.add, and the objectives as float32 [2, rows].
    """
    entries, size = np.empty((1 << 17, 4), np.int64), 0
    objectives = np.empty((2, len(rows)), np.float32)
    for start in range(0, len(rows), WIDTH):
        batch = padded_batch(pairs, rows[start : start + WIDTH])
        grids = lookup_grids(batch, lookup)
        forward, reverse = expect_both(grids, batch, lookup, inputs)
        for lane in range(len(batch.rows)):
            objectives[0, start + lane], objectives[1, start + lane] = forward[lane], reverse[lane]
        if agreement:
            agree(grids.forward, grids.reverse, null_remainder)
        if size + grids.forward.size > len(entries):
            entries = grown(entries.ravel(), 4 * size, 4 * (2 * size + grids.forward.size)).reshape(-1, 4)
        size += add_heavy_cells(entries[size:], batch, grids.forward, grids.reverse, beam)
    return entries[:size], objectives
