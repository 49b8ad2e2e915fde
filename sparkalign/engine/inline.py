"""The same partition functions on threads of the calling process, with no Java. Kernels release the GIL."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import Any

from sparkalign.engine import scratch
from sparkalign.engine.interface import Blocks, Engine, Traffic, totals
from sparkalign.engine.resources import machine_memory, usable_cores
from sparkalign.runtime import buffers
from sparkalign.runtime.threads import in_threads

_THREAD_BYTES = 500e6  # twice what a part of the corpus takes while it is worked on


class InlineEngine(Engine):
    """The engine that runs tasks on threads, which share the driver's objects and copy nothing."""

    is_threaded = True

    def __init__(self, threads: int = 0) -> None:
        """Use so many threads; 0 is one for each core, as far as memory allows."""
        self._cache = Path(tempfile.mkdtemp(prefix="sparkalign-"))
        self.driver_threads = threads or max(min(usable_cores(), int(machine_memory() / _THREAD_BYTES)), 1)
        self._jobs: weakref.WeakSet[Generator[Any, None, None]] = weakref.WeakSet()

    def cores_for(self, parts: int) -> int:
        """Return the number of threads, however much work there is."""
        return self.driver_threads

    def map(
        self,
        function: Callable[..., Any],
        shared: Any,
        tasks: Sequence[Any],
        task_bytes: int = 0,
        are_slow: bool = False,
    ) -> Generator[Any, None, None]:
        """Yield the tasks' results in order, with the threads only a few tasks ahead."""

        def run(task: Any) -> Any:
            scratch.enter(scratch.Folders(self._cache))
            return function(shared, task)

        buffers.release_freed_memory()
        self._jobs.add(job := in_threads(run, tasks, min(self.driver_threads, len(tasks)), self._watcher))
        return job

    def reduce(self, function: Callable[..., Any], shared: Any, tasks: Sequence[Any], traffic: Traffic) -> Blocks:
        """Run all the tasks and keep their blocks in memory, then sum each label on the threads."""
        by_task = self.map(lambda _, task: list(function(shared, task)), shared, tasks)
        return totals((block for blocks in by_task for block in blocks), min(self.driver_threads, len(tasks)))

    def close(self) -> None:
        """Stop any unfinished job, and delete the tasks' cache."""
        for job in list(self._jobs):  # that an error has left unfinished
            job.close()
        shutil.rmtree(self._cache, ignore_errors=True)
