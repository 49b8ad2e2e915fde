"""One corpus on one engine, cut into the tasks of its training jobs."""

import sys

import numpy as np

from sparkalign.corpus.stored import Corpus
from sparkalign.engine.interface import Engine
from sparkalign.model.settings import Settings
from sparkalign.training.encoded_corpus import EncodedCorpus
from sparkalign.training.partitions import Task, even_bounds, select
from sparkalign.training.plan import Step

_LEAST_TASK_CELLS = 1_000_000  # fewer do not repay a worker's start
_WORTH_A_NEW_CUT = 1.25  # times the cores; a new cut costs every executor its cache of slots


class Workload:
    def __init__(self, engine: Engine, corpus: Corpus, cache_bytes: int) -> None:
        self.engine, self.corpus = engine, corpus
        self.encoded = EncodedCorpus(corpus.folder, corpus.pairs, cache_bytes)
        self._task_count, self._most_tasks = 0, sys.maxsize

    def limit_tasks(self, most: int) -> None:
        self._task_count = self._most_tasks = most

    def task_count(self) -> int:
        """One for each core, since the fewer tasks there are, the fewer of them send the same pair's count."""
        parts = len(self.corpus.parts)
        wanted = min(self.engine.cores_for(parts), max(parts, self.corpus.cells // _LEAST_TASK_CELLS), self._most_tasks)
        if wanted > _WORTH_A_NEW_CUT * self._task_count:
            self._task_count = wanted
        return self._task_count

    def ranks(self, sample: int = 0) -> range:
        """All usable pairs, or evenly spaced ones: at least `sample`, and under twice as many."""
        return range(0, self.corpus.pairs, max(self.corpus.pairs // sample, 1) if sample else 1)

    def tasks(self) -> list[Task]:
        bounds = even_bounds(self.corpus, self.task_count())
        return self._named(f"tasks{len(bounds) - 1}", bounds)

    def tasks_on(self, ranks: range | np.ndarray) -> list[Task]:
        """Each has its share of these pairs, perhaps none, so that it stays with the parts that it has cached."""
        return list(map(Task, select(self.corpus, ranks, even_bounds(self.corpus, self.task_count()))))

    def tasks_for(self, step: Step, settings: Settings) -> list[Task]:
        """Return the tasks of an EM iteration, which takes all pairs or a sample."""
        return self.tasks_on(self.ranks(settings.sample)) if step.sampled else self.tasks()

    def shards(self, count: int) -> list[Task]:
        """The same whatever the parts and cores."""
        return self._named(f"shards{count}", [self.corpus.pairs * k // count for k in range(count + 1)])

    def _named(self, cut: str, bounds: list[int]) -> list[Task]:
        return [Task(shares, (cut, number)) for number, shares in enumerate(select(self.corpus, self.ranks(), bounds))]
