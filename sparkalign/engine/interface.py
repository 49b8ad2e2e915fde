"""What an engine offers: `map` and `reduce`, the two operations that every job is made of."""

import contextlib
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple, Protocol, Self, TypeAlias, TypeVar

from sparkalign.engine.resources import machine_memory
from sparkalign.runtime.threads import in_threads

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

Label: TypeAlias = tuple[str, int]  # what a block holds, and the block's number

_description = ContextVar("description", default="sparkalign")


class Addend(Protocol):
    """A block of a task's results that `reduce` sums with the other blocks of the same label."""

    @classmethod
    def total(cls, addends: Sequence[Self]) -> Any:
        """Return the sum, which must depend neither on the order nor on how the work was cut into tasks."""


Blocks: TypeAlias = Iterator[tuple[Label, Any]]


class Traffic(NamedTuple):
    """The estimated bytes that a reduce moves."""

    sent: int  # by all tasks together
    summed: int  # of the totals


class ExecutorSize(NamedTuple):
    """The cores and the memory of one executor."""

    cores: int
    memory: int  # bytes


@contextlib.contextmanager
def described(description: str) -> Iterator[None]:
    """Say what the jobs that start within the block do, for Spark's UI."""
    outer = _description.set(description)
    try:
        yield
    finally:
        _description.reset(outer)


def job_description() -> str:
    """Return what the innermost `described` says."""
    return _description.get()


class Engine(ABC):
    """Runs a function on many tasks at once. The function and its arguments must be fit to be pickled."""

    is_local = True  # the workers share the driver's machine
    is_threaded = False  # and its process
    driver_threads = 1  # that the driver may keep busy between jobs
    _watcher: Callable[[int], None] | None = None

    @abstractmethod
    def cores_for(self, parts: int) -> int:
        """Return how many tasks can run at once, counting the executors that so many parts would bring in."""

    @abstractmethod
    def map(
        self,
        function: Callable[[Shared, Task], Result],
        shared: Shared,
        tasks: Sequence[Task],
        task_bytes: int = 2 << 20,
        are_slow: bool = False,
    ) -> Generator[Result, None, None]:
        """Yield function(shared, task) for each task, in order, holding only a few results of about `task_bytes`.

        If the tasks `are_slow`, their results come after every few, so that the caller can show progress.
        """

    @abstractmethod
    def reduce(
        self,
        function: Callable[[Shared, Task], Iterable[tuple[Label, Addend]]],
        shared: Shared,
        tasks: Sequence[Task],
        traffic: Traffic,
    ) -> Blocks:
        """Sum the labelled addends that the tasks yield, and yield each label once, with its total, in any order.

        Task k runs where task k of the last reduce with as many tasks ran, if it can. Every executor is sent
        `shared`, so large arrays that only one task needs belong in that task.
        """

    def keeping(self, *constants: Any) -> contextlib.AbstractContextManager[None]:
        """Send these very objects only once within the block, however many jobs share them. They must not change."""
        return contextlib.nullcontext()

    @contextlib.contextmanager
    def watched(self, watcher: Callable[[int], None]) -> Iterator[None]:
        """Tell `watcher` of sentence pairs as tasks get through them, within the block. A cluster tells nothing."""
        self._watcher = watcher
        try:
            yield
        finally:
            self._watcher = None

    def start_workers(self, function: Callable[..., Any], tasks: int) -> ExecutorSize:
        """Have a cluster start workers for so many tasks of `function`, and return the smallest executor's size."""
        return ExecutorSize(self.cores_for(1), machine_memory())

    @abstractmethod
    def close(self) -> None:
        """Delete the tasks' cache, and stop whatever the engine started."""


def totals(blocks: Iterable[tuple[Label, Any]], threads: int = 1, opened: Callable[[Any], Any] | None = None) -> Blocks:
    """Return each label with the total of its addends, which are `opened` only to be summed, and then let go."""
    labelled = defaultdict(list)
    for label, addend in blocks:
        labelled[label].append(addend)

    def total(label: Label) -> tuple[Label, Any]:
        addends = [opened(addend) if opened else addend for addend in labelled.pop(label)]
        return label, type(addends[0]).total(addends)

    return in_threads(total, list(labelled), threads)
