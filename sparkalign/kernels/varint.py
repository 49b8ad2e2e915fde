"""Counts in as few bytes as they need. Most are zero or small, and moving them costs more than computing them.

The packed form is each value's length in bytes, four bits to a value, and then the values' bytes, lowest first.
"""

import numpy as np

from sparkalign.kernels.bits import leading_zeros, load_word, store_word
from sparkalign.kernels.jit import kernel


def pack(values: np.ndarray) -> np.ndarray:
    """Non-negative int64 [n] as uint8."""
    room = np.empty(9 * len(values) + 8, np.uint8)
    return room[: _pack(values, room) + 8].copy()  # words are read and written whole, so eight bytes must follow


@kernel
def _pack(values: np.ndarray, packed: np.ndarray) -> int:
    at, lengths = (len(values) + 1) // 2, 0
    for index in range(len(values)):
        length = (71 - leading_zeros(values[index])) >> 3
        lengths = length << 4 | lengths >> 4 if index & 1 else length << 4
        packed[index >> 1] = lengths if index & 1 else length
        store_word(packed, at, values[index])
        at += length
    return at


@kernel
def add_unpacked(packed: np.ndarray, totals: np.ndarray) -> None:
    """Add what `pack` encoded to int64 totals [n]."""
    at = np.int64((len(totals) + 1) // 2)
    for index in range(len(totals)):
        length = np.int64(packed[index >> 1]) >> 4 * (index & 1) & 15
        totals[index] += load_word(packed, at) & ~(-1 << 4 * length << 4 * length)
        at += length
