"""The job that finds which lines of an input to keep, when lines with equal keys repeat one another.

Tasks turn lines into records, reducers compare the records of a share of the keys, and the driver keeps a byte a line.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sparkalign.corpus.tokens import Tokens
from sparkalign.engine.interface import Blocks, Engine, Traffic
from sparkalign.engine.resources import machine_memory
from sparkalign.runtime.tasks import even_shares
from sparkalign.runtime.threads import heartbeat

MOST_VARIANTS = 100  # of one key; a text in many languages has fewer translations of a sentence
_RECORD_BYTES = 24
_TASK_RECORDS = 2_000_000
_BUCKET_BYTES = 32 << 20
_HALF = np.uint64(32)


def records_of(lines: np.ndarray, keys: np.ndarray, variants: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """Return records as uint64 [records, 3], from lines that count from 0 and three uint64 hashes of each.

    Of the records with one key and variant, that with the lowest tie is kept, and then that of the first line. A key
    keeps its lowest MOST_VARIANTS variants.
    """
    return np.column_stack([keys, (variants >> _HALF << _HALF) | (ties >> _HALF), lines.astype(np.uint64)])


def records_by_text(tokens: Tokens, first_line: int) -> np.ndarray:
    """Return the records by which the first of the pairs with the very same tokens is kept."""
    hashes = tokens.hashes()
    return records_of(tokens.usable + first_line - 1, hashes, hashes, hashes)


def _kept(records: np.ndarray) -> np.ndarray:
    """Return the records that are kept. Doing this to some of them beforehand changes nothing."""
    order = np.argsort(records[:, 0])
    is_new = _is_new(records[:, 0].take(order))
    is_alone = is_new & np.append(is_new[1:], True)  # as most are, which spares them the slower sort
    rivals = records.take(order[~is_alone], axis=0)
    rivals = rivals.take(np.lexsort(rivals.T[::-1]), axis=0)
    rivals = rivals[_is_new(rivals[:, 0]) | _is_new(rivals[:, 1] >> _HALF)]
    places = np.arange(len(rivals))
    places -= np.maximum.accumulate(places * _is_new(rivals[:, 0]))
    return np.concatenate([records.take(order[is_alone], axis=0), rivals[places < MOST_VARIANTS]])


def _is_new(ascending: np.ndarray) -> np.ndarray:
    return np.append(True, ascending[1:] != ascending[:-1])[: len(ascending)]


class _Bucket(NamedTuple):
    """The records that one reducer compares."""

    records: np.ndarray

    @classmethod
    def total(cls, addends: Sequence["_Bucket"]) -> np.ndarray:
        """Return the line of each record that is kept."""
        return _kept(np.concatenate([addend.records for addend in addends]))[:, 2].astype(np.int64)


class _Count(NamedTuple):
    """A number of records, in a form that the engine can reduce."""

    records: int

    @classmethod
    def total(cls, addends: Sequence["_Count"]) -> int:
        """Return the sum."""
        return sum(addend.records for addend in addends)


class _Round(NamedTuple):
    records_of_piece: Callable[[Any], np.ndarray]
    buckets: int
    wanted: range  # the buckets of this round

    def run(self, pieces: Sequence[Any]) -> Blocks:
        """Yield the pieces' records by bucket. A line that is repeated a million times leaves a task once."""
        made = []
        for piece in pieces:
            made.append(self.records_of_piece(piece))
            heartbeat()
        yield ("made", 0), _Count(sum(map(len, made)))
        records = _kept(np.concatenate(made))
        numbers = ((records[:, 0] >> _HALF) * np.uint64(self.buckets) >> _HALF).astype(np.int64)
        order = np.argsort(numbers, kind="stable")
        bounds = np.searchsorted(numbers[order], range(self.buckets + 1))
        for number in self.wanted:
            yield ("lines", number), _Bucket(records.take(order[bounds[number] : bounds[number + 1]], axis=0))


def kept_lines(
    engine: Engine, records_of_piece: Callable[[Any], np.ndarray], pieces: Sequence[Any], lines: int, each: int = 1
) -> tuple[np.ndarray, int]:
    """Return which lines keep all of their records, as bool [lines], and how many lines had records.

    A line has `each` records or none. `records_of_piece` runs in tasks, on each piece of the input.
    """
    cores, size = engine.cores_for(len(pieces)), lines * each * _RECORD_BYTES
    tasks = even_shares(pieces, max(2 * cores, lines * each // _TASK_RECORDS))
    # Threads have no shuffle on disk, so they go through the input once for each share of the keys that memory holds.
    rounds = math.ceil(8 * size / machine_memory()) if engine.is_threaded else 1
    in_round = max(min(cores, len(tasks)), size // rounds // _BUCKET_BYTES)
    kept, made = np.zeros(lines, np.uint8), 0
    for first in range(0, rounds * in_round, in_round):
        job = _Round(records_of_piece, rounds * in_round, range(first, first + in_round))
        for (name, _), total in engine.reduce(_Round.run, job, tasks, Traffic(size, size // 3)):
            if name == "made":
                made = total
            else:
                np.add.at(kept, total, np.uint8(1))
    return kept == each, made // each
