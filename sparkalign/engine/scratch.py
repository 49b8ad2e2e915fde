"""Files that a task leaves on its own machine for later tasks. They are only a cache: any may be lost or cut short."""

import contextlib
import contextvars
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

_folder: contextvars.ContextVar[Path] = contextvars.ContextVar("scratch")


def enter(folder: str) -> None:
    """Engines call this before each task."""
    _folder.set(Path(folder))
    # glibc keeps freed memory up to twice the largest block that it has seen. Showing it a large one stops it from
    # returning every group's grids to the system and faulting them in again.
    np.empty(30 << 20, np.uint8)


def discard() -> None:
    for path in _folder.get().glob("*"):
        path.unlink(missing_ok=True)


class ArrayTape:
    """A sequence of arrays that is recorded the first time it is computed and played back afterwards."""

    def __init__(self, name: str, size: int, budget: int) -> None:
        """`size` estimates the bytes to record; `budget` bounds the whole scratch folder."""
        self._path, self._draft = _folder.get() / name, _folder.get() / f"{name}.{uuid.uuid4().hex}.draft"
        self._reader = self._writer = None
        with contextlib.suppress(OSError):
            if self._path.exists():
                self._reader = self._path.open("rb", buffering=0)
            else:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                used = sum(path.stat().st_size for path in self._path.parent.iterdir())
                if used + size <= budget and 4 * size < shutil.disk_usage(self._path.parent).free:
                    self._writer = self._draft.open("wb")

    def next(self, shape: tuple[int, ...], dtype: type, compute: Callable[[], np.ndarray]) -> np.ndarray:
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

    @contextlib.contextmanager
    def running(self) -> Iterator["ArrayTape"]:
        finished = False
        try:
            yield self
            finished = True
        finally:
            self._close(keep=finished)
