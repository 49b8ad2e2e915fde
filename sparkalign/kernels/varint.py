"""Variable-length integers. Most counts are zero or small, and moving them costs more than computing them."""

import numpy as np

from sparkalign.kernels.jit import kernel


@kernel
def pack(values: np.ndarray) -> np.ndarray:
    """Non-negative int64 [n] as bytes: seven bits to a byte, low bits first, the high bit meaning "more"."""
    packed = np.empty(9 * len(values), np.uint8)
    size = np.uint64(0)
    for value in values:
        while value > 127:
            packed[size] = value & 127 | 128
            size += np.uint64(1)
            value >>= 7
        packed[size] = value
        size += np.uint64(1)
    return packed[: np.int64(size)].copy()


@kernel
def add_unpacked(packed: np.ndarray, totals: np.ndarray) -> None:
    """Add what `pack` encoded to int64 totals [n]."""
    at = np.uint64(0)
    for index in range(len(totals)):
        value = shift = 0
        more = True
        while more:
            byte = np.int64(packed[at])
            at += np.uint64(1)
            value |= (byte & 127) << shift
            shift += 7
            more = byte > 127
        totals[index] += value
