"""The set of word pairs in a table, and each pair's slot in the arrays of probabilities and counts.

One index serves both directions. A pair's key is left << 32 | right, and slots follow key order.

A pair's slot is found through bitmaps with running counts.
Each row has a bitmap over the most frequent right words, as wide as the row's size can pay for. A block holds 32
presence bits (low half) and the slot of its first pair (high half), so a look-up is one load and a bit count. One last
block stands for all rarer words: a clear bit there rules a pair out, and a set one calls for a search.
"""

import threading
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sparkalign.corpus.pairs import BatchRun, PaddedBatch, Pairs, padded_batch
from sparkalign.kernels.bits import count_ones, lowest_one, prefetch
from sparkalign.kernels.gather import locate_blocks, look_up_bitmap, prefetch_rows
from sparkalign.kernels.jit import kernel, leaf, sequence, subroutine
from sparkalign.kernels.lanes import WIDTH, copy_into

_BUILDING = threading.Lock()
MAX_PAIRS = (1 << 32) - 2  # slots are uint32, and one more stands for every absent pair


class Bitmap(NamedTuple):
    """The arrays in which kernels look up the pairs of a PairIndex."""

    rows: np.ndarray  # int64 [left words + 1, 3]: each row's first block, last block and end slot
    blocks: np.ndarray  # int64 [blocks]
    right: np.ndarray  # int32 [slots]: PairIndex.right, for the searches


class Rows(NamedTuple):
    """An index's pairs by their left word, or by their right word. `row_slots` gives their slots."""

    starts: np.ndarray  # int64 [at least words + 1]
    others: np.ndarray  # int32 [slots]: each pair's other word
    cursors: np.ndarray  # by right word, int64 [left words]: the next slot of each, which `row_slots` moves; else empty


class PairIndex:
    """A sorted set of word pairs, in compressed sparse rows with a row for each left word."""

    def __init__(self, starts: np.ndarray, right: np.ndarray) -> None:
        self.starts = starts  # int64 [left words + 2]: each left word's first slot; the last row is the unknown word's
        self.right = right  # int32 [slots]

    @classmethod
    def from_keys(cls, keys: np.ndarray, left_words: int) -> "PairIndex":
        """Return the index of sorted, distinct keys, for a left vocabulary of `left_words` words."""
        return cls(np.searchsorted(keys, np.arange(left_words + 2) << 32), keys.astype(np.int32))

    def __len__(self) -> int:
        return len(self.right)

    def __reduce__(self) -> tuple[Any, ...]:
        return PairIndex, (self.starts, self.right)

    def left(self, first: int = 0, stop: int | None = None) -> np.ndarray:
        """Return the left word of each pair, or of those in these slots, as int32."""
        starts = np.clip(self.starts, first, stop)
        return np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))

    def keys(self, first: int = 0, stop: int | None = None) -> np.ndarray:
        """Return the key of each pair, or of those in these slots, as ascending int64."""
        keys = np.repeat(np.arange(len(self.starts) - 1) << 32, np.diff(np.clip(self.starts, first, stop)))
        keys |= self.right[first:stop]
        return keys

    def transposed(self, right_words: int) -> "PairIndex":
        """Return the index of the same pairs with left and right exchanged."""
        columns, left = np.zeros(right_words + 2, np.int64), np.empty(len(self), np.int32)
        _by_right_word(self.starts, self.right, columns, left)
        return PairIndex(columns, left)

    def slots_in(self, larger: "PairIndex") -> np.ndarray:
        """Return the slots, uint32 [len(self)], that these pairs have in an index that holds them all."""
        return _slots_in(self.starts, self.right, larger.starts, larger.right)

    def find(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Return the slot of each pair of ids, or len(self) for one that is absent."""
        return _find(self.bitmap, left, right)

    @cached_property
    def bitmap(self) -> Bitmap:
        """Return the bitmap for look-ups. It is built at first use, and is not pickled."""
        rows, blocks = _build_bitmap(self.starts, self.right)
        return Bitmap(rows, blocks, self.right)

    def take_bitmap_from(self, source: Callable[[Callable[[], Any]], Any]) -> None:
        """Get the bitmap from `source`, which is given a function that builds it and may return an existing copy."""
        with _BUILDING:  # or every thread would build its own
            if "bitmap" not in vars(self):
                rows, blocks = source(lambda: _build_bitmap(self.starts, self.right))
                self.bitmap = Bitmap(rows, blocks, self.right)

    def slots(self, batch: PaddedBatch, left_ids: np.ndarray, right_ids: np.ndarray) -> np.ndarray:
        """Return each cell's slot, uint32 [L + 1, M + 1, lanes], or len(self) for padding and absent pairs.

        `left_ids` and `right_ids` map the batch's ids to this index's.
        """
        return find_slots(self.bitmap, batch, left_ids, right_ids)


def _build_bitmap(starts: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Bitmap.rows and Bitmap.blocks for the `starts` and `right` of a PairIndex."""
    sizes = np.diff(starts)
    # Frequent words get a wide bitmap even when pruning has left their rows short.
    widths = np.where(sizes > 0, sizes + 500_000 // (np.arange(len(sizes)) + 128), 0)
    if len(right):
        widths = np.minimum(widths, right[starts[1:] - 1] // 32 + 1)
    last = np.cumsum(widths + 1) - 1
    rows = np.column_stack([last - widths, last, starts[1:]])
    assert last[-1] < 1 << 32
    blocks = np.empty(last[-1] + 1, np.int64)  # from numpy, which asks for huge pages
    _fill_blocks(rows, blocks, right)
    return rows, blocks


@kernel
def _fill_blocks(rows: np.ndarray, blocks: np.ndarray, right: np.ndarray) -> None:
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
    """Return the slot of left word `row` with right word `word`, or len(right) if the pair is absent."""
    block_index = min(rows[row, 0] + (word >> 5), rows[row, 1])
    block = blocks[np.uint64(block_index)]
    bits, start = block << 63 - (word & 31), block >> 32 & 0xFFFFFFFF
    present = bits >> 63  # all ones or none, since a branch here would be unpredictable
    if present & (block_index == rows[row, 1]):
        size = rows[row, 2] - start
        while size > 1:
            half = size >> 1
            start += half * (right[np.uint64(start + half)] <= word)
            size -= half
        return start if right[np.uint64(start)] == word else len(right)
    return len(right) + ((start + count_ones(bits) - 1 - len(right)) & present)


@kernel
def find_slots(bitmap: Bitmap, batch: PaddedBatch, left_ids: np.ndarray, right_ids: np.ndarray) -> np.ndarray:
    """Return each cell's slot, uint32 [L + 1, M + 1, lanes]. Padding and absent pairs get len(bitmap.right).

    `left_ids` and `right_ids` map the batch's ids to the index's.
    """
    rows, blocks, index_right, left, right = bitmap.rows, bitmap.blocks, bitmap.right, batch.left, batch.right
    slots = np.empty((len(left), len(right), batch.lanes), np.uint32)
    if batch.lanes < WIDTH:
        _find_one_by_one(slots, bitmap, batch, left_ids, right_ids)
        return slots
    ids, words = np.empty(left.shape, np.uint32), np.empty(right.shape, np.int32)
    first, last = np.empty(WIDTH, np.uint32), np.empty((len(left), WIDTH), np.uint32)
    searches = np.empty((len(right), 2), np.int64)
    for j in range(len(right)):
        for lane in range(WIDTH):
            words[j, lane] = right_ids[right[j, lane]] if right[max(j, 1), lane] > 0 else -1
    for i in range(len(left)):
        for lane in range(WIDTH):
            ids[i, lane] = left_ids[left[i, lane]]
            prefetch(rows, ids[i, lane])
    for i in range(len(left)):  # `slots` first holds the blocks' indexes, so that they can be loaded a row ahead
        for lane in range(WIDTH):
            row = np.uint32(ids[i, lane] if left[max(i, 1), lane] > 0 else len(rows) - 1)  # padding: the empty row
            first[lane], last[i, lane] = rows[row, 0], rows[row, 1]
        for j in range(len(right)):
            locate_blocks(slots[i], words, j, first, last[i])
    for i in range(len(left)):
        search_count, row_slots, row_last = 0, slots[i], last[i]
        for j in range(len(right)):
            prefetch_rows(blocks, slots, i, j)
            lanes = look_up_bitmap(blocks, row_slots, row_last, words, j, len(index_right))
            searches[search_count, 0], searches[search_count, 1] = j, lanes
            search_count += lanes != 0
        for search in range(search_count):
            j, lanes = searches[search, 0], searches[search, 1]
            while lanes:
                lane = lowest_one(lanes)
                lanes &= lanes - 1
                slots[i, j, lane] = find_slot(rows, blocks, index_right, ids[i, lane], words[j, lane])
    return slots


@sequence
def find_run_slots(
    bitmap: Bitmap, pairs: Pairs, run: BatchRun, left_ids: np.ndarray, right_ids: np.ndarray
) -> np.ndarray:
    """Return what `find_slots` gives for each batch of a run, one after another, as uint32 [stored cells]."""
    slots, at = np.empty(run.stored_cells, np.uint32), 0
    for start in range(0, len(run.rows), WIDTH):
        batch = padded_batch(pairs, run.rows[start : start + WIDTH])
        at += copy_into(slots[at:], find_slots(bitmap, batch, left_ids, right_ids).ravel())
    return slots


def batches_with_slots(pairs: Pairs, run: BatchRun, run_slots: np.ndarray) -> Iterator[tuple[PaddedBatch, np.ndarray]]:
    """Yield each batch of a run with its part of `find_run_slots`."""
    for batch in run.batches(pairs):
        slots, run_slots = next_slots(batch, run_slots)
        yield batch, slots


@kernel
def next_slots(batch: PaddedBatch, run_slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the batch's slots [L + 1, M + 1, lanes], which come first in `run_slots`, and the rest of those."""
    rows, columns = len(batch.left), len(batch.right)
    size = rows * columns * batch.lanes
    return run_slots[:size].reshape(rows, columns, batch.lanes), run_slots[size:]


@subroutine
def _find_one_by_one(
    slots: np.ndarray, bitmap: Bitmap, batch: PaddedBatch, left_ids: np.ndarray, right_ids: np.ndarray
) -> None:
    rows, blocks, index_right, left, right = bitmap.rows, bitmap.blocks, bitmap.right, batch.left, batch.right
    for i in range(len(left)):
        for lane in range(batch.lanes):
            row = np.uint32(left_ids[left[i, lane]] if left[max(i, 1), lane] > 0 else len(rows) - 1)
            for j in range(len(right)):
                slot = find_slot(rows, blocks, index_right, row, right_ids[right[j, lane]])
                slots[i, j, lane] = slot if right[max(j, 1), lane] > 0 else len(index_right)


@kernel
def _find(bitmap: Bitmap, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    slots = np.empty(len(left), np.uint32)
    for pair in range(len(left)):
        slots[pair] = find_slot(bitmap.rows, bitmap.blocks, bitmap.right, np.uint32(left[pair]), right[pair])
    return slots


@kernel
def _slots_in(starts: np.ndarray, right: np.ndarray, larger_starts: np.ndarray, larger_right: np.ndarray) -> np.ndarray:
    slots = np.empty(len(right), np.uint32)
    for word in range(len(starts) - 2):
        at, stop = larger_starts[word], larger_starts[word + 1]
        for slot in range(starts[word], starts[word + 1]):
            step = 1  # gallop and come back, so that a short row in a long one costs its own length
            while at + step < stop and larger_right[at + step] <= right[slot]:
                at, step = at + step, 2 * step
            while step > 1:
                step >>= 1
                at += step * (larger_right[min(at + step, stop - 1)] <= right[slot] and at + step < stop)
            slots[slot] = at
    return slots


@kernel
def _by_right_word(starts: np.ndarray, right: np.ndarray, columns: np.ndarray, left: np.ndarray) -> None:
    """Fill `left` by a counting sort. `columns` is zeros with an entry to spare, and ends as each column's start."""
    for word in right:
        columns[np.uint32(word + 2)] += 1
    for word in range(2, len(columns)):
        columns[word] += columns[word - 1]
    for word in range(len(starts) - 2):
        for other in right[starts[word] : starts[word + 1]]:
            left[np.uint64(columns[np.uint32(other + 1)])] = word
            columns[np.uint32(other + 1)] += 1


@leaf
def row_slots(rows: Rows, word: int, slots: np.ndarray) -> None:
    """Write the slots of one word's pairs to the start of `slots`. Every word must come once, in order."""
    start, others, cursors = rows.starts[word], rows.others, rows.cursors
    for at in range(rows.starts[word + 1] - start):
        if len(cursors):
            other = np.uint32(others[np.uint64(start + at)])
            slots[at] = cursors[other]
            cursors[other] += 1
        else:
            slots[at] = start + at
