"""The executor's side of a Spark job. It imports no third-party package until it has checked that they are there."""

import functools
import importlib
import os
import pickle
import socket
import sys
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from sparkalign.errors import SparkalignError

_held: dict[str, Any] = {}


class Parcel(NamedTuple):
    """A pickled value whose large buffers travel as broadcasts of bounded size, so no limit of 2 GiB applies."""

    token: str
    pickled: bytes
    buffer_sizes: list[int]
    broadcasts: list[Any]  # each holds a list of (buffer, offset, bytes)

    def open(self) -> Any:
        buffers = [importlib.import_module("numpy").empty(size, "uint8").data for size in self.buffer_sizes]
        for broadcast in self.broadcasts:
            for buffer, offset, data in broadcast.value:
                buffers[buffer][offset : offset + len(data)] = data
            vars(broadcast).pop("_value", None)  # or PySpark would keep a second copy
        return pickle.loads(self.pickled, buffers=buffers)


class Failure(NamedTuple):
    """A user's mistake. It travels as a result, since retrying would not help and Java would bury the message."""

    message: str

    def merged(self, other: "Failure") -> "Failure":
        return min(self, other)


FAILED = -1000  # the block number of a Failure


class Job(NamedTuple):
    parcel: Parcel
    scratch_name: str
    is_local: bool

    def results(self, tasks: Iterable[bytes]) -> Iterator[Any]:
        for task in tasks:
            try:
                function, shared = self._enter(hold=True)
                yield function(shared, pickle.loads(task))
            except SparkalignError as error:
                yield Failure(str(error))

    def blocks(self, tasks: Iterable[bytes]) -> Iterator[tuple[int, Any]]:
        for task in tasks:
            try:
                function, shared = self._enter(hold=False)
                yield from function(shared, pickle.loads(task))
            except SparkalignError as error:
                yield FAILED, Failure(str(error))

    def _enter(self, hold: bool) -> Any:
        _require_packages()
        from pyspark import SparkFiles

        from sparkalign.engine import scratch

        # Spark deletes both kinds of folder when the application ends, however it ends.
        root = SparkFiles.getRootDirectory() if self.is_local else os.environ["SPARK_LOCAL_DIRS"].split(",")[0]
        scratch.enter(os.path.join(root, self.scratch_name))
        if self.parcel.token not in _held:
            _held.clear()
            _held[self.parcel.token] = self.parcel.open()
        return _held[self.parcel.token] if hold else _held.pop(self.parcel.token)


@functools.cache
def _require_packages() -> None:
    for package in ("numpy", "pyarrow", "numba"):
        try:
            importlib.import_module(package)
        except ImportError as error:
            raise SparkalignError(
                f"the executor on {socket.gethostname()} cannot import {package} in {sys.executable} ({error}). "
                "Install numpy, pyarrow and numba there, or point PYSPARK_PYTHON at an environment that has them."
            ) from None
