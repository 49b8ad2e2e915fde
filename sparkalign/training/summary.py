"""What a job finds besides the counts of word pairs: counts for the positional parameters, and the objective."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sparkalign.engine.interface import Blocks
from sparkalign.kernels.loading import seconds_compiling
from sparkalign.model.lexicon.table import DIRECTIONS
from sparkalign.model.parameters import Parameters
from sparkalign.training.encoded_corpus import EncodedCorpus
from sparkalign.training.packed_counts import Receiver, SlotLayout, SlotTotals, receive

_OBJECTIVE_UNIT = 1 << 20
# A word adds at most buckets.MOST_EXPOSURE = 2^14 to a count, so this many words add at most 2^62 units.
_WORDS_BETWEEN_CHECKS = 1 << 16
_WAITING_OBJECTIVES = 1 << 13
SEND_FROM = 1 << 61


class Summary(NamedTuple):
    """The objective and the timings of one task, or of all the tasks of a job."""

    objectives: list[int]  # for each direction, in fixed point
    pairs: int
    seconds: float  # that the slowest task computed
    compiling: float  # how many of a task's seconds went into compiling, at most

    @classmethod
    def total(cls, addends: Sequence["Summary"]) -> "Summary":
        """Add up the tasks' objectives and pairs, and take the longest of their times."""
        objectives, pairs, seconds, compiling = zip(*addends, strict=True)
        sums = [sum(direction) for direction in zip(*objectives, strict=True)]
        return cls(sums, sum(pairs), max(seconds), max(compiling))

    def mean_objectives(self) -> list[float]:
        """Return each direction's objective for an average sentence pair."""
        return [total / _OBJECTIVE_UNIT / self.pairs for total in self.objectives]


class Outcome(NamedTuple):
    """The result of one iteration."""

    parameters: Parameters
    summary: Summary
    job_seconds: float  # from the broadcast until the last count has arrived


def _new_position_counts(corpus: EncodedCorpus, parameters: Parameters) -> list[np.ndarray]:
    """Return each direction's zeroed fixed-point counts for its positional parameters."""
    directions = zip(parameters.positional, corpus.longest, strict=True)
    return [parameters.model.new_counts(positional, *longest) for positional, longest in directions]


def _layout(direction: int, counts: np.ndarray) -> SlotLayout:
    return SlotLayout(DIRECTIONS[direction], (counts.size, 1), np.float64)


class Summarizer:
    """One task's running sums of the objective and of the counts for the positional parameters."""

    def __init__(self, corpus: EncodedCorpus, parameters: Parameters) -> None:
        self.position_counts = _new_position_counts(corpus, parameters)
        self._started, self._words = time.perf_counter(), 0
        self._lane_objectives: tuple[list[np.ndarray], ...] = [], []
        self._objectives, self._compiling = [0, 0], seconds_compiling()

    def make_room_for(self, words: int) -> Blocks:
        """Send off the counts so far, if so many more words could make one overflow."""
        self._words += words
        if self._words > _WORDS_BETWEEN_CHECKS:
            self._words = words
            if any(counts.max(initial=0) >= SEND_FROM for counts in self.position_counts):
                yield from self._position_blocks(self.position_counts)
                for counts in self.position_counts:
                    counts[:] = 0

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Leave the block's time out of the task's, as when it sends counts."""
        started = time.perf_counter()
        yield
        self._started += time.perf_counter() - started

    def add_objective(self, direction: int, lanes: np.ndarray) -> None:
        """Add the objectives of some sentence pairs, or of some words."""
        self._lane_objectives[direction].append(lanes)
        if len(self._lane_objectives[direction]) * len(lanes) >= _WAITING_OBJECTIVES:
            self._sum_objectives(direction)

    def blocks(self, pairs: int, position_counts: Sequence[np.ndarray] | None = None) -> Blocks:
        """Return the summary and the position counts (or those given) as blocks. The task's timing ends here."""
        for direction in range(2):
            self._sum_objectives(direction)
        seconds = time.perf_counter() - self._started
        summary = Summary(self._objectives, pairs, seconds, seconds_compiling() - self._compiling)
        return iter([(("summary", 0), summary), *self._position_blocks(position_counts or self.position_counts)])

    def _position_blocks(self, position_counts: Sequence[np.ndarray]) -> Blocks:
        for direction, counts in enumerate(position_counts):
            yield from _layout(direction, counts).nonzero_blocks(counts)

    def _sum_objectives(self, direction: int) -> None:
        lanes = np.concatenate([np.empty(0, np.float32), *self._lane_objectives[direction]])
        self._objectives[direction] += int((lanes * _OBJECTIVE_UNIT).astype(np.int64).sum())
        self._lane_objectives[direction].clear()


class _OneSummary:
    def receive(self, number: int, total: Summary) -> None:
        """Keep the job's summary, which is a single block."""
        self.summary = total


def receive_summary(
    blocks: Blocks, corpus: EncodedCorpus, parameters: Parameters, **others: Receiver
) -> tuple[Summary, list[np.ndarray]]:
    """Collect a job's blocks on the driver. Return the summary, and each direction's position counts as float64.

    Every other block goes to the receiver that its label names.
    """
    zeros, one = _new_position_counts(corpus, parameters), _OneSummary()
    forward, reverse = (SlotTotals(_layout(direction, counts)) for direction, counts in enumerate(zeros))
    receive(blocks, summary=one, forward=forward, reverse=reverse, **others)
    return one.summary, [forward.counts.reshape(zeros[0].shape), reverse.counts.reshape(zeros[1].shape)]
