"""The executor's side of a Spark job. It imports no third-party package until it has checked that they are there."""

import contextlib
import functools
import gc
import importlib
import os
import pickle
import shutil
import socket
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sparkalign.engine import mapped
from sparkalign.engine.interface import Blocks, Label, machine_memory, totals
from sparkalign.engine.spark.task_progress import writing_progress
from sparkalign.engine.spark.transport import Broadcasted, Filed, packed, packed_blocks, unpacked
from sparkalign.errors import SparkalignError, StorageError

_held: dict[
    str, tuple[Broadcasted | Filed, Any]
] = {}  # by name: the parcels that this worker has open, and their values


class Failure(NamedTuple):
    """A user's mistake. It travels as a result, since retrying would not help and Java would bury the message."""

    task: int
    message: str

    @classmethod
    def of(cls, error: SparkalignError, task: int) -> "Failure":
        if isinstance(error, StorageError):
            raise error  # for Spark to try the task again
        return cls(task, str(error))

    @classmethod
    def total(cls, failures: Sequence["Failure"]) -> "Failure":
        return min(failures)


class Job(NamedTuple):
    """What every task's closure holds. An RDD's elements are only the tasks' numbers."""

    parcel: Broadcasted | Filed  # the function, what it shares, and the pickled tasks
    constants: Broadcasted | Filed | None  # what the parcel leaves out
    finished: Sequence[str]  # the names of the latest parcels that the driver has discarded
    scratch_name: str | None  # None if nothing may be written to the executor's disk
    folder: Path | None  # for results, in local mode

    def results(self, numbers: Iterable[int]) -> Iterator[Any]:
        for number in numbers:
            try:
                yield packed(self._task(number)(), self.folder)
            except SparkalignError as error:
                yield Failure.of(error, number)

    def blocks(self, numbers: Iterable[int]) -> Blocks:
        for number in numbers:
            try:
                with writing_progress(self.folder, number) if self.folder else contextlib.nullcontext():
                    yield from packed_blocks(self._task(number)(), self.folder)
            except SparkalignError as error:
                yield ("failure", 0), Failure.of(error, number)

    def _task(self, number: int) -> Callable[[], Any]:
        _require_packages()
        from sparkalign.engine import scratch

        root = self._scratch_root()
        scratch.enter(scratch.Folders(root and root / "cache", self.folder or (root and root / self.parcel.name)))
        if self.parcel.name not in _held:
            self._open(root)
        function, shared, tasks = _held[self.parcel.name][1]
        _freeze_imports(len(sys.modules))
        return functools.partial(function, shared, pickle.loads(tasks[number]))

    def _scratch_root(self) -> Path | None:
        """Spark deletes both kinds of folder when the application ends, however it ends."""
        from pyspark import SparkFiles

        root = SparkFiles.getRootDirectory() if self.folder else os.environ["SPARK_LOCAL_DIRS"].split(",")[0]
        return Path(root, self.scratch_name) if self.scratch_name else None

    def _open(self, root: Path | None) -> None:
        for name in _held.keys() - {self.constants and self.constants.name}:
            parcel = _held.pop(name)[0]
            if name in self.finished:
                parcel.clear_executor()
                if root:
                    shutil.rmtree(root / name, ignore_errors=True)
        if self.constants and self.constants.name not in _held:
            _held[self.constants.name] = self.constants, mapped.loaded(self.constants.memory())
        constants = _held[self.constants.name][1] if self.constants else ()
        _held[self.parcel.name] = self.parcel, mapped.loaded(self.parcel.memory(), constants)


def opened(parcel: Broadcasted) -> Any:
    """For a DataFrame's function, which is in no job of ours."""
    if parcel.name not in _held:
        _held.clear()
        _held[parcel.name] = parcel, mapped.loaded(parcel.memory())
    return _held[parcel.name][1]


def reducer(folder: Path | None, blocks: Iterable[tuple[Label, Any]]) -> Blocks:
    """Apart from the Job, so that a reducer's executor need not fetch the broadcasts."""
    return packed_blocks(totals((label, unpacked(block)) for label, block in blocks), folder)


class _Memory(NamedTuple):
    size: int

    @classmethod
    def total(cls, addends: Sequence["_Memory"]) -> int:
        return min(addends).size


def report_memory(shared: Any, task: int) -> Blocks:
    yield ("memory", task), _Memory(machine_memory())


def discard_cache(shared: None, task: int) -> None:
    from sparkalign.engine import scratch

    scratch.discard()


@functools.cache
def _freeze_imports(modules: int) -> None:
    """PySpark collects garbage after every task. Walking numba's objects each time would outlast a small task."""
    gc.collect()
    gc.freeze()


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
