"""Counts in as few bytes as they need. Most are small, and moving them costs more than computing them.

The packed form is each value's length in bytes, four bits to a value, and then the values' bytes, lowest first.
"""

from typing import Any

import numpy as np

from sparkalign.kernels.bits import leading_zeros, load_word, prefetch, store_word
from sparkalign.kernels.jit import kernel, leaf

_AHEAD = 16  # rows by which a prefetch leads
_CARRY = float(1 << 63)
_BELOW_CARRY = (1 << 63) - 1


def pack(values: np.ndarray) -> np.ndarray:
    """Return non-negative int64 [n] in the packed form, as uint8."""
    room = np.empty(9 * len(values) + 8, np.uint8)
    if (size := _pack(values, room)) < 0:
        raise OverflowError("a value is negative")
    return room[: size + 8].copy()  # words are read and written whole, so eight bytes must follow


def pack_ascending(values: np.ndarray, origin: int) -> np.ndarray:
    """Pack distinct ascending values from `origin` up, as the gaps between them."""
    return pack(_gaps(values, origin))


@kernel
def _gaps(values: np.ndarray, origin: int) -> np.ndarray:
    gaps = np.empty(len(values), np.int64)
    for index in range(len(values)):
        gaps[index] = values[index] - origin
        origin = values[index] + 1
    return gaps


@leaf
def _stored(packed: np.ndarray, at: int, value: int) -> int:
    """Write a value at byte `at`, and return its length in bytes."""
    store_word(packed, at, value)
    return (71 - leading_zeros(value)) >> 3


@kernel
def _pack(values: np.ndarray, packed: np.ndarray) -> int:
    """Fill `packed`, and return the bytes used, or -1 if a value is negative."""
    at, signs = (len(values) + 1) // 2, 0
    for index in range(np.uint64(len(values) // 2)):
        first, second = values[index + index], values[index + index + np.uint64(1)]
        length = _stored(packed, at, first)
        next_length = _stored(packed, at + length, second)
        packed[index] = next_length << 4 | length
        at, signs = at + length + next_length, signs | first | second
    if len(values) & 1:
        packed[len(values) // 2] = length = _stored(packed, at, values[-1])
        at, signs = at + length, signs | values[-1]
    return at if signs >= 0 else -1


@leaf
def _unpacked(packed: np.ndarray, index: Any, at: int) -> tuple[Any, Any]:
    """Return the value with this index, whose bytes start at `at`, and where the next one's start."""
    length = np.int64(packed[np.uint64(index >> 1)]) >> 4 * (index & 1) & 15
    return load_word(packed, at) & ~(-1 << 4 * length << 4 * length), at + length


@kernel
def unpack_ascending(packed: np.ndarray, size: int) -> np.ndarray:
    """Return the `size` values that `pack_ascending` packed, less their origin, as int64 [size]."""
    values, at, value = np.empty(size, np.int64), (size + 1) // 2, -1
    for index in range(size):
        gap, at = _unpacked(packed, index, at)
        values[index] = value = value + gap + 1
    return values


@kernel
def add_unpacked(
    packed: np.ndarray, rows: np.ndarray, sums: np.ndarray, carries: np.ndarray, columns: tuple[int, ...]
) -> None:
    """Add packed values [n, columns] to the rows [n] of int64 sums. Each 2^63 goes to the same cell of `carries`.

    Only the length of `columns` counts. It is part of a tuple's type, so the inner loop is unrolled.
    """
    at, last = (len(rows) * len(columns) + 1) // 2, len(rows) - 1
    for entry in range(len(rows)):
        prefetch(sums, rows[np.uint64(min(entry + _AHEAD, last))])
        row = np.uint64(rows[np.uint64(entry)])
        for column in range(np.uint64(len(columns))):
            value, at = _unpacked(packed, entry * len(columns) + np.int64(column), at)
            total = np.uint64(sums[row, column]) + np.uint64(value)
            sums[row, column] = total & np.uint64(_BELOW_CARRY)
            if total > np.uint64(_BELOW_CARRY):
                carries[row, column] += 1


@kernel
def rounded(sums: np.ndarray, carries: np.ndarray, totals: np.ndarray) -> None:
    """Set float totals to carries * 2^63 + sums; all three are [n]."""
    for index in range(len(sums)):
        totals[index] = carries[index] * _CARRY + sums[index]
