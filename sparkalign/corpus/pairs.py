"""Sentence pairs as word ids, and the padded batches in which kernels take them."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sparkalign.kernels.bits import prefetch
from sparkalign.kernels.jit import kernel, subroutine
from sparkalign.kernels.lanes import WIDTH
from sparkalign.runtime.threads import heartbeat, taking_turns

_RUN_WORDS = 1 << 16  # few enough for Ctrl-C to act soon, and for summary.py to check for overflow in time
# These count the cells of all of a batch's lanes, padding included.
_FEW_CELLS = 1 << 20  # up to here, padding costs too little memory to matter
_HUGE_CELLS = 1 << 22  # from here, the grids take over 100 MB
MOST_CELLS = 1 << 23  # only a batch of one pair has more


class Sentences(NamedTuple):
    """One side of some pairs: sentence k is words[starts[k] : starts[k] + lengths[k]]."""

    words: np.ndarray  # int32 [tokens]
    starts: np.ndarray  # int64 [pairs]
    lengths: np.ndarray  # int32 [pairs]

    @classmethod
    def packed(cls, words: np.ndarray, lengths: np.ndarray) -> "Sentences":
        """Return the sentences of these lengths that lie one after another in `words`."""
        starts = np.cumsum(lengths, dtype=np.int64) - lengths
        return cls(words.astype(np.int32, copy=False), starts, lengths.astype(np.int32, copy=False))

    def take(self, rows: np.ndarray) -> "Sentences":
        """Return the sentences in these rows, without copying their words."""
        return Sentences(self.words, self.starts[rows], self.lengths[rows])

    def compacted(self) -> "Sentences":
        """Return a copy without the words that `take` has left unused."""
        moves = self.starts - (np.cumsum(self.lengths, dtype=np.int64) - self.lengths)
        words = self.words[np.repeat(moves, self.lengths) + np.arange(self.lengths.sum())]
        return Sentences.packed(words, self.lengths)


class PaddedBatch(NamedTuple):
    """Up to WIDTH pairs side by side. Position 0 is NULL, whose id 0 is also the padding."""

    rows: np.ndarray  # [pairs]: which pair is in each lane
    left: np.ndarray  # uint32 [L + 1, WIDTH]
    right: np.ndarray  # uint32 [M + 1, WIDTH]
    left_lengths: np.ndarray  # float32 [WIDTH]; 0 in a lane without a pair
    right_lengths: np.ndarray
    lanes: int  # that its grids store: WIDTH, or for long pairs only those that hold one


class BatchRun(NamedTuple):
    """Consecutive batches, which a fused loop takes in one call."""

    rows: np.ndarray  # [pairs]: every WIDTH of them make a batch
    words: int  # on both sides, with NULL and the padding
    cells: int  # of its largest batch
    stored_cells: int  # that one grid of each batch has together

    def batches(self, pairs: "Pairs") -> Iterator[PaddedBatch]:
        """Yield its batches, given the pairs that it is a run of."""
        return (padded_batch(pairs, self.rows[start : start + WIDTH]) for start in range(0, len(self.rows), WIDTH))

    def room(self) -> contextlib.AbstractContextManager[None]:
        """Return a context to work on this run in. If its grids are huge, it waits for a turn, to bound memory."""
        return taking_turns() if self.cells > _HUGE_CELLS else contextlib.nullcontext()


class Pairs(NamedTuple):
    """Sentence pairs as word ids. Pair k is sentence k of each side."""

    left: Sentences
    right: Sentences

    @property
    def size(self) -> int:
        """Return the number of sentence pairs."""
        return len(self.left.lengths)

    @classmethod
    def concatenate(cls, parts: Sequence["Pairs"]) -> "Pairs":
        """Return the pairs of all parts, in order, with each side's words in one array."""

        def join(sides: Sequence[Sentences]) -> Sentences:
            shifts = np.cumsum([0] + [len(side.words) for side in sides[:-1]])
            shifted = [side._replace(starts=side.starts + shift) for side, shift in zip(sides, shifts, strict=True)]
            return Sentences(*map(np.concatenate, zip(*shifted, strict=True)))

        return cls(join([part.left for part in parts]), join([part.right for part in parts]))

    def take(self, rows: np.ndarray) -> "Pairs":
        """Return the pairs in these rows, without copying their words."""
        return Pairs(self.left.take(rows), self.right.take(rows))

    def swapped(self, swap: bool) -> "Pairs":
        """Return the pairs with left and right exchanged if `swap`, and else as they are."""
        return Pairs(self.right, self.left) if swap else self

    def compacted(self) -> "Pairs":
        """Return a copy without the words that `take` has left unused."""
        return Pairs(self.left.compacted(), self.right.compacted())

    def padded_batches(self) -> Iterator[PaddedBatch]:
        """Yield batches that hold every pair once, with pairs of like shape together so that little is padding."""
        for run in self._runs():
            for batch in run.batches(self):
                yield batch
                heartbeat(len(batch.rows))

    def runs(self, is_progress: bool = True) -> Iterator[BatchRun]:
        """Yield the same batches as `padded_batches`, many at a time, for kernels that loop without the GIL."""
        for run in self._runs():
            yield run
            heartbeat(len(run.rows) * is_progress)

    def _runs(self) -> list[BatchRun]:
        order = _by_shape(self.left.lengths, self.right.lengths)
        return [BatchRun(order[start:stop], *sizes) for start, stop, *sizes in _run_bounds(self, order).tolist()]


def _by_shape(left_lengths: np.ndarray, right_lengths: np.ndarray) -> np.ndarray:
    # Bands of left length widen as sentences get longer and rarer. Within them the right length runs up and down in
    # turn, so a batch that spans two bands is still even.
    band = (12 * np.log(left_lengths + 8.0)).astype(np.int64)
    return np.argsort((band << 32) + np.where(band & 1, right_lengths, -right_lengths), kind="stable")


@kernel
def _run_bounds(pairs: Pairs, order: np.ndarray) -> np.ndarray:
    """Return int64 [runs, 5]: each run's start and stop in `order`, and its sizes as in BatchRun."""
    bounds, runs, start, is_open = np.empty((len(order), 5), np.int64), 0, 0, False
    while start < len(order):
        size, left, right = _next_batch(pairs, order[start : start + WIDTH])
        words = WIDTH * (left + right + 2)
        if not is_open or bounds[runs - 1, 2] + words > _RUN_WORDS:
            bounds[runs, 0], bounds[runs, 2], bounds[runs, 3], bounds[runs, 4] = start, 0, 0, 0
            runs += 1
        run, start, is_open = bounds[runs - 1], start + size, size == WIDTH
        run[1], run[2], run[3] = start, run[2] + words, max(run[3], size * left * right)
        run[4] += (left + 1) * (right + 1) * _stored_lanes(size, left + 1, right + 1)
    return bounds[:runs]


@subroutine
def _next_batch(pairs: Pairs, rows: np.ndarray) -> tuple[int, int, int]:
    """Return how many of these rows may share a batch, with their greatest left and right lengths.

    A large batch ends before the pair that would make it too large, or mostly padding.
    """
    left = right = real = 0
    for size, row in enumerate(rows):
        l, m = int(pairs.left.lengths[row]), int(pairs.right.lengths[row])
        real += l * m
        if size and (size + 1) * max(left, l) * max(right, m) > min(max(2 * real, _FEW_CELLS), MOST_CELLS):
            return size, left, right
        left, right = max(left, l), max(right, m)
    return len(rows), left, right


@kernel
def padded_batch(pairs: Pairs, rows: np.ndarray) -> PaddedBatch:
    """Return the pairs in up to WIDTH `rows` as a batch, with one pair in each lane."""
    (left, left_lengths), (right, right_lengths) = _side_by_side(pairs.left, rows), _side_by_side(pairs.right, rows)
    return PaddedBatch(rows, left, right, left_lengths, right_lengths, _stored_lanes(len(rows), len(left), len(right)))


@subroutine
def _stored_lanes(pairs: int, rows: int, columns: int) -> int:
    return pairs if WIDTH * rows * columns > _FEW_CELLS else WIDTH


@subroutine
def _side_by_side(sentences: Sentences, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    words, starts, lengths, longest = sentences.words, sentences.starts, sentences.lengths, 0
    for row in rows:
        longest = max(longest, lengths[row])
        prefetch(words, starts[row])
        prefetch(words, starts[row] + lengths[row])
    columns = np.zeros((longest + 1, WIDTH), np.uint32)
    lane_lengths = np.zeros(WIDTH, np.float32)
    for lane, row in enumerate(rows):
        lane_lengths[lane] = lengths[row]
        for position in range(lengths[row]):
            columns[position + 1, lane] = words[starts[row] + position]
    return columns, lane_lengths
