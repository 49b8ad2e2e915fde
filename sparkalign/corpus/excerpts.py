"""Read a few lines of the input, without preparing the rest."""

import itertools
from collections.abc import Set
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from sparkalign.corpus.stored import Corpus
from sparkalign.readers.reading import Reading
from sparkalign.readers.splits import InputSplit


class ScannedText:
    """An input whose lines have been counted. Only the input splits that hold a wanted line are tokenized."""

    def __init__(self, splits: list[InputSplit], reading: Reading) -> None:
        firsts = list(itertools.accumulate((split.lines for split in splits), initial=1))
        self._splits, self._reading, self.lines = list(zip(firsts, splits, strict=False)), reading, firsts[-1] - 1

    def rows(self, lines: np.ndarray) -> pa.Table:
        """Return the rows of these lines, which count from 1, with their numbers in the column `line`."""
        tables = []
        for first, split in self._splits:
            inside = lines[(lines >= first) & (lines < first + split.lines)]
            if len(inside):
                tables.append(
                    split.read(self._reading).rows.take(inside - first).add_column(0, "line", pa.array(inside))
                )
        return pa.concat_tables(tables).combine_chunks()

    def tagged_lines(self, numbers: Set[int]) -> dict[int, int]:
        """Return the first line with each <s snum> number. A file whose first split has no tag counts as untagged."""
        lines: dict[int, int] = {}
        untagged = set()
        for first, split in self._splits:
            if len(lines) < len(numbers) and split.name not in untagged:
                tags = split.read(self._reading).rows["snum"]
                if split.first_line == 1 and tags.null_count == len(tags):
                    untagged.add(split.name)
                for line, tag in enumerate(tags.to_pylist(), start=first):
                    if tag in numbers:
                        lines.setdefault(tag, line)
        return lines


Excerpts: TypeAlias = Corpus | ScannedText  # an input whose lines can be looked up by number
