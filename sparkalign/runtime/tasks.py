"""How the layers under the engine hand it work."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields
from typing import Any, Protocol, TypeVar

Item = TypeVar("Item")


class Mapper(Protocol):
    """A function that runs tasks and yields their results in order: `Engine.map`, or `in_process`."""

    def __call__(
        self, function: Callable[[Any, Any], Item], shared: Any, tasks: Sequence[Any], task_bytes: int = ...
    ) -> Iterator[Item]:
        """Yield function(shared, task) for each task. `task_bytes` estimates the size of one result."""


def in_process(
    function: Callable[[Any, Any], Item], shared: Any, tasks: Sequence[Any], task_bytes: int = 0
) -> Iterator[Item]:
    """Yield function(shared, task) for each task, on the calling thread."""
    return (function(shared, task) for task in tasks)


def without_cache(value: Any) -> tuple[Any, ...]:
    """Serve as a dataclass's __reduce__, so that what it has cached neither travels nor changes its pickle."""
    return type(value), tuple(getattr(value, spec.name) for spec in fields(value))


def batches(items: Iterable[Item], weight: Callable[[Item], int], limit: int) -> list[list[Item]]:
    """Return the items in order, in lists that weigh at most `limit` unless one item does."""
    result: list[list[Item]] = []
    load = 0
    for item in items:
        load += weight(item)
        if not result or load > limit:
            result.append([])
            load = weight(item)
        result[-1].append(item)
    return result


def even_shares(items: Sequence[Item], most: int) -> list[Sequence[Item]]:
    """Return the items in order, cut into at most so many runs of about equally many."""
    count = min(len(items), most)
    return [items[len(items) * share // count : len(items) * (share + 1) // count] for share in range(count)]
