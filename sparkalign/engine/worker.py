"""The executor's side of a Spark job. It imports no third-party package until it has checked that they are there."""

import functools
import importlib
import os
import pickle
import socket
import sys
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from sparkalign.engine.base import merge_blocks
from sparkalign.engine.transport import Broadcasted, Filed, filed, opened
from sparkalign.errors import SparkalignError

_held: dict[str, Any] = {}


class Failure(NamedTuple):
    """A user's mistake. It travels as a result, since retrying would not help and Java would bury the message."""

    message: str

    def merged(self, other: "Failure") -> "Failure":
        return min(self, other)


FAILED = -1000  # the block number of a Failure


class Job(NamedTuple):
    token: str
    parcel: Broadcasted | Filed  # holds the function and what it shares
    scratch_name: str
    folder: str | None  # for results, in local mode

    def results(self, tasks: Iterable[bytes]) -> Iterator[Any]:
        for task in tasks:
            try:
                function, shared = self._enter(hold=True)
                result = function(shared, pickle.loads(task))
                yield Filed.send(result, self.folder) if self.folder else result
            except SparkalignError as error:
                yield Failure(str(error))

    def blocks(self, tasks: Iterable[bytes]) -> Iterator[tuple[int, Any]]:
        for task in tasks:
            try:
                function, shared = self._enter(hold=False)
                yield from filed(function(shared, pickle.loads(task)), self.folder)
            except SparkalignError as error:
                yield FAILED, Failure(str(error))

    def merged(self, blocks: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
        return filed(merge_blocks(opened(blocks)), self.folder)

    def _enter(self, hold: bool) -> Any:
        _require_packages()
        from pyspark import SparkFiles

        from sparkalign.engine import scratch

        # Spark deletes both kinds of folder when the application ends, however it ends.
        root = SparkFiles.getRootDirectory() if self.folder else os.environ["SPARK_LOCAL_DIRS"].split(",")[0]
        scratch.enter(os.path.join(root, self.scratch_name))
        if self.token not in _held:
            _held.clear()
            _held[self.token] = self.parcel.open()
        return _held[self.token] if hold else _held.pop(self.token)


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
