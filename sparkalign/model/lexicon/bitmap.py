"""From a word pair to its slot, by bitmaps with counts.

Each row has a bitmap over the most frequent right words, as wide as the row's size can pay for. A block holds 32
presence bits (low half) and the slot of its first pair (high half), so a look-up is one load and a bit count. One last
block stands for all rarer words: a clear bit there rules a pair out, and a set one calls for a search.
"""

from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.bits import count_ones, lowest_one, prefetch
from sparkalign.kernels.gather import look_up_bitmap, place_blocks, prefetch_rows
from sparkalign.kernels.jit import kernel, leaf
from sparkalign.kernels.lanes import WIDTH


class Bitmap(NamedTuple):
    rows: np.ndarray  # int64 [left words + 1, 3]: each row's first block, last block and end slot
    blocks: np.ndarray  # int64
    right: np.ndarray  # the index's own, for the searches


def build_bitmap(starts: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its rows and its blocks."""
    sizes = np.diff(starts)
    # Frequent words get a wide bitmap even when pruning has left their rows short.
    widths = np.where(sizes > 0, sizes + 500_000 // (np.arange(len(sizes)) + 128), 0)
    if len(right):
        widths = np.minimum(widths, right[starts[1:] - 1] // 32 + 1)
    last = np.cumsum(widths + 1) - 1
    rows = np.column_stack([last - widths, last, starts[1:]])
    assert last[-1] < 1 << 32
    blocks = np.empty(last[-1] + 1, np.int64)  # from numpy, which asks for huge pages
    _fill(rows, blocks, right)
    return rows, blocks


@kernel
def _fill(rows: np.ndarray, blocks: np.ndarray, right: np.ndarray) -> None:
    slot = 0
    for word in range(len(rows)):
        first, last, stop = rows[word, 0], rows[word, 1], rows[word, 2]
        for block in range(first, last + 1):
            entry = slot << 32
            while slot < stop and min(first + (right[slot] >> 5), last) == block:
                entry |= 1 << (right[slot] & 31)
                slot += 1
            blocks[block] = entry


@leaf
def find_slot(rows: np.ndarray, blocks: np.ndarray, right: np.ndarray, row: np.uint32, word: int) -> int:
    """len(right) if the pair is absent."""
    place = min(rows[row, 0] + (word >> 5), rows[row, 1])
    block = blocks[np.uint64(place)]
    bits, start = block << 63 - (word & 31), block >> 32 & 0xFFFFFFFF
    present = bits >> 63  # all ones or none, since a branch here would be unpredictable
    if present & (place == rows[row, 1]):
        size = rows[row, 2] - start
        while size > 1:
            half = size >> 1
            start += half * (right[np.uint64(start + half)] <= word)
            size -= half
        return start if right[np.uint64(start)] == word else len(right)
    return len(right) + ((start + count_ones(bits) - 1 - len(right)) & present)


@kernel
def find_slots(bitmap: Bitmap, group: PaddedBatch, left_ids: np.ndarray, right_ids: np.ndarray) -> np.ndarray:
    """uint32 [L + 1, M + 1, WIDTH]"""
    rows, blocks, index_right, left, right = bitmap.rows, bitmap.blocks, bitmap.right, group.left, group.right
    slots = np.empty((len(left), len(right), WIDTH), np.uint32)
    ids, words = np.empty(left.shape, np.uint32), np.empty(right.shape, np.int32)
    first, last = np.empty(WIDTH, np.uint32), np.empty((len(left), WIDTH), np.uint32)
    doubts = np.empty((len(right), 2), np.int64)
    for j in range(len(right)):
        for lane in range(WIDTH):
            words[j, lane] = right_ids[right[j, lane]] if right[max(j, 1), lane] > 0 else -1
    for i in range(len(left)):
        for lane in range(WIDTH):
            ids[i, lane] = left_ids[left[i, lane]]
            prefetch(rows, ids[i, lane])
    for i in range(len(left)):  # `slots` first holds the blocks' places, so that they can be loaded a row ahead
        for lane in range(WIDTH):
            row = np.uint32(ids[i, lane] if left[max(i, 1), lane] > 0 else len(rows) - 1)  # padding: the empty row
            first[lane], last[i, lane] = rows[row, 0], rows[row, 1]
        for j in range(len(right)):
            place_blocks(slots[i], words, j, first, last[i])
    for i in range(len(left)):
        doubtful, own, own_last = 0, slots[i], last[i]
        for j in range(len(right)):
            prefetch_rows(blocks, slots, i, j)
            lanes = look_up_bitmap(blocks, own, own_last, words, j, len(index_right))
            doubts[doubtful, 0], doubts[doubtful, 1] = j, lanes
            doubtful += lanes != 0
        for doubt in range(doubtful):
            j, lanes = doubts[doubt, 0], doubts[doubt, 1]
            while lanes:
                lane = lowest_one(lanes)
                lanes &= lanes - 1
                slots[i, j, lane] = find_slot(rows, blocks, index_right, ids[i, lane], words[j, lane])
    return slots
