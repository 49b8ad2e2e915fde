"""Bring a job's results to the driver in waves that its heap can hold, without holding the executors back."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from pyspark import RDD, StorageLevel


class _AsItIs(NamedTuple):
    """runJob would pass an RDD through one more Python function, and so a stored one through a Python worker."""

    rdd: RDD

    def mapPartitions(self, function: Any) -> RDD:
        return self.rdd


def fetched(results: RDD, wave: int, cores: int) -> Iterator[Any]:
    """In order of partition, at most `wave` partitions at a time."""
    if wave >= results.getNumPartitions():
        yield from _in_waves(results, wave)
        return
    if wave >= 2 * cores:
        yield from _in_waves(results, wave - wave % cores)
        return
    # Waves this small would leave cores idle, so all tasks run first, and their results wait on the executors' disks.
    results.persist(StorageLevel.DISK_ONLY)
    results._jrdd.count()
    yield from _in_waves(results, wave)
    results.unpersist()


def _in_waves(results: RDD, wave: int) -> Iterator[Any]:
    partitions, unchanged = range(results.getNumPartitions()), _AsItIs(results)
    context: Any = results.context
    for start in range(0, len(partitions), wave):
        yield from context.runJob(unchanged, iter, list(partitions[start : start + wave]))
