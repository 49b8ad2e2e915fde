"""Counts on their way to the driver: cut into blocks of bounded size, packed, and merged exactly in any order."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sparkalign.kernels.varint import add_unpacked, pack
from sparkalign.lexicon.counting import merge_sorted

SUMMARY = -1  # the block number of a Summary
_BLOCK_SLOTS = 1 << 19
_MOST_ADDENDS = 4
_OBJECTIVE_UNIT = 1 << 20


class Summary(NamedTuple):
    """What a task found besides the counts for t."""

    table_counts: list[np.ndarray]  # for each direction
    objectives: list[int]  # for each direction, in fixed point
    pairs: int
    seconds: float  # that the slowest task computed

    def merged(self, other: "Summary") -> "Summary":
        counts = [a + b for a, b in zip(self.table_counts, other.table_counts, strict=True)]
        objectives = [a + b for a, b in zip(self.objectives, other.objectives, strict=True)]
        return Summary(counts, objectives, self.pairs + other.pairs, max(self.seconds, other.seconds))

    def mean_objectives(self) -> list[float]:
        return [total / _OBJECTIVE_UNIT / self.pairs for total in self.objectives]


def fixed_objective(lane_objectives: Sequence[np.ndarray]) -> int:
    return int((np.concatenate(lane_objectives).astype(np.float64) * _OBJECTIVE_UNIT).astype(np.int64).sum())


def _unpacked(packed: np.ndarray, size: int) -> np.ndarray:
    values = np.zeros(size, np.int64)
    add_unpacked(packed, values)
    return values


@dataclass(frozen=True)
class SlotBlock:
    """The counts of a run of slots, as addends that are summed only when the block has to travel or be used."""

    addends: tuple[np.ndarray, ...]
    size: int

    def merged(self, other: "SlotBlock") -> "SlotBlock":
        both = SlotBlock(self.addends + other.addends, self.size)
        return both if len(both.addends) < _MOST_ADDENDS else both.summed()

    def add_to(self, totals: np.ndarray) -> np.ndarray:
        for packed in self.addends:
            add_unpacked(packed, totals)
        return totals

    def summed(self) -> "SlotBlock":
        return (
            self
            if len(self.addends) == 1
            else SlotBlock((pack(self.add_to(np.zeros(self.size, np.int64))),), self.size)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return SlotBlock, (self.summed().addends, self.size)


def slot_blocks(counts: np.ndarray) -> Iterator[tuple[int, SlotBlock]]:
    """counts: int64 [slots, 2]."""
    for number, start in enumerate(range(0, len(counts), _BLOCK_SLOTS)):
        values = counts[start : start + _BLOCK_SLOTS].ravel()
        yield number, SlotBlock((pack(values),), len(values))


def collect_slots(blocks: Iterable[tuple[int, Any]], slots: int) -> tuple[np.ndarray, Any]:
    """The counts [slots, 2] and the summary."""
    counts, summary = np.zeros((slots, 2), np.int64), None
    for number, block in blocks:
        if number == SUMMARY:
            summary = block
        else:
            block.add_to(counts[number * _BLOCK_SLOTS : (number + 1) * _BLOCK_SLOTS].ravel())
    return counts, summary


class KeyBlock(NamedTuple):
    """The word pairs of a run of left words, with any number of count columns."""

    key_steps: np.ndarray
    packed: np.ndarray
    shape: tuple[int, ...]

    @classmethod
    def of(cls, keys: np.ndarray, counts: np.ndarray) -> "KeyBlock":
        return cls(pack(np.diff(keys, prepend=0)), pack(counts.ravel()), counts.shape)

    def unpacked(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = self.shape
        return np.cumsum(_unpacked(self.key_steps, rows)), _unpacked(self.packed, rows * columns).reshape(self.shape)

    def merged(self, other: "KeyBlock") -> "KeyBlock":
        return KeyBlock.of(*merge_sorted(*self.unpacked(), *other.unpacked()))


def key_blocks(
    keys: np.ndarray, counts: np.ndarray, left_counts: np.ndarray, expected_pairs: int
) -> Iterator[tuple[int, KeyBlock]]:
    """Every task cuts at the same words. A word's row grows about as the square root of its count."""
    sizes = np.cumsum(np.sqrt(left_counts))
    words = np.searchsorted(sizes, np.linspace(0, sizes[-1], 9 + expected_pairs // _BLOCK_SLOTS)[1:-1])
    cuts = [0, *np.searchsorted(keys, words << 32).tolist(), len(keys)]
    for number, (start, stop) in enumerate(itertools.pairwise(cuts)):
        yield number, KeyBlock.of(keys[start:stop], counts[start:stop])


def collect_keys(blocks: Iterable[tuple[int, Any]]) -> tuple[np.ndarray, np.ndarray, Any]:
    """The sorted keys, their counts and the summary."""
    received = dict(blocks)
    summary = received.pop(SUMMARY, None)
    ordered = [received[number] for number in sorted(received)]
    cuts = np.cumsum([0] + [block.shape[0] for block in ordered])
    keys, counts = np.empty(cuts[-1], np.int64), np.empty((cuts[-1], ordered[0].shape[1]), np.int64)
    for block, (start, stop) in zip(ordered, itertools.pairwise(cuts), strict=True):
        keys[start:stop], counts[start:stop] = block.unpacked()
    return keys, counts, summary
