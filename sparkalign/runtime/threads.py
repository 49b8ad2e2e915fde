"""Work on threads that keeps its order, holds only a few results, and can be stopped in the middle of a task."""

import contextlib
import contextvars
import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

_NAME = "sparkalign"
_FIRST_BATCH, _LARGEST_BATCH = 16, 4096
_listener: contextvars.ContextVar[Callable[[int], None] | None] = contextvars.ContextVar("listener", default=None)
_turns = threading.BoundedSemaphore(max((os.cpu_count() or 1) // 2, 1))


class _Stopped(BaseException):
    """Like KeyboardInterrupt, which only the main thread gets, it passes all handlers of errors."""


def heartbeat(pairs: int = 0) -> None:
    """A task calls this often, with the sentence pairs that it has done since. It ends here if it is not wanted."""
    if listener := _listener.get():
        listener(pairs)


@contextlib.contextmanager
def listening(listener: Callable[[int], None]) -> Iterator[None]:
    """To this thread's pulses."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextlib.contextmanager
def taking_turns() -> Iterator[None]:
    """For a step that needs far more memory than the others: at most half of the cores are in one at a time."""
    while not _turns.acquire(timeout=0.1):
        heartbeat()
    try:
        yield
    finally:
        _turns.release()


def in_threads(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    threads: int,
    watcher: Callable[[int], None] | None = None,
) -> Generator[Result, None, None]:
    """`watcher` gets the tasks' pulses, on their threads. One thread is the caller's own."""
    stop = threading.Event()

    def listen(pairs: int) -> None:
        if stop.is_set():
            raise _Stopped
        if watcher:
            watcher(pairs)

    def run(task: Task) -> Result:
        with listening(listen):
            return function(task)

    if threads <= 1:
        yield from map(run, tasks)
        return
    pool, waiting = ThreadPoolExecutor(threads, _NAME), deque[Future[Result]]()
    try:
        for task in tasks:
            waiting.append(pool.submit(run, task))
            while waiting and (len(waiting) >= 2 * threads or waiting[0].done()):
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        stop.set()
        # An abandoned generator may be collected on one of its own threads, which cannot wait for itself.
        pool.shutdown(wait=not threading.current_thread().name.startswith(_NAME), cancel_futures=True)


def in_growing_batches(
    function: Callable[[list[Task]], list[Result]], items: Iterable[Task], threads: int
) -> Iterator[Result]:
    """A result for each item. The first come soon, and all that precede an error of `items` come before it."""
    items, errors = iter(items), list[Exception]()

    def batches(sizes: Iterable[int]) -> Iterator[list[Task]]:
        for size in sizes:
            batch: list[Task] = []
            try:
                batch.extend(itertools.islice(items, 0 if errors else size))
            except Exception as error:
                errors.append(error)
            if not batch:
                return
            yield batch

    for first in batches([_FIRST_BATCH]):
        yield from function(first)
    sizes = (min(_FIRST_BATCH * 4 * number**2, _LARGEST_BATCH) for number in itertools.count(1))
    with contextlib.closing(in_threads(function, batches(sizes), threads)) as results:
        yield from itertools.chain.from_iterable(results)
    if errors:
        raise errors[0]
