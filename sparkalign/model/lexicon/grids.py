"""Kernels that lay a batch's translation probabilities out as grids.

A direction's grid is float32 [generated positions + 1, given positions + 1, lanes]. Column 0 is NULL. Row 0 and all
padding are 0.
"""

from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.bits import prefetch
from sparkalign.kernels.cells import as_cells
from sparkalign.kernels.gather import gather_both, prefetch_rows
from sparkalign.kernels.jit import kernel, subroutine
from sparkalign.kernels.lanes import (
    WIDTH,
    LaneArray,
    absolute,
    as_lanes,
    every,
    larger,
    load,
    new_grid,
    positive_bits,
    where,
    zero_grid,
)
from sparkalign.model.lexicon.index import Bitmap, find_slot
from sparkalign.model.lexicon.language import Words
from sparkalign.model.lexicon.spelling import similarity

LEAST_T = 1e-25  # keeps every sum above zero, and lets a weight under gradient training recover
_UNKNOWN_SPELLING = 1.0  # the least weight of spelling for a word that training never saw
_HALF, _WIDTH = np.uint64(32), np.uint32(WIDTH)  # unsigned, so that indexing needs no check for negatives


class Grids(NamedTuple):
    """A value, such as t or a posterior, for each cell of a batch in both directions."""

    forward: np.ndarray  # [M + 1, L + 1, lanes]
    reverse: np.ndarray  # [L + 1, M + 1, lanes]


@subroutine
def new_grids(batch: PaddedBatch) -> Grids:
    """Return uninitialized grids for a batch."""
    rows, columns = len(batch.left), len(batch.right)
    return Grids(new_grid(columns, rows, batch.lanes), new_grid(rows, columns, batch.lanes))


@subroutine
def taken(values: np.ndarray, sentences: np.ndarray) -> np.ndarray:
    """Return a per-word feature, values [words], for each word of sentences [positions, WIDTH]."""
    laid_out = np.empty(sentences.shape, values.dtype)
    for position in range(len(sentences)):
        for lane in range(WIDTH):
            laid_out[position, lane] = values[sentences[position, lane]]
    return laid_out


@subroutine
def _by_position(values: np.ndarray, sentences: np.ndarray) -> LaneArray:
    return as_lanes(taken(values, sentences))


@kernel
def base_grids(batch: PaddedBatch, left_words: Words, right_words: Words, spelling: float) -> Grids:
    """Return the back-off that lies below the last table: base(generated word) + spelling * similarity.

    A word that training never saw has no other evidence, so its cells always use spelling and lean to the diagonal.
    """
    left, right = batch.left, batch.right
    grids = new_grids(batch)
    forward, reverse = as_cells(grids.forward), as_cells(grids.reverse)
    l, m = load(batch.left_lengths), load(batch.right_lengths)
    base_i, base_j = _by_position(left_words.base, left), _by_position(right_words.base, right)
    unknown_i, unknown_j = _by_position(left_words.unknown, left), _by_position(right_words.unknown, right)
    signatures_i, signatures_j = taken(left_words.signatures, left), taken(right_words.signatures, right)
    any_unknown = every(0)
    for i in range(len(left)):
        any_unknown += unknown_i[i]
    for j in range(len(right)):
        any_unknown += unknown_j[j]
    has_unknown = positive_bits(any_unknown) != 0
    similarity_row = zero_grid(1, len(right))[0]
    similarities = as_lanes(similarity_row)
    for i in range(len(left)):
        if spelling > 0 or has_unknown:
            _compare(signatures_i[i], signatures_j, similarity_row)
        for j in range(len(right)):
            weight, bonus = (i <= l) * (j <= m), spelling * similarities[j]
            if has_unknown:
                unknown = unknown_i[i] + unknown_j[j]
                bonus = where(unknown, larger(bonus, _UNKNOWN_SPELLING * similarities[j]), bonus)
                closeness = 1 - absolute((i - 0.5) / l - (j - 0.5) / m) if i > 0 and j > 0 else every(0.5)
                weight = where(unknown * weight, closeness, weight)
            forward[j, i] = weight * (base_j[j] + bonus) * (j > 0)
            reverse[i, j] = weight * (base_i[i] + bonus) * (i > 0)
    return grids


@subroutine
def _compare(word: np.ndarray, others: np.ndarray, similarities: np.ndarray) -> None:
    """Fill similarities [positions, WIDTH] by comparing one word's signature [WIDTH] with the `others`."""
    for j in range(len(others)):
        for lane in range(len(word)):
            similarities[j, lane] = similarity(word[lane], others[j, lane])


@kernel
def table_grids(batch: PaddedBatch, t: np.ndarray, slots: np.ndarray) -> Grids:
    """Return each cell's t, at least LEAST_T, from a full table with no back-off and only known words.

    `t` is float32 [slots + 1, 2], and `slots` is uint32 [L + 1, M + 1, lanes].
    """
    (rows, columns), grids = slots.shape[:2], new_grids(batch)
    forward, reverse = as_cells(grids.forward), as_cells(grids.reverse)
    left_length, right_length = load(batch.left_lengths), load(batch.right_lengths)
    for i in range(rows):
        for j in range(columns):
            prefetch_rows(t, slots, i, j)
            forward_t, reverse_t = gather_both(t, slots, i * columns + j)
            least = (i <= left_length) * (j <= right_length) * LEAST_T
            forward[j, i], reverse[i, j] = larger(forward_t, least * (j > 0)), larger(reverse_t, least * (i > 0))
    return grids


@kernel
def add_last_level(
    grids: Grids, batch: PaddedBatch, left_words: Words, right_words: Words, t: np.ndarray, slots: np.ndarray
) -> None:
    """Mix the last level's t [slots + 1, 2] into the base grids, in place, given its slots [L + 1, M + 1, lanes].

    p(f|e) = weight(e) * t(f's prefix|e's prefix) * share(f) + the base's weight(e) * base grid
    """
    forward, reverse, left, right = as_cells(grids.forward), as_cells(grids.reverse), batch.left, batch.right
    weight_i, base_i = _by_position(left_words.weights[-2], left), _by_position(left_words.weights[-1], left)
    weight_j, base_j = _by_position(right_words.weights[-2], right), _by_position(right_words.weights[-1], right)
    share_i, share_j = _by_position(left_words.shares[-1], left), _by_position(right_words.shares[-1], right)
    for i in range(len(left)):
        for j in range(len(right)):
            prefetch_rows(t, slots, i, j)
            forward_t, reverse_t = gather_both(t, slots, i * len(right) + j)
            forward[j, i] = forward_t * share_j[j] * weight_i[i] + base_i[i] * forward[j, i]
            reverse[i, j] = reverse_t * share_i[i] * weight_j[j] + base_j[j] * reverse[i, j]


@kernel
def present_cells(slots: np.ndarray, absent: int) -> np.ndarray:
    """Return the cells that have a slot, as uint64 [n], each (i * WIDTH + lane) << 32 | (j * WIDTH + lane)."""
    cells, size = np.empty(slots.size + 1, np.uint64), np.uint64(0)
    for i in range(slots.shape[0]):
        for j in range(slots.shape[1]):
            for lane in range(slots.shape[2]):
                cells[size] = (i * WIDTH + lane) << 32 | (j * WIDTH + lane)
                size += np.uint64(slots[i, j, lane] != absent)
    return cells[: np.int64(size)]


@kernel
def add_finer_level(
    grids: Grids,
    batch: PaddedBatch,
    left_words: Words,
    right_words: Words,
    level: int,
    t: np.ndarray,
    bitmap: Bitmap,
    cells: np.ndarray,
) -> np.ndarray:
    """Add one more level's term, weight(e) * t * share(f), at `cells`, and return those of them that the level holds.

    A pair can be in a level only if its prefixes are in the one below, which rules out most cells.
    """
    forward, reverse, left, right = grids.forward, grids.reverse, batch.left, batch.right
    rows, blocks, index_right = bitmap.rows, bitmap.blocks, bitmap.right
    id_i, id_j = taken(left_words.ids[level], left).ravel(), taken(right_words.ids[level], right).ravel()
    weight_i, weight_j = (
        taken(left_words.weights[level], left).ravel(),
        taken(right_words.weights[level], right).ravel(),
    )
    share_i, share_j = taken(left_words.shares[level], left).ravel(), taken(right_words.shares[level], right).ravel()
    # Several short loops, so that no load waits for an earlier cache miss.
    slots, size = np.empty(len(cells), np.uint32), np.uint64(0)
    for cell in cells:
        row = np.uint32(id_i[cell >> _HALF])
        prefetch(blocks, min(rows[row, 0] + (id_j[np.uint32(cell)] >> 5), rows[row, 1]))
    for at, cell in enumerate(cells):
        slots[at] = find_slot(rows, blocks, index_right, np.uint32(id_i[cell >> _HALF]), id_j[np.uint32(cell)])
    for at in range(len(cells)):
        cells[size], slots[size], present = cells[at], slots[at], slots[at] != len(index_right)
        size += np.uint64(present)
    for hit in range(np.int64(size)):
        prefetch(t, slots[min(hit + 16, len(slots) - 1)])
        a, b, slot = np.uint32(cells[hit] >> _HALF), np.uint32(cells[hit]), slots[hit]
        i, j, lane = a // _WIDTH, b // _WIDTH, a % _WIDTH
        forward[j, i, lane] += t[slot, 0] * share_j[b] * weight_i[a]
        reverse[i, j, lane] += t[slot, 1] * share_i[a] * weight_j[b]
    return cells[: np.int64(size)]
