"""One corpus on one engine, cut into the tasks of its training jobs."""

import itertools
import math
import sys
from collections.abc import Iterable, Iterator

import numpy as np

from sparkalign.corpus.stored import Corpus
from sparkalign.corpus.tokens import hashed, word_hashes
from sparkalign.engine.interface import Engine, described
from sparkalign.kernels.strings import Strings
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.model.parameters import Parameters
from sparkalign.training.encoded_corpus import EncodedCorpus, Partition, Task
from sparkalign.training.plan import Step
from sparkalign.training.table_split import TableSplit

_LEAST_TASK_CELLS = 1_000_000  # fewer do not repay a worker's start
_WORTH_A_NEW_CUT = 1.25  # times the cores; a new cut costs every executor its cache of slots


class Workload:
    """The driver's division of a corpus into tasks. A pair's rank is the number of usable pairs before it."""

    def __init__(self, engine: Engine, corpus: Corpus, cache_bytes: int) -> None:
        self.engine, self.corpus = engine, corpus
        self.encoded = EncodedCorpus(corpus.folder, corpus.pairs, (corpus.longest, corpus.longest[::-1]), cache_bytes)
        self._task_count, self._most_tasks = 0, sys.maxsize
        self._samples: dict[int, np.ndarray] = {}  # by size
        self.split: tuple[PairIndex, tuple[str, int], TableSplit] | None = None  # the latest, with its table and cut

    def limit_tasks(self, most: int) -> None:
        """Cut every later job into at most so many tasks."""
        self._task_count = self._most_tasks = most

    def task_count(self) -> int:
        """Return the number of tasks: one for each core, since fewer tasks send the same pair's count less often."""
        parts = len(self.corpus.parts)
        wanted = min(self.engine.cores_for(parts), max(parts, self.corpus.cells // _LEAST_TASK_CELLS), self._most_tasks)
        if wanted > _WORTH_A_NEW_CUT * self._task_count:
            self._task_count = wanted
        return self._task_count

    def sample_size(self, wanted: int) -> int:
        """Return the size of a sample: at least `wanted` pairs and under twice as many, or all. 0 wants all."""
        return math.ceil(self.corpus.pairs / max(self.corpus.pairs // wanted, 1)) if wanted else self.corpus.pairs

    def sample(self, wanted: int, parameters: Parameters) -> range | np.ndarray:
        """Return the ranks of a sample: the distinct pairs with the lowest hashes, wherever they are in the corpus."""
        if (size := self.sample_size(wanted)) == self.corpus.pairs:
            return range(size)
        if size not in self._samples:
            tasks = self.tasks()
            firsts = itertools.accumulate((task.pairs for task in tasks), initial=0)
            job = self.encoded, parameters.without_probabilities(), size
            numbered = list(zip(firsts, tasks, strict=False))
            with described("choose a sample"):
                by_task = self.engine.map(_lowest_hashes, job, numbered, 16 * size)
                self._samples[size] = np.sort(_lowest(by_task, size)[1].astype(np.int64))
        return self._samples[size]

    def tasks(self) -> list[Task]:
        """Return tasks of about equal cells that cover the whole corpus."""
        bounds = _even_bounds(self.corpus, self.task_count())
        return self._repeatable_tasks(f"tasks{len(bounds) - 1}", bounds)

    def tasks_on(self, ranks: range | np.ndarray) -> list[Task]:
        """Return tasks over the pairs with these ranks.

        Each takes those within its usual bounds, perhaps none, so that it stays with the parts that it has cached.
        """
        return list(map(Task, _select(self.corpus, ranks, _even_bounds(self.corpus, self.task_count()))))

    def tasks_for(self, step: Step, parameters: Parameters) -> list[Task]:
        """Return the tasks of an EM iteration, which takes all pairs or a sample."""
        return self.tasks_on(self.sample(parameters.settings.sample, parameters)) if step.sampled else self.tasks()

    def shards(self, count: int) -> list[Task]:
        """Return so many tasks of equally many pairs, which are the same whatever the parts and cores."""
        return self._repeatable_tasks(f"shards{count}", [self.corpus.pairs * k // count for k in range(count + 1)])

    def _repeatable_tasks(self, cut: str, bounds: list[int]) -> list[Task]:
        by_task = _select(self.corpus, range(self.corpus.pairs), bounds)
        return [Task(partitions, (cut, number)) for number, partitions in enumerate(by_task)]


def _lowest_hashes(job: tuple[EncodedCorpus, Parameters, int], numbered: tuple[int, Task]) -> np.ndarray:
    """Return `_lowest` of a task's pairs. The task comes with the rank of its first pair."""
    (corpus, parameters, size), (first, task) = job, numbered
    words = [word_hashes(Strings.of(side.vocabulary.words.fill_null(""))) for side in parameters.lexicon.languages]

    def ranked(rank: int) -> Iterator[np.ndarray]:
        for partition in task.partitions:
            pairs = corpus.pairs(partition, parameters)
            ranks = np.arange(rank, rank := rank + pairs.size, dtype=np.uint64)
            yield np.stack([hashed(np.zeros(pairs.size, np.uint64), pairs, words), ranks])

    return _lowest(ranked(first), size)


def _lowest(blocks: Iterable[np.ndarray], size: int) -> np.ndarray:
    """Return the `size` lowest distinct hashes and their first ranks, from blocks of both, uint64 [2, pairs]."""
    lowest = np.empty((2, 0), np.uint64)
    for block in blocks:
        both = np.hstack([lowest, block[:, block[0] < lowest[0, -1]] if lowest.shape[1] == size else block])
        lowest = both[:, np.unique(both[0], return_index=True)[1][:size]]
    return lowest


def _even_bounds(corpus: Corpus, tasks: int) -> list[int]:
    """Return the ranks at which tasks of about equal cells start, and the end."""
    cells = np.cumsum([0] + [part.cells for part in corpus.parts if part.pairs])
    ranks = np.cumsum([0] + [part.pairs for part in corpus.parts if part.pairs])
    return np.unique(np.interp(np.linspace(0, cells[-1], tasks + 1), cells, ranks).round().astype(np.int64)).tolist()


def _select(corpus: Corpus, ranks: range | np.ndarray, bounds: list[int]) -> list[list[Partition]]:
    """Return the usable pairs with these ascending ranks, between each two bounds. Ranks do not depend on the parts."""
    firsts = list(itertools.accumulate((part.pairs for part in corpus.parts), initial=0))
    tasks: list[list[Partition]] = [[] for _ in bounds[1:]]
    edges = np.union1d(firsts, bounds)
    parts, owners = (np.searchsorted(starts, edges[:-1], side="right") - 1 for starts in (firsts, bounds))
    for (start, stop), part, owner in zip(itertools.pairwise(edges.tolist()), parts, owners, strict=True):
        rows: range | np.ndarray
        if isinstance(ranks, range):  # of all pairs
            rows = range(start - firsts[part], stop - firsts[part])
        else:
            rows = ranks[slice(*np.searchsorted(ranks, [start, stop]))] - firsts[part]
        if len(rows):
            tasks[owner].append(Partition(corpus.parts[part], rows))
    return tasks


def estimated_word_pairs(cells: int, linked_only: bool = False) -> int:
    """Estimate how many word pairs get a count: all that occur together, or only those of likely links."""
    return int(min(4 * cells, 17 * cells**0.6 if linked_only else 170 * cells**0.6))
