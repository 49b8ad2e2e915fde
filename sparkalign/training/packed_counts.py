"""Counts on their way to the driver: cut into blocks, packed, summed exactly, and only then rounded to floats.

A sum may pass int64: what wraps is carried. It stays in the units of its addends.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from sparkalign.engine.interface import Blocks, Label, Traffic
from sparkalign.errors import SparkalignError
from sparkalign.kernels.varint import add_unpacked, pack, pack_ascending, rounded, unpack_ascending
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.runtime import buffers

# A word adds at most 2 to a word pair's count (to the sum of squares), and a task's counts must stay under 2^31.
WORDS_BETWEEN_SENDS = 1 << 29
_BLOCK_ROWS = 1 << 19
_BLOCK_BYTES = 16 << 20  # of one block's addends together
_NO_COUNTS = np.empty(0, np.uint8)


def _block_count(rows: int, traffic: Traffic) -> int:
    return max(rows // _BLOCK_ROWS, traffic.sent // _BLOCK_BYTES) + 1


def _packed_counts(counts: np.ndarray) -> np.ndarray:
    try:
        return pack(counts.ravel())
    except OverflowError:
        raise SparkalignError("a count overflowed or is not a number. Try less extreme settings.") from None


def _summed(addends: Iterable[tuple[np.ndarray, np.ndarray]], shape: tuple[int, int], dtype: type) -> np.ndarray:
    """Return the totals of the addends, each of which is its rows and its packed counts."""
    sums, carries = np.zeros(shape, np.int64), np.zeros(shape, np.int32)
    for rows, packed in addends:
        add_unpacked(packed, rows, sums, carries, (0,) * shape[1])
    totals: np.ndarray = np.empty(shape, dtype)
    rounded(sums.ravel(), carries.ravel(), totals.ravel())
    return totals


class Receiver(Protocol):
    """Something on the driver that collects the totals of one kind of block."""

    def receive(self, number: int, total: Any) -> None:
        """Take in the total of the block with this number."""


def receive(blocks: Iterable[tuple[Label, Any]], **receivers: Receiver) -> None:
    """Hand each total to the receiver that its label names."""
    for (name, number), total in blocks:
        receivers[name].receive(number, total)


class SlotBlock(NamedTuple):
    """One task's counts for some of a run of slots."""

    slots: np.ndarray  # packed; from the run's first
    counts: np.ndarray  # packed
    size: int  # how many slots have a count
    shape: tuple[int, int]  # of the run's totals
    dtype: type
    column: int | None  # the one that the counts are for; None if they are for all

    @classmethod
    def total(cls, addends: Sequence["SlotBlock"]) -> np.ndarray:
        """Return the sum of the tasks' blocks, as an array with a row for every slot of the run."""
        (rows, columns), by_column = addends[0].shape, addends[0].column is not None
        shape = (rows * columns, 1) if by_column else (rows, columns)
        entries = ((addend.rows(), addend.counts) for addend in addends)
        return _summed(entries, shape, addends[0].dtype).reshape(rows, columns)

    def rows(self) -> np.ndarray:
        """Return where its counts go: rows of the run, or for one column, entries of the run as if it were flat."""
        rows = unpack_ascending(self.slots, self.size)
        if self.column is not None:
            rows *= self.shape[1]
            rows += self.column
        return rows


class SlotLayout(NamedTuple):
    """The way in which an array of totals [slots, columns] is cut into blocks."""

    name: str
    shape: tuple[int, int]
    dtype: type
    block_slots: int = _BLOCK_ROWS

    @classmethod
    def of_pairs(cls, slots: int, traffic: Traffic) -> "SlotLayout":
        """Return the layout for both directions' counts of each word pair."""
        return cls("pairs", (slots, 2), np.float32, slots // _block_count(slots, traffic) + 1)

    def blocks(self, slots: np.ndarray, counts: np.ndarray, column: int | None = None) -> Blocks:
        """Cut and pack counts, int64 [n, columns], that belong to the ascending slots [n].

        A job may instead send each `column` by itself, as int64 [n].
        """
        firsts = np.append(np.arange(0, self.shape[0], self.block_slots), self.shape[0])
        cuts = np.searchsorted(slots, firsts.astype(slots.dtype)).tolist()
        for number, (start, stop) in enumerate(itertools.pairwise(cuts)):
            if start < stop:
                packed = pack_ascending(slots[start:stop], firsts[number]), _packed_counts(counts[start:stop])
                shape = int(firsts[number + 1] - firsts[number]), self.shape[1]
                yield (self.name, number), SlotBlock(*packed, stop - start, shape, self.dtype, column)

    def nonzero_blocks(self, counts: np.ndarray) -> Blocks:
        """Cut and pack the rows that are not 0, from int64 counts with an entry for each of the layout's."""
        rows = counts.reshape(self.shape)
        slots = np.flatnonzero(rows.any(axis=1))
        return self.blocks(slots, rows[slots])


class SlotTotals:
    """The driver's array of totals, which is filled in block by block."""

    def __init__(self, layout: SlotLayout) -> None:
        self._block_slots = layout.block_slots
        self.room = buffers.zeros((layout.shape[0] + 1, layout.shape[1]), layout.dtype)  # as in PairCounts
        self.counts = self.room[:-1]

    def receive(self, number: int, total: np.ndarray) -> None:
        """Copy a block's total to its rows of the array."""
        self.counts[number * self._block_slots :][: len(total)] = total


class KeyBlock(NamedTuple):
    """The word pairs of a run of left words, with any number of count columns."""

    keys: np.ndarray  # packed
    counts: np.ndarray  # packed; in a total, float32 [keys, columns]
    shape: tuple[int, ...]

    @classmethod
    def total(cls, addends: Sequence["KeyBlock"]) -> "KeyBlock":
        """Sum all addends in one merge, which the stable sort makes of their sorted runs."""
        runs = [unpack_ascending(addend.keys, addend.shape[0]) for addend in addends]
        keys = np.concatenate(runs)
        if not addends[0].shape[1]:
            keys.sort(kind="stable")
            keys = keys[np.append(True, keys[1:] != keys[:-1])]
            return cls(pack_ascending(keys, 0), _NO_COUNTS, (len(keys), 0))
        order = np.argsort(keys, kind="stable")
        keys, is_new, rows = keys[order], np.ones(len(keys), bool), np.empty_like(order)
        is_new[1:] = keys[1:] != keys[:-1]
        rows[order] = np.cumsum(is_new) - 1
        keys, addend_rows = keys[is_new], np.split(rows, np.cumsum([len(run) for run in runs])[:-1])
        shape = len(keys), addends[0].shape[1]
        counts = _summed(zip(addend_rows, (addend.counts for addend in addends), strict=True), shape, np.float32)
        return cls(pack_ascending(keys, 0), counts, shape)


class KeyLayout(NamedTuple):
    """The left words at which every task cuts its word pairs into blocks."""

    cuts: np.ndarray  # int64 [blocks - 1]: keys

    @classmethod
    def of(cls, left_counts: np.ndarray, expected_pairs: int, traffic: Traffic) -> "KeyLayout":
        """Return cuts that give blocks of like size. A word's row grows about as the square root of its count."""
        sizes = np.cumsum(np.sqrt(left_counts))
        targets = np.linspace(0, sizes[-1], 8 + _block_count(expected_pairs, traffic))[1:-1]
        return cls(np.searchsorted(sizes, targets) << 32)

    def blocks(self, keys: np.ndarray, counts: np.ndarray) -> Blocks:
        """Cut and pack counts, int64 [n, columns], that belong to the ascending keys [n]."""
        cuts = [0, *np.searchsorted(keys, self.cuts).tolist(), len(keys)]
        for number, (start, stop) in enumerate(itertools.pairwise(cuts)):
            if start < stop:
                rows = counts[start:stop]
                yield ("pairs", number), KeyBlock(pack_ascending(keys[start:stop], 0), _packed_counts(rows), rows.shape)

    def index_blocks(self, index: PairIndex) -> Blocks:
        """Cut and pack the pairs of an index, without counts."""
        cuts = [0, *index.starts[self.cuts >> 32].tolist(), len(index)]
        for number, (start, stop) in enumerate(itertools.pairwise(cuts)):
            if start < stop:
                keys = pack_ascending(index.keys(start, stop), 0)
                yield ("pairs", number), KeyBlock(keys, _NO_COUNTS, (stop - start, 0))


class KeyTotals:
    """The driver's collection of summed blocks of word pairs."""

    def __init__(self) -> None:
        self._blocks = dict[int, KeyBlock]()

    def receive(self, number: int, total: KeyBlock) -> None:
        """Keep a block's total until all are joined."""
        self._blocks[number] = total

    def index(self, left_words: int) -> PairIndex:
        """Return the index of all the blocks' pairs."""
        blocks, size = [block for _, block in sorted(self._blocks.items())], 0
        sizes, right = np.zeros(left_words + 2, np.int64), np.empty(sum(block.shape[0] for block in blocks), np.int32)
        for block in blocks:
            keys = unpack_ascending(block.keys, block.shape[0])
            first, last = keys[0] >> 32, keys[-1] >> 32
            sizes[first + 1 : last + 2] = np.diff(np.searchsorted(keys, np.arange(first, last + 2) << 32))
            right[size : size + len(keys)], size = keys, size + len(keys)
        return PairIndex(np.cumsum(sizes), right)

    def counts(self, columns: int) -> np.ndarray:
        """Return the counts of the index's slots, as float32 [slots, columns]."""
        blocks = (block.counts for _, block in sorted(self._blocks.items()))
        return np.concatenate([np.empty((0, columns), np.float32), *blocks])
