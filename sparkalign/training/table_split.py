"""A full table's t, split by who reads it. Most word pairs occur in only one task, so only that one is sent their t."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparkalign.kernels.bits import count_ones, prefetch
from sparkalign.kernels.jit import kernel
from sparkalign.runtime import buffers
from sparkalign.runtime.threads import in_threads
from sparkalign.training.packed_counts import SlotBlock

MOST_READERS = (1 << 16) - 1
_RUN_SLOTS = 1 << 20
_AHEAD = 32  # slots by which a prefetch leads


class TaskT(NamedTuple):
    """The t that one task is sent. Both parts are float32 [pairs, 2], in order of slot."""

    common: np.ndarray
    is_common: np.ndarray = np.empty(0, np.int64)  # a bit for each of the whole table's slots; empty if all are
    own: np.ndarray = np.empty((0, 2), np.float32)

    def take(self, slots: np.ndarray, direction: int, taken: np.ndarray) -> None:
        """Copy one direction's t to the start of `taken`, for all the task's slots of the whole table, ascending."""
        used = _take(self.common, self.is_common, self.own, slots, direction, taken)
        assert used == len(self.own), "the table was split for other tasks"


class ReaderBlock(NamedTuple):
    """The slots of a run that one task reads, in a form that the engine can reduce."""

    task: int
    slots: SlotBlock  # without counts

    @classmethod
    def total(cls, addends: Sequence["ReaderBlock"]) -> np.ndarray:
        """Return uint16 [slots, 1]: k + 1 where only task k reads the slot, and else 0."""
        readers, times = (np.zeros(addends[0].slots.shape[0], np.uint16) for _ in range(2))
        for task, block in addends:
            rows = block.rows()
            readers[rows] = task + 1
            times[rows] += 1
        return (readers * (times == 1))[:, None]


class TableSplit:
    """The driver's record of which task reads each slot."""

    def __init__(self, readers: np.ndarray, tasks: int) -> None:
        """Take the totals of all ReaderBlocks, uint16 [slots]."""
        self._readers = readers
        self._runs = [slice(start, start + _RUN_SLOTS) for start in range(0, len(readers), _RUN_SLOTS)]
        bits = np.concatenate([np.packbits(readers[run] == 0, bitorder="little") for run in self._runs])
        self.is_common = np.pad(bits, (0, -len(bits) % 8)).view(np.int64)
        sizes = np.array([np.bincount(readers[run], minlength=tasks + 1) for run in self._runs])  # [runs, parts]
        self._bounds = [0, *np.cumsum(sizes.sum(axis=0)).tolist()]
        self._starts = np.cumsum(sizes, axis=0) - sizes + self._bounds[:-1]

    def parts(self, t: np.ndarray, threads: int) -> list[np.ndarray]:
        """Return the common part of t [slots + 1, 2], and then each task's own."""
        ordered = buffers.empty((len(self._readers), 2), np.float32)

        def deal(number: int) -> None:
            run, both = self._runs[number], t.view(np.int64).ravel()
            _deal(both[run], self._readers[run], self._starts[number].copy(), ordered.view(np.int64).ravel())

        list(in_threads(deal, range(len(self._runs)), threads))
        return [ordered[start:stop] for start, stop in itertools.pairwise(self._bounds)]


@kernel
def _deal(values: np.ndarray, readers: np.ndarray, cursors: np.ndarray, ordered: np.ndarray) -> None:
    """Append each value to its reader's part of `ordered`, which goes on at cursors[reader]."""
    for slot, reader in enumerate(readers):
        ordered[np.uint64(cursors[reader])] = values[slot]
        cursors[reader] += 1


@kernel
def _take(
    common: np.ndarray, is_common: np.ndarray, own: np.ndarray, slots: np.ndarray, direction: int, taken: np.ndarray
) -> int:
    """Do what TaskT.take does, and return how many of the slots are not common."""
    if not len(is_common):
        for row in range(len(slots)):
            prefetch(common, slots[min(row + _AHEAD, len(slots) - 1)])
            taken[row] = common[slots[row], direction]
        return 0
    word = before = used = 0  # `before` counts the bits that are set in the words before `word`
    for row, slot in enumerate(slots):
        while word < slot >> 6:
            before, word = before + count_ones(is_common[word]), word + 1
        bits = is_common[word] << 63 - np.int64(slot & 63)  # the slot's own bit is now the sign
        if bits < 0:
            taken[row] = common[before + count_ones(bits) - 1, direction]
        else:
            taken[row] = own[used, direction] if used < len(own) else 0
            used += 1
    return used
