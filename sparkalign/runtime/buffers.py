"""Large arrays whose memory serves again in the next iteration. Fresh memory costs as much as a pass of the E-step."""

import ctypes
import math
import threading
import weakref
from typing import Any

import numpy as np
import pyarrow as pa

_LEAST_BYTES = 16 << 20  # malloc keeps smaller blocks by itself
_CACHE_LINE = 64


class _Pool:
    """The memory of the arrays that have been dropped since recycling began."""

    def __init__(self, purpose: Any) -> None:
        self.purpose, self.free, self._lock = purpose, list[np.ndarray](), threading.Lock()

    def take(self, size: int) -> np.ndarray:
        """Return at least so many bytes."""
        with self._lock:
            if fits := [(len(memory), at) for at, memory in enumerate(self.free) if size <= len(memory) <= 2 * size]:
                return self.free.pop(min(fits)[1])
            self.free.clear()  # so that idle memory does not lie under a new peak
        return np.empty(size + size // 4, np.uint8)  # the rest costs nothing until a larger array needs it


_pool: _Pool | None = None


def recycle_for(purpose: Any) -> None:
    """Recycle this process's arrays from now on, or stop with None. A new purpose frees what the last one kept."""
    global _pool
    if purpose is None:
        _pool = None
    elif not _pool or _pool.purpose != purpose:
        _pool = _Pool(purpose)
        release_freed_memory()


def release_freed_memory() -> None:
    """Return to the system what the last job freed, or it would lie under the next job's peak."""
    pa.default_memory_pool().release_unused()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):  # glibc's
        trim(0)


def _give_back(pool: "weakref.ref[_Pool]", memory: np.ndarray) -> None:
    if alive := pool():
        alive.free.append(memory)


def empty(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Return an uninitialized array that starts on a cache line. Its memory is reused once no view is left."""
    size, pool = math.prod(shape) * np.dtype(dtype).itemsize, _pool
    if pool and size >= _LEAST_BYTES:
        memory = pool.take(size + _CACHE_LINE)
        lent = np.frombuffer(memory.data, np.uint8)  # through a memoryview, or views would refer straight to `memory`
        weakref.finalize(lent, _give_back, weakref.ref(pool), memory)
    else:
        lent = np.empty(size + _CACHE_LINE, np.uint8)
    return lent[-lent.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(shape)


def zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Return what `empty` does, filled with 0."""
    array = empty(shape, dtype)
    array.fill(0)
    return array
