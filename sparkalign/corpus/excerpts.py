"""A few lines of the input, without preparing the rest."""

import itertools
from collections.abc import Set
from typing import Protocol

import numpy as np
import pyarrow as pa

from sparkalign.readers.reading import Reading
from sparkalign.readers.splits import InputSplit


class Excerpts(Protocol):
    """A prepared `Corpus`, or a `ScannedText`."""

    @property
    def lines(self) -> int: ...

    def rows(self, lines: np.ndarray) -> pa.Table: ...

    def tagged_lines(self, numbers: Set[int]) -> dict[int, int]: ...


class ScannedText:
    """Its lines have been counted. Only the pieces that hold a wanted one are split into tokens."""

    def __init__(self, pieces: list[InputSplit], reading: Reading) -> None:
        firsts = list(itertools.accumulate((piece.lines for piece in pieces), initial=1))
        self._pieces, self._reading, self.lines = list(zip(firsts, pieces, strict=False)), reading, firsts[-1] - 1

    def rows(self, lines: np.ndarray) -> pa.Table:
        tables = []
        for first, piece in self._pieces:
            inside = lines[(lines >= first) & (lines < first + piece.lines)]
            if len(inside):
                tables.append(
                    piece.read(self._reading).rows.take(inside - first).add_column(0, "line", pa.array(inside))
                )
        return pa.concat_tables(tables).combine_chunks()

    def tagged_lines(self, numbers: Set[int]) -> dict[int, int]:
        """A file whose first piece has no <s snum> tag is taken to have none."""
        lines: dict[int, int] = {}
        untagged = set()
        for first, piece in self._pieces:
            if len(lines) < len(numbers) and piece.name not in untagged:
                tags = piece.read(self._reading).rows["snum"]
                if piece.first_line == 1 and tags.null_count == len(tags):
                    untagged.add(piece.name)
                for line, tag in enumerate(tags.to_pylist(), start=first):
                    if tag in numbers:
                        lines.setdefault(tag, line)
        return lines
