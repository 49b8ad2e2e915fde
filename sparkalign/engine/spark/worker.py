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
from sparkalign.engine.interface import Blocks, Label
from sparkalign.engine.resources import machine_memory
from sparkalign.engine.spark.task_progress import writing_progress
from sparkalign.engine.spark.transport import ArtifactPayload, Payload, packed
from sparkalign.errors import Message, SparkalignError, StorageError

_open_payloads: dict[str, tuple[Payload, Any]] = {}  # by name: what this worker has open, and its value
_frame_values: dict[str, Any] = {}  # likewise, for `opened`
_MOST_FRAME_VALUES = 4  # one query may run several models in turn


class Failure(NamedTuple):
    """A user's mistake. It travels as a result, since retrying would not help and Java would bury the message."""

    task: int
    message: Message

    @classmethod
    def of(cls, error: SparkalignError, task: int) -> "Failure":
        """Return the failure for a task's error, with its hints. A StorageError is raised again instead."""
        if isinstance(error, StorageError):
            raise error  # for Spark to try the task again
        return cls(task, error.message)

    @classmethod
    def total(cls, failures: Sequence["Failure"]) -> "Failure":
        """Return the first task's failure, so that the message does not depend on which task ends first."""
        return min(failures, key=lambda failure: failure.task)


class Job(NamedTuple):
    """What every task's closure holds. An RDD's elements are only the tasks' numbers."""

    payload: Payload  # the function, what it shares, and the pickled tasks
    constants: Payload | None  # what the payload leaves out
    finished: Sequence[str]  # the names of the latest payloads that the driver has discarded
    scratch_name: str | None  # None if nothing may be written to the executor's disk
    folder: Path | None  # for results, in local mode

    def results(self, numbers: Iterable[int]) -> Iterator[Any]:
        """Run the tasks of a map, and yield each one's result or Failure."""
        for number in numbers:
            try:
                yield packed(self._task(number)(), self.folder)
            except SparkalignError as error:
                yield Failure.of(error, number)

    def blocks(self, numbers: Iterable[int], own_tasks: Payload | None = None) -> Blocks:
        """Run the tasks of a reduce, and yield their labelled blocks. A Failure has a label of its own.

        `own_tasks` holds these tasks by their numbers, if all were too large for `payload`.
        """
        for number in numbers:
            try:
                with writing_progress(self.folder, number) if self.folder else contextlib.nullcontext():
                    for label, block in self._task(number, own_tasks)():
                        yield label, packed(block, self.folder)
            except SparkalignError as error:
                yield ("failure", 0), Failure.of(error, number)

    def _task(self, number: int, own_tasks: Payload | None = None) -> Callable[[], Any]:
        """Prepare this worker for a task, and return the call that runs it."""
        _require_packages()
        from sparkalign.engine import scratch
        from sparkalign.runtime import buffers

        root = self._scratch_root()
        scratch.enter(scratch.Folders(root and root / "cache", self.folder or (root and root / self.payload.name)))
        if self.payload.name not in _open_payloads:
            self._open(root)
        function, shared, tasks = _open_payloads[self.payload.name][1]
        task = _value(own_tasks)[number] if own_tasks else pickle.loads(tasks[number])
        buffers.recycle_for(function)
        _freeze_imports(len(sys.modules))
        return functools.partial(function, shared, task)

    def _scratch_root(self) -> Path | None:
        """Return the engine's folder on this executor. Spark deletes it when the application ends, however it ends."""
        from pyspark import SparkFiles

        root = SparkFiles.getRootDirectory() if self.folder else os.environ["SPARK_LOCAL_DIRS"].split(",")[0]
        return Path(root, self.scratch_name) if self.scratch_name else None

    def _open(self, root: Path | None) -> None:
        """Load this job's payloads, and let go of those of other jobs."""
        for name in _open_payloads.keys() - {self.constants and self.constants.name}:
            payload = _open_payloads.pop(name)[0]
            if name in self.finished:
                payload.clear_executor()
                if root:
                    shutil.rmtree(root / name, ignore_errors=True)
        _value(self.payload, _value(self.constants) if self.constants else ())


def _value(payload: Payload, constants: Sequence[Any] = ()) -> Any:
    """Return a payload's value, which stays open until a later job lets go of it."""
    if payload.name not in _open_payloads:
        _open_payloads[payload.name] = payload, mapped.loaded(payload.memory(), constants)
    return _open_payloads[payload.name][1]


def opened(payload: Payload | ArtifactPayload) -> Any:
    """Return a payload's value, loaded once in each worker. This serves a DataFrame's function, which has no Job."""
    if payload.name not in _frame_values:
        if len(_frame_values) == _MOST_FRAME_VALUES:
            del _frame_values[next(iter(_frame_values))]
        _frame_values[payload.name] = mapped.loaded(payload.memory())
    return _frame_values[payload.name]


def task_cores() -> int:
    """Return the cores that Spark gives the running task, or 0 outside its workers."""
    context = "pyspark.taskcontext" in sys.modules and sys.modules["pyspark.taskcontext"].TaskContext.get()
    return context.cpus() if context else 0


def block_number(block: tuple[Label, Any]) -> int:
    """Return the number in a block's label, which decides its reducer."""
    return block[0][1]


class _Memory(NamedTuple):
    """The bytes of memory on one worker's machine."""

    size: int

    @classmethod
    def total(cls, addends: Sequence["_Memory"]) -> int:
        """Return the smallest size."""
        return min(addends).size


def report_memory(shared: Any, task: int) -> Blocks:
    """Yield the memory of this worker's machine, as the one block of a reduce's task."""
    yield ("memory", task), _Memory(machine_memory())


def discard_cache(shared: None, task: int) -> None:
    """Empty this executor's cache, as a task of a map."""
    from sparkalign.engine import scratch

    scratch.discard()


@functools.cache
def _freeze_imports(modules: int) -> None:
    """Hide what has been imported from the garbage collector, once for each count of modules.

    PySpark collects garbage after every task. Walking numba's objects each time would outlast a small task.
    """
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
