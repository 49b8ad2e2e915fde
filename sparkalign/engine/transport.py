"""How large values travel between the driver and the workers.

On a cluster they go as broadcasts of bounded size, so no limit of 2 GiB applies. In local mode the JVM would copy every
byte several times between processes on one machine, so there they go through a file, and Spark carries its name.
"""

import importlib
import mmap
import os
import pickle
import uuid
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

BROADCAST_BYTES = 64 << 20  # far below spark-submit's default heap of 1 GB
_ALIGNMENT = 64


def _pickled(value: Any) -> tuple[bytes, list[memoryview]]:
    buffers: list[pickle.PickleBuffer] = []
    return pickle.dumps(value, protocol=5, buffer_callback=buffers.append), [buffer.raw() for buffer in buffers]


class Broadcasted(NamedTuple):
    pickled: bytes
    sizes: list[int]
    broadcasts: list[Any]  # each holds a list of (buffer, offset, bytes)

    @classmethod
    def send(cls, value: Any, context: Any, sent: list[Any]) -> "Broadcasted":
        """`sent` collects the broadcasts, for the caller to destroy."""
        pickled, views = _pickled(value)
        sent.extend(map(context.broadcast, _bundles(views)))
        return cls(pickled, [len(view) for view in views], sent)

    def open(self) -> Any:
        # numpy's memory comes in huge pages.
        buffers = [importlib.import_module("numpy").empty(size, "uint8").data for size in self.sizes]
        for broadcast in self.broadcasts:
            for buffer, offset, data in broadcast.value:
                buffers[buffer][offset : offset + len(data)] = data
            vars(broadcast).pop("_value", None)  # or PySpark would keep a second copy
        return pickle.loads(self.pickled, buffers=buffers)


def _bundles(views: Sequence[memoryview]) -> Iterator[list[tuple[int, int, pickle.PickleBuffer]]]:
    bundle: list[tuple[int, int, pickle.PickleBuffer]] = []
    size = 0
    for number, view in enumerate(views):
        for offset in range(0, len(view), BROADCAST_BYTES):
            piece = view[offset : offset + BROADCAST_BYTES]
            if size + len(piece) > BROADCAST_BYTES:
                yield bundle
                bundle, size = [], 0
            bundle.append((number, offset, pickle.PickleBuffer(piece)))
            size += len(piece)
    if bundle:
        yield bundle


class Filed(NamedTuple):
    path: str
    spans: list[tuple[int, int]]  # of the pickle, then of its buffers

    @classmethod
    def send(cls, value: Any, folder: str) -> "Filed":
        pickled, views = _pickled(value)
        path, spans = os.path.join(folder, uuid.uuid4().hex), []
        with open(path, "wb") as file:
            for data in (memoryview(pickled), *views):
                file.write(bytes(-file.tell() % _ALIGNMENT))
                spans.append((file.tell(), file.tell() + file.write(data)))
        return cls(path, spans)

    def open(self) -> Any:
        """Mapped, so all workers share one copy and read only what they use."""
        with open(self.path, "rb") as file:
            memory = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
        pickled, *buffers = (memory[start:stop] for start, stop in self.spans)
        return pickle.loads(pickled, buffers=buffers)

    def taken(self) -> Any:
        """For the only reader."""
        value = self.open()
        os.unlink(self.path)
        return value


def filed(blocks: Iterable[tuple[int, Any]], folder: str | None) -> Iterator[tuple[int, Any]]:
    return ((number, Filed.send(block, folder) if folder else block) for number, block in blocks)


def opened(blocks: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
    return ((number, block.open() if isinstance(block, Filed) else block) for number, block in blocks)
