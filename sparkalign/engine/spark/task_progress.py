"""How far Spark's tasks have come, in local mode. Spark itself tells nothing of a task until it ends."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from sparkalign.runtime.threads import listening

SECONDS = 0.5  # between two writings, and two readings


def writing_progress(folder: Path, task: int) -> contextlib.AbstractContextManager[None]:
    """Record a task's heartbeats in a file. Its length is the count of pairs, so it cannot be read half written."""
    done, written = 0, time.monotonic()

    def add(pairs: int) -> None:
        nonlocal done, written
        done += pairs
        if time.monotonic() - written >= SECONDS:
            written = time.monotonic()
            with contextlib.suppress(OSError), (folder / f"progress-{task}").open("ab") as file:
                file.truncate(done)

    return listening(add)


@contextlib.contextmanager
def reading_progress(folder: Path, watcher: Callable[[int], None]) -> Iterator[None]:
    """Tell `watcher`, on a thread of the driver, of the pairs that tasks record in `folder` within the block."""
    ended = threading.Event()

    def read() -> None:
        reported = 0
        while not ended.wait(SECONDS):
            if (done := sum(path.stat().st_size for path in folder.glob("progress-*"))) > reported:
                watcher(done - reported)
                reported = done

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    try:
        yield
    finally:
        ended.set()
        reader.join()
