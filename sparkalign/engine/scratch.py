"""Files that a task leaves on its own machine for later tasks. They are only a cache: any may be lost or cut short."""

import contextlib
import contextvars
import functools
import os
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from sparkalign.engine import mapped

Value = TypeVar("Value")


class Folders(NamedTuple):
    """Where a task may leave files. A folder is None where nothing may be written."""

    cache: Path | None  # lasts as long as the engine
    job: Path | None = None  # lasts as long as the job, where several workers can share it


_folders: contextvars.ContextVar[Folders] = contextvars.ContextVar("scratch")


def enter(folders: Folders) -> None:
    """Set the folders for the task that this thread is about to run. Engines call this before each task."""
    _folders.set(folders)
    # glibc keeps freed memory up to twice the largest block that it has seen. Showing it a large one stops it from
    # returning every batch's grids to the system and faulting them in again.
    np.empty(30 << 20, np.uint8)


def discard(prefix: str = "", but: str | None = None) -> None:
    """Delete the cached files whose names start with `prefix`, except those that start with `but`."""
    folder = _folders.get().cache
    for path in folder.glob(f"{prefix}*") if folder else []:
        if but is None or not path.name.startswith(but):
            path.unlink(missing_ok=True)


def _has_room(folder: Path, size: int, budget: int) -> bool:
    folder.mkdir(parents=True, exist_ok=True)
    used = 0
    for path in folder.iterdir():
        with contextlib.suppress(FileNotFoundError):  # another worker's draft
            used += path.stat().st_size
    return used + size <= budget and 4 * size < shutil.disk_usage(folder).free


def cached(name: str, compute: Callable[[], Value], budget: int) -> Value:
    """Return the value that is cached under `name`, or compute it and cache it if there is room.

    `budget` bounds the whole cache, in bytes.
    """
    if not (folder := _folders.get().cache):
        return compute()
    if memory := mapped.memory_of(folder / name):
        return mapped.loaded(memory)
    value = compute()
    segments = mapped.laid_out(value)
    with contextlib.suppress(OSError):
        if _has_room(folder, sum(map(len, segments)), budget):
            mapped.write(folder / name, segments)
    return value


def shared_in_job(name: str, compute: Callable[[], Value]) -> Value:
    """Return a value that one worker of each executor computes for this job, and that all of them map."""
    folder, compute = _folders.get().job, functools.cache(compute)
    memory = mapped.made_once(folder / name, lambda: mapped.laid_out(compute())) if folder else None
    return mapped.loaded(memory) if memory else compute()


class ArrayTape(contextlib.AbstractContextManager["ArrayTape"]):
    """A sequence of arrays that is recorded the first time it is computed and played back afterwards."""

    def __init__(self, name: str | None, size: int, budget: int) -> None:
        """Play the tape `name` or record it, if it has one. `size` estimates its bytes; `budget` bounds the cache."""
        self._reader = self._writer = None
        if not (name and (folder := _folders.get().cache)):
            return
        self._path, self._draft = folder / name, folder / f"{name}.{uuid.uuid4().hex}.draft"
        with contextlib.suppress(OSError):
            if self._path.exists():
                self._reader = self._path.open("rb", buffering=0)
            elif _has_room(folder, size, budget):
                self._writer = self._draft.open("wb", buffering=1 << 20)

    def next(self, shape: tuple[int, ...], dtype: type, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """Return the next array: from the tape if it is there, or else computed, and recorded if there is room."""
        if self._reader:
            array: np.ndarray = np.empty(shape, dtype)
            if self._reader.readinto(array.data) == array.nbytes:
                return array
            self._reader.close()
            self._reader = None
            self._path.unlink(missing_ok=True)
        array = compute()
        if self._writer:
            try:
                self._writer.write(array.data)
            except OSError:
                self._close(keep=False)
        return array

    def _close(self, keep: bool) -> None:
        writer, self._writer = self._writer, None
        with contextlib.suppress(OSError):
            if self._reader:
                self._reader.close()
            if writer:
                writer.close()
                if keep:
                    os.replace(self._draft, self._path)
        if writer:
            self._draft.unlink(missing_ok=True)

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        """Close the tape. A recording is kept only if the block ends without an error."""
        self._close(keep=error_type is None)
