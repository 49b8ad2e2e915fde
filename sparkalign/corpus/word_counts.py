"""Sum many tables of (word, count), in a task and across tasks."""

import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa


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
