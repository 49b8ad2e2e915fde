"""Any value as one run of bytes whose arrays are used in place, so that processes can share a mapped file of it.

The layout is the number of sections and the size of each, as int64; then the pickle and its buffers, each aligned.
"""

import contextlib
import ctypes
import fcntl
import io
import mmap
import os
import pickle
import struct
import uuid
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

_ALIGNMENT = 64
_MAP_FIXED = 0x10  # which the mmap module does not offer
_mmap = ctypes.CDLL(None, use_errno=True).mmap
_mmap.restype = ctypes.c_void_p
_mmap.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_long


class _Pickler(pickle.Pickler):
    numbers: dict[int, int]

    def persistent_id(self, part: Any) -> int | None:
        """Return the number that stands for a constant, or None for an object to be pickled."""
        return self.numbers.get(id(part))


class _Unpickler(pickle.Unpickler):
    constants: Sequence[Any]

    def persistent_load(self, number: int) -> Any:
        """Return the constant that a number stands for."""
        return self.constants[number]


def laid_out(value: Any, constants: Sequence[Any] = ()) -> list[memoryview]:
    """Return a value's bytes, as segments that are views of its arrays and not copies.

    Each of the `constants` is left out, and stands as its number.
    """
    pickled, buffers = io.BytesIO(), list[pickle.PickleBuffer]()
    pickler = _Pickler(pickled, 5, buffer_callback=buffers.append)
    pickler.numbers = {id(constant): number for number, constant in enumerate(constants)}
    pickler.dump(value)
    sections = [pickled.getbuffer(), *(buffer.raw() for buffer in buffers)]
    head = memoryview(struct.pack(f"<{len(sections) + 1}q", len(sections), *map(len, sections)))
    return [
        segment for section in (head, *sections) for segment in (section, memoryview(bytes(_padding(len(section)))))
    ]


def loaded(memory: memoryview, constants: Sequence[Any] = ()) -> Any:
    """Return the value that `laid_out` laid out, given the same constants. Its arrays are views of `memory`."""
    pickled, *buffers = (memory[start:stop] for start, stop in _spans(memory))
    unpickler = _Unpickler(io.BytesIO(pickled), buffers=buffers)
    unpickler.constants = constants
    return unpickler.load()


def _padding(size: int) -> int:
    return -size % _ALIGNMENT


def _spans(memory: memoryview) -> list[tuple[int, int]]:
    """Return where each section starts and stops. Raise ValueError if some of the bytes are missing."""
    (count,), spans = struct.unpack_from("<q", memory), []
    end = 8 * (count + 1)
    for size in struct.unpack_from(f"<{count}q", memory, 8):
        start = end + _padding(end)
        spans.append((start, end := start + size))
    if not spans or end > len(memory):
        raise ValueError("the bytes are cut short")
    return spans


def write(path: Path, segments: Iterable[Any]) -> None:
    """Write the segments to a file that appears whole or not at all."""
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}.draft")
    try:
        with draft.open("wb") as file:
            file.writelines(segments)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def memory_of(path: Path) -> memoryview | None:
    """Map a file, or return None if it is gone or cut short.

    Kernels need writable arrays, so the mapping is copy-on-write.
    """
    with contextlib.suppress(OSError, ValueError, struct.error):
        memory = end_to_end([str(path)], 0, [path.stat().st_size])  # the mmap module would hold a descriptor for each
        _spans(memory)
        return memory
    return None


def end_to_end(paths: Sequence[str], offset: int, sizes: Sequence[int]) -> memoryview:
    """Map so many bytes of each file, from `offset`, into one run of memory.

    The offset and all sizes but the last must be whole pages.
    """
    memory = mmap.mmap(-1, sum(sizes), flags=mmap.MAP_PRIVATE)  # holds the addresses, and unmaps them all in the end
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    access, flags = mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_PRIVATE | _MAP_FIXED
    for path, size in zip(paths, sizes, strict=True):
        with open(path, "rb") as file:
            if os.path.getsize(path) < offset + size:
                raise OSError(f"{path} is cut short")
            if _mmap(address, size, access, flags, file.fileno(), offset) != address:
                raise OSError(ctypes.get_errno(), f"cannot map {path}")
        address += size
    return memoryview(memory)


def made_once(path: Path, segments: Callable[[], Iterable[Any]]) -> memoryview | None:
    """Map a file that the first process to come writes while the others wait. Return None if there is no room."""
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.with_name(f"{path.name}.lock").open("wb") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if memory_of(path) is None:
                write(path, segments())
            return memory_of(path)
    return None
