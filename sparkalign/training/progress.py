"""A line for each iteration, and on a terminal a bar, with the time that remains."""

import logging
import time
from collections.abc import Mapping, Sequence
from typing import Any

from tqdm import tqdm

from sparkalign.errors import log


class Progress:
    def __init__(self, work: Sequence[int], done: int) -> None:
        """`work` is the number of pairs in each iteration, of which `done` iterations are behind us."""
        self._work, self._done, self._last_time = work, done, time.perf_counter()
        self._bar = tqdm(
            total=sum(work),
            initial=sum(work[:done]),
            bar_format="training {percentage:3.0f}%|{bar}| {elapsed}<{remaining}",
            disable=None if log.isEnabledFor(logging.INFO) else True,
            leave=False,
        )

    def finished(self, entry: Mapping[str, Any]) -> None:
        seconds, self._last_time = time.perf_counter() - self._last_time, time.perf_counter()
        work, self._done = self._work[self._done], self._done + 1
        remaining = tqdm.format_interval(seconds / work * sum(self._work[self._done :]))
        # A sample's time is mostly fixed costs, and says little about the whole corpus.
        estimate = f", {remaining} remaining" if work == self._work[-1] else " on a sample"
        forward, reverse = entry["objective"]
        quality = f"  AER {entry['aer']:.4f}  F {entry['f_measure']:.4f}" if "aer" in entry else ""
        log.info(
            f"iteration {self._done}/{len(self._work)} {entry['model']}: objective {forward:.4f} forward, "
            f"{reverse:.4f} reverse{quality}  ({seconds:.1f} s{estimate})"
        )
        self._bar.update(work)

    def close(self) -> None:
        self._bar.close()
