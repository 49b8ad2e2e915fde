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

from sparkalign.errors import SparkalignError

Task = TypeVar("Task")
Result = TypeVar("Result")

_NAME = "sparkalign"
_FIRST_BATCH, _LARGEST_BATCH = 16, 4096
_listener: contextvars.ContextVar[Callable[[int], None] | None] = contextvars.ContextVar("listener", default=None)
_cores: contextvars.ContextVar[int] = contextvars.ContextVar("cores", default=0)
_turns = threading.BoundedSemaphore(max((os.cpu_count() or 1) // 2, 1))


class _Stopped(BaseException):
    """Ends a task that is no longer wanted. Like KeyboardInterrupt, it passes all handlers of errors."""


def heartbeat(pairs: int = 0) -> None:
    """Report the sentence pairs that a task has done since its last call.

    A task calls this often, because it is also where a task that is no longer wanted ends.
    """
    if listener := _listener.get():
        listener(pairs)


@contextlib.contextmanager
def listening(listener: Callable[[int], None]) -> Iterator[None]:
    """Pass this thread's heartbeats to `listener` within the block."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def allowed_cores() -> int:
    """Return how many cores a library with threads of its own may use on this thread's behalf, or 0 for all."""
    return _cores.get()


@contextlib.contextmanager
def allowing_cores(cores: int) -> Iterator[None]:
    """Set `allowed_cores` within the block."""
    token = _cores.set(cores)
    try:
        yield
    finally:
        _cores.reset(token)


@contextlib.contextmanager
def taking_turns() -> Iterator[None]:
    """Let at most half of the cores into the block at once, for a step that needs far more memory than others."""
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
    """Yield function(task) for each task in order, with at most two tasks for each thread begun or waiting.

    `watcher` gets the tasks' heartbeats, on their threads. If `threads` is 1, the tasks run on the caller's thread.
    """
    stop = threading.Event()

    def listen(pairs: int) -> None:
        if stop.is_set():
            raise _Stopped
        if watcher:
            watcher(pairs)

    def run(task: Task) -> Result:
        with listening(listen), allowing_cores(1):
            return function(task)

    if threads <= 1:
        yield from map(run, tasks)
        return
    pool, waiting, process = ThreadPoolExecutor(threads, _NAME), deque[Future[Result]](), os.getpid()

    def oldest() -> Generator[Result, None, None]:
        yield waiting.popleft().result()
        if os.getpid() != process:  # a fork copies no thread, so the other results would never come
            raise SparkalignError("this iterator was begun before the process forked. Begin a new one in the child.")

    try:
        for task in tasks:
            waiting.append(pool.submit(run, task))
            while waiting and (len(waiting) >= 2 * threads or waiting[0].done()):
                yield from oldest()
        while waiting:
            yield from oldest()
    finally:
        stop.set()
        # An abandoned generator may be collected on one of its own threads, which cannot wait for itself.
        if os.getpid() == process:
            pool.shutdown(wait=not threading.current_thread().name.startswith(_NAME), cancel_futures=True)


def in_growing_batches(
    function: Callable[[list[Task]], list[Result]], items: Iterable[Task], threads: int
) -> Iterator[Result]:
    """Yield a result for each item, from calls of `function` on ever larger batches, so that the first come soon.

    If `items` raises an error, the results of all the items before it come first.
    """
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
        with allowing_cores(threads):
            first_results = function(first)
        yield from first_results
    sizes = (min(_FIRST_BATCH * 4 * number**2, _LARGEST_BATCH) for number in itertools.count(1))
    with contextlib.closing(in_threads(function, batches(sizes), threads)) as results:
        yield from itertools.chain.from_iterable(results)
    if errors:
        raise errors[0]
