"""The same partition functions in the calling process, with no Java."""

import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from sparkalign.engine import scratch
from sparkalign.engine.base import Blocks, Engine, Traffic, totals


class InlineEngine(Engine):
    def __init__(self) -> None:
        self._cache = Path(tempfile.mkdtemp(prefix="sparkalign-"))

    def cores_for(self, parts: int) -> int:
        return 1

    def map(
        self, function: Callable[..., Any], shared: Any, tasks: Sequence[Any], task_bytes: int = 0
    ) -> Iterator[Any]:
        for task in tasks:
            scratch.enter(scratch.Folders(self._cache))
            yield function(shared, task)

    def reduce(self, function: Callable[..., Any], shared: Any, tasks: Sequence[Any], traffic: Traffic) -> Blocks:
        return totals(block for blocks in self.map(function, shared, tasks) for block in blocks)

    def close(self) -> None:
        shutil.rmtree(self._cache, ignore_errors=True)
