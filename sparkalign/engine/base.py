"""The two operations that every job is made of."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")


class Mergeable(Protocol):
    def merged(self, other: Self) -> Self:
        """Must be exact, associative and commutative: the engine merges in any order."""


class Engine(ABC):
    is_local = True  # the workers share the driver's machine

    @property
    @abstractmethod
    def parallelism(self) -> int:
        """How many tasks can run at once."""

    @abstractmethod
    def map(
        self,
        function: Callable[[Shared, Task], Result],
        shared: Shared,
        tasks: Sequence[Task],
        task_bytes: int = 2 << 20,
    ) -> Iterator[Result]:
        """function(shared, task) for each task, in order, holding only a few results of about `task_bytes`."""

    @abstractmethod
    def reduce(
        self,
        function: Callable[[Shared, Task], Iterable[tuple[int, Mergeable]]],
        shared: Shared,
        tasks: Sequence[Task],
        task_bytes: int,
    ) -> Iterator[tuple[int, Any]]:
        """Each task yields numbered blocks, about `task_bytes` in all. Returns each number once, merged."""

    @abstractmethod
    def close(self) -> None: ...


def merge_blocks(blocks: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
    merged: dict[int, Any] = {}
    for number, block in blocks:
        merged[number] = merged[number].merged(block) if number in merged else block
    while merged:
        yield merged.popitem()


def machine_memory() -> int:
    """Bytes of memory, or the container's limit if that is lower."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in map(Path, ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        if os.access(path, os.R_OK) and (limit := path.read_text().strip()).isdigit():
            limits.append(int(limit))
    return min(limits)
