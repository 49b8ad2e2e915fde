"""How far Spark's tasks have come, in local mode. Spark itself tells nothing of a task until it ends."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from sparkalign.runtime.threads import listening

SECONDS = 0.5  # between two writings, and two readings


def writing_progress(folder: Path, task: int) -> contextlib.AbstractContextManager[None]:
    """In a task. The file's length is the tally, so it cannot be read half written."""
    done, written = 0, time.monotonic()

    def add(pairs: int) -> None:
        nonlocal done, written
        done += pairs
        if time.monotonic() - written >= SECONDS:
            written = time.monotonic()
            with contextlib.suppress(OSError), (folder / f"tally-{task}").open("ab") as file:
                file.truncate(done)

    return listening(add)


@contextlib.contextmanager
def reading_progress(folder: Path, watcher: Callable[[int], None]) -> Iterator[None]:
    """On the driver."""
    ended = threading.Event()

    def read() -> None:
        told = 0
        while not ended.wait(SECONDS):
            if (done := sum(path.stat().st_size for path in folder.glob("tally-*"))) > told:
                watcher(done - told)
                told = done

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    try:
        yield
    finally:
        ended.set()
        reader.join()
