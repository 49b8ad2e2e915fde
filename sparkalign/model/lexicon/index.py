"""The set of word pairs in a table, and each pair's slot in the arrays of probabilities and counts.

One index serves both directions. A pair's key is left << 32 | right, and slots follow key order.
"""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch, Pairs
from sparkalign.kernels.bits import lowest_one, prefetch
from sparkalign.kernels.jit import kernel
from sparkalign.model.lexicon.bitmap import Bitmap, build_bitmap, find_slot, find_slots

_BUILDING = threading.Lock()
MAX_PAIRS = (1 << 32) - 2  # slots are uint32, and one more stands for every absent pair


class PairIndex:
    def __init__(self, starts: np.ndarray, right: np.ndarray) -> None:
        self.starts = starts  # int64 [left words + 2]: each left word's first slot; the last row is the unknown word's
        self.right = right  # int32 [slots]

    @classmethod
    def from_keys(cls, keys: np.ndarray, left_words: int) -> "PairIndex":
        return cls(np.searchsorted(keys, np.arange(left_words + 2) << 32), keys.astype(np.int32))

    def __len__(self) -> int:
        return len(self.right)

    def __reduce__(self) -> tuple[Any, ...]:
        return PairIndex, (self.starts, self.right)

    def left(self) -> np.ndarray:
        """int32 [slots]"""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def keys(self) -> np.ndarray:
        return self.left().astype(np.int64) << 32 | self.right

    def slots_in(self, larger: "PairIndex") -> np.ndarray:
        """uint32 [slots]: where our pairs are in an index that has them all."""
        return _slots_in(self.starts, self.right, larger.starts, larger.right)

    def find(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Return the slot of each pair of ids, or len(self) for one that is absent."""
        return _find(self.bitmap, left, right)

    @cached_property
    def bitmap(self) -> Bitmap:
        rows, blocks = build_bitmap(self.starts, self.right)
        return Bitmap(rows, blocks, self.right)

    def take_bitmap_from(self, source: Callable[[Callable[[], Any]], Any]) -> None:
        """`source` is given a function that builds the bitmap, and may return a copy that it has already."""
        with _BUILDING:  # or every thread would build its own
            if "bitmap" not in vars(self):
                rows, blocks = source(lambda: build_bitmap(self.starts, self.right))
                self.bitmap = Bitmap(rows, blocks, self.right)

    def slots(self, group: PaddedBatch, left_ids: np.ndarray, right_ids: np.ndarray) -> np.ndarray:
        """uint32 [L + 1, M + 1, WIDTH]; len(self) for padding and absent pairs. The ids map the group's to ours."""
        return find_slots(self.bitmap, group, left_ids, right_ids)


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
def cooccurring_keys(pairs: Pairs, left_words: int, right_words: int) -> np.ndarray:
    """The sorted keys of all word pairs that share a sentence pair, NULL included."""
    left, left_starts, left_lengths = pairs.left.words, pairs.left.starts, pairs.left.lengths
    right, right_starts, right_lengths = pairs.right.words, pairs.right.starts, pairs.right.lengths
    # Chain the sentences of each left word; then one small set of bits gives the word's distinct partners, in order.
    latest = np.full(left_words, -1, np.int64)
    chain = np.empty((left_lengths.sum() + len(left_lengths), 2), np.int64)  # sentence, the word's previous entry
    entries = 0
    for pair in range(len(left_lengths)):
        for i in range(left_lengths[pair] + 1):
            word = left[left_starts[pair] + i - 1] if i > 0 else 0
            chain[entries, 0], chain[entries, 1] = pair, latest[word]
            latest[word] = entries
            entries += 1
    partners = np.zeros(right_words // 64 + 1, np.int64)
    keys, size = np.empty(1 << 20, np.int64), 0
    for word in range(left_words):
        entry = latest[word]
        if entry < 0:
            continue
        partners[0] = 1  # NULL
        while entry >= 0:
            pair, entry = chain[entry, 0], chain[entry, 1]
            prefetch(right, right_starts[chain[max(entry, 0), 0]])
            for at in range(right_starts[pair], right_starts[pair] + right_lengths[pair]):
                other = np.uint32(right[np.uint64(at)])
                partners[other >> np.uint32(6)] |= 1 << (other & 63)
        if size + right_words > len(keys):
            keys = np.concatenate((keys, np.empty(len(keys) + right_words, np.int64)))
        for block in range(len(partners)):
            while partners[block]:
                keys[size] = word << 32 | block * 64 + lowest_one(partners[block])
                partners[block] &= partners[block] - 1
                size += 1
    return keys[:size]
