"""How large values travel between the driver and the workers.

On a cluster they go as broadcasts of bounded size, which one worker of each executor joins into a file for all to map.
In local mode the JVM would copy every byte several times between processes on one machine, so there the driver writes
that file itself, and Spark carries its name.
"""

import importlib
import pickle
import uuid
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple

from sparkalign.engine import mapped
from sparkalign.engine.base import Blocks, Label

BROADCAST_BYTES = 16_000_000  # small enough for malloc to reuse, so a worker passes them on without page faults


class Broadcasted(NamedTuple):
    name: str
    size: int
    broadcasts: list[Any]  # each holds a list of bytes

    @classmethod
    def send(cls, pieces: Sequence[memoryview], context: Any, threads: Executor) -> "Broadcasted":
        # PySpark's encrypting stream takes nothing but bytes.
        wrap: Any = bytes if context._encryption_enabled else pickle.PickleBuffer
        sent = threads.map(lambda bundle: context.broadcast(list(map(wrap, bundle))), _bundles(pieces))
        return cls(uuid.uuid4().hex, sum(map(len, pieces)), list(sent))

    def memory(self, folder: Path | None) -> memoryview:
        """Mapped from a file in `folder`; with no folder, or no room in it, this worker's own."""
        if folder and (shared := mapped.made_once(folder / self.name / "value", self._pieces)):
            return shared
        memory, size = importlib.import_module("numpy").empty(self.size, "uint8").data, 0
        for piece in self._pieces():
            memory[size : size + len(piece)] = piece
            size += len(piece)
        return memory

    def _pieces(self) -> Iterator[bytes]:
        for broadcast in self.broadcasts:
            yield from broadcast.value
            if getattr(broadcast, "_path", None):  # an encrypted one has no file from which to load it again
                del broadcast._value

    def discard(self) -> None:
        for broadcast in self.broadcasts:
            broadcast.destroy()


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

    def memory(self, folder: Path | None = None) -> memoryview:
        if memory := mapped.memory_of(self.folder / self.name):
            return memory
        raise OSError(f"a file in Spark's local folder {self.folder} has gone")

    def discard(self) -> None:
        (self.folder / self.name).unlink(missing_ok=True)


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
