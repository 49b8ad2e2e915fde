"""The two operations that every job is made of."""

import contextlib
import os
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self, TypeAlias, TypeVar

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

Label: TypeAlias = tuple[str, int]  # what a block holds, and which piece of that it is


class Addend(Protocol):
    @classmethod
    def total(cls, addends: Sequence[Self]) -> Any:
        """Must depend neither on their order nor on how the work was cut into tasks."""


Blocks: TypeAlias = Iterator[tuple[Label, Any]]


class Traffic(NamedTuple):
    """Estimated bytes of a reduce."""

    sent: int  # by all tasks together
    summed: int  # of the totals


class ExecutorSize(NamedTuple):
    cores: int
    memory: int  # bytes


class Engine(ABC):
    is_local = True  # the workers share the driver's machine
    is_threaded = False  # and its process
    _watcher: Callable[[int], None] | None = None

    @abstractmethod
    def cores_for(self, parts: int) -> int:
        """How many tasks can run at once, counting the executors that so many parts of work would summon."""

    @abstractmethod
    def map(
        self,
        function: Callable[[Shared, Task], Result],
        shared: Shared,
        tasks: Sequence[Task],
        task_bytes: int = 2 << 20,
    ) -> Generator[Result, None, None]:
        """function(shared, task) for each task, in order, holding only a few results of about `task_bytes`."""

    @abstractmethod
    def reduce(
        self,
        function: Callable[[Shared, Task], Iterable[tuple[Label, Addend]]],
        shared: Shared,
        tasks: Sequence[Task],
        traffic: Traffic,
    ) -> Blocks:
        """Each task yields labelled addends. Returns each label once, with its total, in any order.

        Task k runs where task k of the last reduce with as many tasks ran, if it can.
        """

    def keeping(self, *constants: Any) -> contextlib.AbstractContextManager[None]:
        """Within this, these very objects travel once, however many jobs share them. They must not change."""
        return contextlib.nullcontext()

    @contextlib.contextmanager
    def watched(self, watcher: Callable[[int], None]) -> Iterator[None]:
        """Within this, `watcher` is told of sentence pairs as tasks get through them, on one machine."""
        self._watcher = watcher
        try:
            yield
        finally:
            self._watcher = None

    def start_workers(self, function: Callable[..., Any], tasks: int) -> ExecutorSize:
        """Have a cluster start workers for so many tasks of `function`. Returns the size of the smallest executor."""
        return ExecutorSize(self.cores_for(1), machine_memory())

    @abstractmethod
    def close(self) -> None: ...


def by_label(blocks: Iterable[tuple[Label, Addend]]) -> dict[Label, list[Addend]]:
    labelled = defaultdict(list)
    for label, addend in blocks:
        labelled[label].append(addend)
    return labelled


def totals(blocks: Iterable[tuple[Label, Addend]]) -> Blocks:
    labelled = by_label(blocks)
    while labelled:
        label, addends = labelled.popitem()
        yield label, type(addends[0]).total(addends)


def machine_memory() -> int:
    """Bytes of memory, or the container's limit if that is lower."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in map(Path, ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        if os.access(path, os.R_OK) and (limit := path.read_text().strip()).isdigit():
            limits.append(int(limit))
    return min(limits)
