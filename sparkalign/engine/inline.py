"""The same partition functions in the calling process, with no Java."""

import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from sparkalign.engine import scratch
from sparkalign.engine.base import Engine, merge_blocks


class InlineEngine(Engine):
    def __init__(self) -> None:
        self._scratch = tempfile.mkdtemp(prefix="sparkalign-")

    @property
    def parallelism(self) -> int:
        return 1

    def map(
        self, function: Callable[..., Any], shared: Any, tasks: Sequence[Any], task_bytes: int = 0
    ) -> Iterator[Any]:
        for task in tasks:
            scratch.enter(self._scratch)
            yield function(shared, task)

    def reduce(
        self, function: Callable[..., Any], shared: Any, tasks: Sequence[Any], task_bytes: int
    ) -> Iterator[tuple[int, Any]]:
        scratch.enter(self._scratch)
        blocks = (block for task in tasks for block in function(shared, task))
        return blocks if len(tasks) == 1 else merge_blocks(blocks)

    def close(self) -> None:
        shutil.rmtree(self._scratch, ignore_errors=True)
