"""Say once that kernels are being compiled, and keep count of the time that it takes."""

import time

from numba.core import event

from sparkalign.errors import log
from sparkalign.runtime.threads import heartbeat


class _Listener(event.Listener):
    """numba compiles under one lock, so no two threads are here at once."""

    def __init__(self) -> None:
        self.seconds, self._started, self._outermost = 0.0, 0.0, None

    def on_start(self, compilation: event.Event) -> None:
        dispatcher = compilation.data["dispatcher"]
        if not dispatcher.py_func.__module__.startswith("sparkalign."):
            return
        if not self._started:
            log.info("compiling kernels for this machine. That takes a minute or two, and is done only once")
        if self._outermost is None:
            heartbeat()
            self._started, self._outermost = time.perf_counter(), dispatcher

    def on_end(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"] is self._outermost:
            self.seconds, self._outermost = self.seconds + time.perf_counter() - self._started, None


_LISTENER = _Listener()
event.register("numba:compile", _LISTENER)


def seconds_compiling() -> float:
    """In this process, so far."""
    return _LISTENER.seconds
