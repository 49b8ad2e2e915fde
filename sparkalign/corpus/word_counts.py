"""Sum many tables of (word, count), in a task and across tasks."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from sparkalign.engine.interface import Blocks, Engine, Traffic
from sparkalign.readers.tokens import SIDES
from sparkalign.runtime.tasks import even_shares
from sparkalign.runtime.threads import heartbeat

_TASKS_A_CORE = 8  # enough to even out their times; more would send the same words more often
_BUCKET_BYTES = 16 << 20

AddCounts: TypeAlias = Callable[[Sequence[pa.Table]], None]  # takes a table of (word, count) for each side


def sum_word_counts(tables: Sequence[pa.Table]) -> pa.Table:
    """Return the tables' sum as one table, most frequent word first and in a fixed order among equals."""
    totals = pa.concat_tables(tables).group_by("word", use_threads=False).aggregate([("count", "sum")])
    totals = pa.table({"word": totals["word"], "count": totals["count_sum"]})
    return totals.sort_by([("count", "descending"), ("word", "ascending")])


class WordBucket(NamedTuple):
    """The words that one reducer sums."""

    table: pa.Table

    @classmethod
    def total(cls, addends: Sequence["WordBucket"]) -> pa.Table:
        """Return the sum of the buckets that the tasks sent to one reducer."""
        return sum_word_counts([addend.table for addend in addends])


class RunningWordCounts:
    """A running sum of tables, which takes about the memory of the sum however many are added."""

    def __init__(self) -> None:
        self._tables: list[pa.Table] = []

    def add(self, table: pa.Table) -> None:
        """Add a table of (word, count). The tables are summed once enough of them are waiting."""
        self._tables.append(table)
        if sum(map(len, self._tables)) > 2 * len(self._tables[0]) + 2_000_000:
            self._tables = [sum_word_counts(self._tables)]

    def buckets(self, count: int) -> Iterator[WordBucket]:
        """Yield the sum in `count` buckets, cut by a hash of the word that is the same in every process."""
        table = sum_word_counts(self._tables)
        if count == 1:
            yield WordBucket(table)
            return
        hashes = np.fromiter(map(zlib.crc32, table["word"].cast(pa.binary()).to_pylist()), np.int64) % count
        order = np.argsort(hashes)
        for rows in np.split(order, np.searchsorted(hashes[order], range(1, count))):
            yield WordBucket(table.take(rows))


def count_words(
    engine: Engine, task: Callable[[Sequence[Any], AddCounts], Blocks], parts: Sequence[Any], text_bytes: int
) -> tuple[list[pa.Table], dict[str, Any]]:
    """Run a job whose tasks each go through some parts, and hand over their word counts as they go.

    Return each side's sum, and by name the totals of the blocks that the tasks yield.
    """
    tasks = even_shares(parts, _TASKS_A_CORE * engine.cores_for(len(parts)))
    traffic = Traffic(len(tasks) * _vocabulary_bytes(text_bytes / len(tasks)), _vocabulary_bytes(text_bytes))
    totals = defaultdict(list)
    for (name, _), total in engine.reduce(_counting, (task, traffic.sent // _BUCKET_BYTES + 1), tasks, traffic):
        totals[name].append(total)
    counts = [sum_word_counts(totals.pop(side)) for side in SIDES]
    return counts, {name: total for name, (total,) in totals.items()}


def _counting(job: tuple[Callable[[Sequence[Any], AddCounts], Blocks], int], parts: Sequence[Any]) -> Blocks:
    (task, buckets), sums = job, [RunningWordCounts() for _ in SIDES]

    def add(tables: Sequence[pa.Table]) -> None:
        heartbeat()
        for running, table in zip(sums, tables, strict=True):
            running.add(table)

    yield from task(parts, add)
    for side, running in zip(SIDES, sums, strict=True):
        yield from (((side, number), bucket) for number, bucket in enumerate(running.buckets(buckets)))


def _vocabulary_bytes(text_bytes: float) -> int:
    """Estimate the size of a text's word counts, by Heaps' law."""
    return int(50 * text_bytes**0.6)
