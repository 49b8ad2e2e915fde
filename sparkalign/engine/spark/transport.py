"""How large values travel between the driver and the workers.

On a cluster they go as broadcasts of bounded size. Spark leaves each in a file on the executor, and its workers map
those files end to end, so they share one copy. In local mode the JVM would copy every byte several times between
processes on one machine, so there the driver writes one file itself, and Spark carries its name.
"""

import contextlib
import functools
import importlib
import os
import pickle
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from sparkalign.engine import mapped
from sparkalign.engine.spark import internals

_PAGE = 1 << 16  # a multiple of any system's
_CONTENT_AT = 2 * _PAGE  # the lead-in and the content each fill at least a page, or pickle would frame them
BROADCAST_BYTES = 242 * _PAGE  # with the lead-in, two of Spark's blocks


def _with_lead_in(lead_in: bytes, content: bytes | memoryview) -> tuple[bytes, pickle.PickleBuffer]:
    """Return a broadcast's value. Its content is pickled as bytes, straight from where it lies."""
    return lead_in, pickle.PickleBuffer(memoryview(content).toreadonly())


def _lead_in_bytes() -> int:
    """Return the size of a lead-in after which the content starts on a page of the file that PySpark writes."""
    pickled = pickle.dumps(_with_lead_in(b" " * _PAGE, b"-" * _PAGE), pickle.HIGHEST_PROTOCOL)
    return _PAGE + _CONTENT_AT - pickled.index(b"-" * _PAGE)


_LEAD_IN = _lead_in_bytes()


class BroadcastPayload(NamedTuple):
    """A value's bytes on their way to the workers, as broadcasts of bounded size."""

    name: str
    sizes: list[int]
    broadcasts: list[Any]

    @classmethod
    def send(cls, values: Sequence[Sequence[memoryview]], context: Any, threads: Executor) -> list["BroadcastPayload"]:
        """Broadcast each value's segments from `mapped.laid_out`, several broadcasts at a time on `threads`."""

        def broadcast(name: str, bundle: list[memoryview]) -> Any:
            content = bundle[0] if len(bundle[0]) == BROADCAST_BYTES else b"".join(bundle).ljust(_PAGE)
            if internals.encrypts_io(context):  # PySpark's stream to the cipher takes only bytes
                return context.broadcast((b"", bytes(content)))
            return context.broadcast(_with_lead_in(name.encode().rjust(_LEAD_IN), content))

        named = [(uuid.uuid4().hex, list(_bundles(segments))) for segments in values]
        sending = [threads.map(functools.partial(broadcast, name), bundles) for name, bundles in named]
        return [
            cls(name, [sum(map(len, bundle)) for bundle in bundles], list(sent))
            for (name, bundles), sent in zip(named, sending, strict=True)
        ]

    def memory(self) -> memoryview:
        """Return the bytes in a worker: mapped from Spark's files if possible, and otherwise copied."""
        if self._files() and all(map(self._is_aligned, self._files(), self.sizes)):
            return mapped.end_to_end(self._files(), _CONTENT_AT, self.sizes)
        memory, end = importlib.import_module("numpy").empty(sum(self.sizes), "uint8").data, 0
        for broadcast, size in zip(self.broadcasts, self.sizes, strict=True):
            memory[end : end + size] = memoryview(broadcast.value[1])[:size]
            end += size
        return memory

    def _files(self) -> list[str]:
        """Return the broadcasts' files on this machine. Encrypted broadcasts have none."""
        return [path for path in map(internals.broadcast_file, self.broadcasts) if path]

    def _is_aligned(self, path: str, size: int) -> bool:
        """Return whether a file has its content where `_lead_in_bytes` expects it: after the name and a length."""
        with open(path, "rb") as file:
            before = os.pread(file.fileno(), 2 * len(self.name), _CONTENT_AT - 2 * len(self.name))
        length = pickle.BINBYTES + max(size, _PAGE).to_bytes(4, "little")
        return self.name.encode() in before and before.endswith(length)

    def discard(self) -> None:
        """Destroy the broadcasts, from the driver."""
        for broadcast in self.broadcasts:
            broadcast.destroy()

    def clear_executor(self) -> None:
        """Delete this executor's files after `discard`. Its JVM would keep them until it collects old garbage."""
        for path in self._files():
            with contextlib.suppress(FileNotFoundError):
                os.unlink(path)


def _bundles(segments: Sequence[memoryview]) -> Iterator[list[memoryview]]:
    """Yield the segments in lists of BROADCAST_BYTES each, but for the last, cutting them where needed."""
    bundle, room = list[memoryview](), BROADCAST_BYTES
    for segment in segments:
        while len(segment) > room:
            yield [*bundle, segment[:room]]
            bundle, segment, room = [], segment[room:], BROADCAST_BYTES
        bundle.append(segment)
        room -= len(segment)
    yield bundle


class FilePayload(NamedTuple):
    """A value's bytes in a file that the driver and the workers all see, as they do in local mode."""

    name: str
    folder: Path

    @classmethod
    def send(cls, segments: Sequence[memoryview], folder: Path) -> "FilePayload":
        """Write the segments from `mapped.laid_out` to a new file in `folder`."""
        sent = cls(uuid.uuid4().hex, folder)
        with (folder / sent.name).open("wb") as file:
            file.writelines(segments)
        return sent

    def memory(self) -> memoryview:
        """Return the bytes, mapped from the file."""
        if memory := mapped.memory_of(self.folder / self.name):
            return memory
        raise OSError(f"a file in Spark's local folder {self.folder} has gone")

    def discard(self) -> None:
        """Delete the file. Memory that is mapped from it stays valid."""
        (self.folder / self.name).unlink(missing_ok=True)

    def clear_executor(self) -> None:
        """Do nothing, since the executor has no copy of its own."""


class ArtifactPayload(NamedTuple):
    """A value's bytes in a file that a Spark Connect session has put on every executor."""

    name: str

    def memory(self) -> memoryview:
        """Return the bytes in a worker, mapped from the executor's copy."""
        return FilePayload(self.name, Path(importlib.import_module("pyspark").SparkFiles.getRootDirectory())).memory()


Payload: TypeAlias = BroadcastPayload | FilePayload


def packed(result: Any, folder: Path | None) -> Any:
    """Return a task's result ready to travel: as a file in `folder` in local mode, and otherwise as it is."""
    return FilePayload.send(mapped.laid_out(result), folder) if folder else result


def taken(result: Any) -> Any:
    """Return the result that `packed` was given, and delete its file."""
    if not isinstance(result, FilePayload):
        return result
    value = mapped.loaded(result.memory())
    result.discard()
    return value
