"""Sends each task back to the executor that has its cache.

Spark prefers the executor that holds a persisted parent's partition. So tasks descend from a persisted RDD of their
numbers, and each job persists a new generation of it, which lands wherever the tasks really ran: one that has moved to
a new or idle executor stays there.
"""

import contextlib
from collections.abc import Iterator

from pyspark import RDD, SparkContext, StorageLevel

_MOST_GENERATIONS = 40  # each lengthens the lineage that every task carries


def numbered(context: SparkContext, numbers: range) -> RDD:
    """Return an RDD with one partition for each of the numbers."""
    return context.parallelize(list(numbers), len(numbers))


class Placement:
    """The persisted RDDs that remember on which executor each task last ran."""

    def __init__(self, context: SparkContext) -> None:
        self._context = context
        self._latest: dict[int, tuple[RDD, int]] = {}  # by the number of tasks: the RDD and its generation

    @contextlib.contextmanager
    def of(self, tasks: int) -> Iterator[RDD]:
        """Yield an RDD of the tasks' numbers, whose partitions prefer the executors where they last ran."""
        parent, generation = self._latest.get(tasks, (None, 0))
        if parent and generation == _MOST_GENERATIONS:
            yield parent
            return
        # A union of one is a copy that needs no Python worker.
        numbers = self._context.union([parent]) if parent else numbered(self._context, range(tasks))
        numbers.persist(StorageLevel.DISK_ONLY)  # the broadcasts would push it out of memory
        self._latest[tasks] = numbers, generation + 1
        yield numbers
        if parent:
            parent.unpersist()

    def release(self) -> None:
        """Unpersist all the RDDs, for a context that outlives the engine."""
        while self._latest:
            self._latest.popitem()[1][0].unpersist()
