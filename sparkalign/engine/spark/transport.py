"""How large values travel between the driver and the workers.

On a cluster they go as broadcasts of bounded size. Spark leaves each in a file on the executor, and its workers map
those files end to end, so they share one copy. In local mode the JVM would copy every byte several times between
processes on one machine, so there the driver writes one file itself, and Spark carries its name.
"""

import contextlib
import importlib
import os
import pickle
import uuid
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple

from sparkalign.engine import mapped
from sparkalign.engine.interface import Blocks, Label

_PAGE = 1 << 16  # a multiple of any system's
BROADCAST_BYTES = 244 * _PAGE  # two of Spark's blocks
# A broadcast is a lead-in and then its bytes, which so start on a page of the file in which PySpark pickles them.
_LEAD_IN = _PAGE - pickle.dumps(b"-" * _PAGE, pickle.HIGHEST_PROTOCOL).index(b"-")


class Broadcasted(NamedTuple):
    name: str
    sizes: list[int]
    broadcasts: list[Any]

    @classmethod
    def send(cls, pieces: Sequence[memoryview], context: Any, threads: Executor) -> "Broadcasted":
        name, bundles = uuid.uuid4().hex, list(_bundles(pieces))
        lead_in = name.encode().rjust(_LEAD_IN)
        sent = threads.map(lambda bundle: context.broadcast(b"".join([lead_in, *bundle])), bundles)
        return cls(name, [sum(map(len, bundle)) for bundle in bundles], list(sent))

    def memory(self) -> memoryview:
        if self._files() and all(map(self._is_aligned, self._files())):
            return mapped.end_to_end(self._files(), _PAGE, self.sizes)
        memory, end = importlib.import_module("numpy").empty(sum(self.sizes), "uint8").data, 0
        for broadcast, size in zip(self.broadcasts, self.sizes, strict=True):
            memory[end : end + size] = memoryview(broadcast.value)[_LEAD_IN:]
            end += size
        return memory

    def _files(self) -> list[str]:
        """Encrypted broadcasts have none."""
        return [broadcast._path for broadcast in self.broadcasts if getattr(broadcast, "_path", None)]

    def _is_aligned(self, path: str) -> bool:
        with open(path, "rb") as file:
            return os.pread(file.fileno(), len(self.name), _PAGE - len(self.name)) == self.name.encode()

    def discard(self) -> None:
        for broadcast in self.broadcasts:
            broadcast.destroy()

    def clear_executor(self) -> None:
        """After `discard`. The executor's JVM would keep the files until it next collects old garbage."""
        for path in self._files():
            with contextlib.suppress(FileNotFoundError):
                os.unlink(path)


def _bundles(pieces: Sequence[memoryview]) -> Iterator[list[memoryview]]:
    bundle, room = list[memoryview](), BROADCAST_BYTES
    for piece in pieces:
        while len(piece) > room:
            yield [*bundle, piece[:room]]
            bundle, piece, room = [], piece[room:], BROADCAST_BYTES
        bundle.append(piece)
        room -= len(piece)
    yield bundle


class Filed(NamedTuple):
    name: str
    folder: Path

    @classmethod
    def send(cls, pieces: Sequence[memoryview], folder: Path) -> "Filed":
        sent = cls(uuid.uuid4().hex, folder)
        with (folder / sent.name).open("wb") as file:
            file.writelines(pieces)
        return sent

    def memory(self) -> memoryview:
        if memory := mapped.memory_of(self.folder / self.name):
            return memory
        raise OSError(f"a file in Spark's local folder {self.folder} has gone")

    def discard(self) -> None:
        (self.folder / self.name).unlink(missing_ok=True)

    def clear_executor(self) -> None:
        """It has no copy of its own."""


def packed(result: Any, folder: Path | None) -> Any:
    """A task's result, ready to travel. There is a folder in local mode."""
    return Filed.send(mapped.laid_out(result), folder) if folder else result


def unpacked(result: Any) -> Any:
    return mapped.loaded(result.memory()) if isinstance(result, Filed) else result


def taken(result: Any) -> Any:
    """Unpacked by the driver, which unlike a task is never run again."""
    value = unpacked(result)
    if isinstance(result, Filed):
        result.discard()
    return value


def packed_blocks(blocks: Iterable[tuple[Label, Any]], folder: Path | None) -> Blocks:
    return ((label, packed(block, folder)) for label, block in blocks)
