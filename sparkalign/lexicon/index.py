"""The set of word pairs in a table, and each pair's slot in the arrays of probabilities and counts.

One index serves both directions. A pair's key is left << 32 | right, and slots follow key order.
"""

from functools import cached_property
from typing import Any

import numpy as np

from sparkalign.corpus.pairs import Group, Pairs
from sparkalign.kernels.bits import count_ones
from sparkalign.kernels.jit import kernel, subroutine
from sparkalign.kernels.lanes import WIDTH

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

    @cached_property
    def _bitmap(self) -> tuple[np.ndarray, np.ndarray]:
        return _build_bitmap(self.starts, self.right)

    def slots(self, group: Group, left_ids: np.ndarray, right_ids: np.ndarray) -> np.ndarray:
        """uint32 [L + 1, M + 1, WIDTH]; len(self) for padding and absent pairs. The ids map the group's to ours."""
        return _find_slots(*self._bitmap, self.right, *group[1:], left_ids, right_ids)


@kernel
def _build_bitmap(starts: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each row a bitmap over the most frequent right words, as wide as the row's size can pay for.

    A block holds 32 presence bits (low half) and the slot of its first pair (high half), so a look-up is one load and
    a bit count. Returns rows [left words, 4] (first block, blocks, first and last slot beyond them) and the blocks.
    """
    rows = np.zeros((len(starts) - 1, 4), np.int64)
    total = 0
    for word in range(len(rows)):
        size = starts[word + 1] - starts[word]
        if size > 0:
            # Frequent words get a wide bitmap even when pruning has left their rows short.
            rows[word, 1] = min(right[starts[word + 1] - 1] // 32 + 1, size + 1_000_000 // (word + 256))
        rows[word, 0] = total
        total += rows[word, 1]
    blocks = np.empty(total, np.uint64)
    for word in range(len(rows)):
        slot = starts[word]
        for block in range(rows[word, 1]):
            entry = slot << 32
            while slot < starts[word + 1] and right[slot] >> 5 == block:
                entry |= 1 << (right[slot] & 31)
                slot += 1
            blocks[rows[word, 0] + block] = entry
        rows[word, 2], rows[word, 3] = slot, starts[word + 1]
    return rows, blocks


@subroutine
def _search(right: np.ndarray, start: int, stop: int, word: int) -> int:
    size = stop - start
    while size > 1:
        half = size >> 1
        start += half * (right[np.uint64(start + half)] <= word)
        size -= half
    return start if size > 0 and right[np.uint64(start)] == word else len(right)


@kernel
def _find_slots(
    rows: np.ndarray,
    blocks: np.ndarray,
    index_right: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    left_lengths: np.ndarray,
    right_lengths: np.ndarray,
    left_ids: np.ndarray,
    right_ids: np.ndarray,
) -> np.ndarray:
    absent = len(index_right)
    slots = np.empty((len(left), len(right), WIDTH), np.uint32)
    words = np.empty((WIDTH, len(right)), np.int64)
    for j in range(len(right)):
        for lane in range(WIDTH):
            words[lane, j] = right_ids[right[j, lane]]
    for i in range(len(left)):
        for j in range(len(right)):
            for lane in range(WIDTH):
                slots[i, j, lane] = absent
        for lane in range(WIDTH):
            if i > left_lengths[lane] or left_lengths[lane] == 0:
                continue
            row = left_ids[left[i, lane]]
            first_block, width, start, stop = rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3]
            for j in range(int(right_lengths[lane]) + 1):
                word = words[lane, j]
                if word >> 5 < width:
                    block = blocks[np.uint64(first_block + (word >> 5))]
                    # Shifting drops the slot half and every later word, leaving this word's bit on top.
                    bits = block << np.uint64(63 - (word & 31))
                    slot = np.int64((block >> np.uint64(32)) + count_ones(bits)) - 1
                    present = np.int64(bits) >> 63  # all ones or none: a branch here would be unpredictable
                    slots[i, j, lane] = absent + ((slot - absent) & present)
                else:
                    slots[i, j, lane] = _search(index_right, start, stop, word)
    return slots


def cooccurring_keys(pairs: Pairs, left_words: int, right_words: int) -> np.ndarray:
    """The sorted keys of all word pairs that share a sentence pair, NULL included."""
    keys = _cooccurring_keys(*pairs.left, *pairs.right, left_words, right_words)
    keys.sort()
    return keys


@kernel
def _cooccurring_keys(
    left: np.ndarray,
    left_starts: np.ndarray,
    left_lengths: np.ndarray,
    right: np.ndarray,
    right_starts: np.ndarray,
    right_lengths: np.ndarray,
    left_words: int,
    right_words: int,
) -> np.ndarray:
    # Chain the sentences of each left word; then one small array of marks finds the word's distinct partners.
    latest = np.full(left_words, -1, np.int64)
    chain = np.empty((left_lengths.sum() + len(left_lengths), 2), np.int64)  # sentence, the word's previous entry
    entries = 0
    for pair in range(len(left_lengths)):
        for i in range(left_lengths[pair] + 1):
            word = left[left_starts[pair] + i - 1] if i > 0 else 0
            chain[entries, 0], chain[entries, 1] = pair, latest[word]
            latest[word] = entries
            entries += 1
    marks = np.full(right_words, -1, np.int32)
    keys = np.empty(1 << 16, np.int64)
    size = 0
    for word in range(left_words):
        entry = latest[word]
        if entry < 0:
            continue
        if size + right_words + 1 > len(keys):
            keys = np.concatenate((keys, np.empty(len(keys) + right_words, np.int64)))
        keys[size] = word << 32
        size += 1
        while entry >= 0:
            pair, entry = chain[entry, 0], chain[entry, 1]
            for at in range(right_starts[pair], right_starts[pair] + right_lengths[pair]):
                keys[size] = word << 32 | right[at]
                size += marks[right[at]] != word
                marks[right[at]] = word
    return keys[:size]
