"""A line for each iteration, with the time that remains, and a meter that moves within an iteration too."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from tqdm import tqdm

from sparkalign.engine.meter import Meter
from sparkalign.errors import log


class Progress:
    """The progress display of a training.

    `work` is the number of sentence pairs in each iteration, and `done` the number of iterations already run.
    """

    def __init__(self, work: Sequence[int], done: int) -> None:
        self._work, self._done = list(work), done
        self._start_iteration()

    def advance(self, pairs: int) -> None:
        """Move the meter on by so many sentence pairs."""
        self._meter.advance(pairs)

    def finished(self, entry: Mapping[str, Any], compiling: float) -> None:
        """Log an iteration's history entry. `compiling` is the seconds of it that no later iteration will need."""
        self.close()
        seconds, work, self._done = time.perf_counter() - self._started, self._work[self._done], self._done + 1
        remaining = tqdm.format_interval(max(seconds - compiling, 0) / work * sum(self._work[self._done :]))
        # A sample's time is mostly fixed costs, and says little about the whole corpus.
        estimate = f", {remaining} remaining" if work == self._work[-1] else " on a sample"
        forward, reverse = entry["objective"]
        quality = f"  AER {entry['aer']:.4f}  F {entry['f_measure']:.4f}" if "aer" in entry else ""
        log.info(
            f"iteration {self._done}/{len(self._work)} {entry['model']}: objective {forward:.4f} forward, "
            f"{reverse:.4f} reverse{quality}  ({seconds:.1f} s{estimate})"
        )
        self._start_iteration()

    def skip(self, iterations: int) -> None:
        """Drop so many of the iterations after the present one."""
        del self._work[self._done + 1 : self._done + 1 + iterations]

    def close(self) -> None:
        """Close the present iteration's meter."""
        self._meter.close()

    def _start_iteration(self) -> None:
        self._started = time.perf_counter()
        self._meter = Meter(f"pass {self._done + 1} of {len(self._work)}", sum(self._work[self._done : self._done + 1]))
