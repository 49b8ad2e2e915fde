"""The links of many sentence pairs in flat arrays."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

RIGHT_BITS = 32
RIGHT_MASK = (1 << RIGHT_BITS) - 1


class Links(NamedTuple):
    """Pair k's links are cells[starts[k] : starts[k + 1]], in order of left and then right position."""

    starts: np.ndarray  # int64 [pairs + 1]
    cells: np.ndarray  # int64 [links]: left << 32 | right, from 0

    @classmethod
    def of(cls, pairs: int, rows: np.ndarray, left: np.ndarray, right: np.ndarray) -> "Links":
        """From links in any order, with repeats."""
        cells = left.astype(np.int64) << RIGHT_BITS | right
        steps = np.diff(rows)
        if ((steps < 0) | ((steps == 0) & (np.diff(cells) < 0))).any():
            order = np.lexsort((cells, rows))
            rows, cells = rows[order], cells[order]
        first = (np.diff(rows, prepend=-1) != 0) | (np.diff(cells, prepend=-1) != 0)
        return cls(np.searchsorted(rows[first], np.arange(pairs + 1)), cells[first])

    @classmethod
    def concatenate(cls, parts: Sequence["Links"]) -> "Links":
        counts = np.concatenate([[0], *(part.counts for part in parts)])
        return cls(np.cumsum(counts), np.concatenate([np.empty(0, np.int64), *(part.cells for part in parts)]))

    @classmethod
    def from_arrow(cls, lists: pa.Array) -> "Links":
        starts = lists.offsets.to_numpy()
        return cls(starts - starts[0], lists.flatten().to_numpy(zero_copy_only=False, writable=True))

    def as_arrow(self) -> pa.Array:
        """A list of cells for each pair, which can be sliced in step with a corpus's rows."""
        return pa.LargeListArray.from_arrays(self.starts, self.cells)

    @property
    def pairs(self) -> int:
        return len(self.starts) - 1

    @property
    def counts(self) -> np.ndarray:
        return self.starts[1:] - self.starts[:-1]

    @property
    def rows(self) -> np.ndarray:
        return np.repeat(np.arange(self.pairs), self.counts)

    @property
    def left(self) -> np.ndarray:
        return self.cells >> RIGHT_BITS

    @property
    def right(self) -> np.ndarray:
        return self.cells & RIGHT_MASK

    def of_pair(self, pair: int) -> list[tuple[int, int]]:
        return [
            divmod(cell, 1 << RIGHT_BITS) for cell in self.cells[self.starts[pair] : self.starts[pair + 1]].tolist()
        ]

    def as_lists(self) -> list[list[tuple[int, int]]]:
        """`of_pair` for every pair."""
        links = list(zip(self.left.tolist(), self.right.tolist(), strict=True))
        return [links[start:stop] for start, stop in itertools.pairwise(self.starts.tolist())]

    def between(self, start: int, stop: int) -> "Links":
        starts = self.starts[start : stop + 1]
        return Links(starts - starts[0], self.cells[starts[0] : starts[-1]])

    def take(self, pairs: np.ndarray) -> "Links":
        starts = np.append(0, np.cumsum(self.counts[pairs]))
        shifts = np.repeat(self.starts[pairs] - starts[:-1], np.diff(starts))
        return Links(starts, self.cells[np.arange(starts[-1]) + shifts])

    def inverted(self) -> "Links":
        return Links.of(self.pairs, self.rows, self.right, self.left)
