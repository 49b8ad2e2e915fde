"""Scanned files to pieces of about one size."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sparkalign.readers.encoding import EncodingEvidence
from sparkalign.readers.formats.document import Contents
from sparkalign.readers.layout import Layout
from sparkalign.readers.parquet import ROW_BYTES, SPOOLED_COLUMNS, RowGroups, spool_rows
from sparkalign.readers.splits import ByteSpan, InputSplit, unseen
from sparkalign.readers.spool import Spool
from sparkalign.runtime.tasks import batches
from sparkalign.storage.locations import Location

_PARQUET = Layout("parquet")


class Text(NamedTuple):
    name: str
    source: Location | Spool
    mark_lines: np.ndarray  # int64 [marks]: rising from 0 to the number of lines
    mark_offsets: np.ndarray  # int64 [marks]: the offset past that many lines
    evidence: EncodingEvidence
    head: bytes
    contents: Contents | None

    @property
    def lines(self) -> int:
        return int(self.mark_lines[-1])

    @property
    def size(self) -> int:
        return int(self.mark_offsets[-1])

    def span(self, start: int, stop: int) -> ByteSpan:
        """From the marks around these lines."""
        marks = [np.searchsorted(self.mark_lines, start, "right") - 1, np.searchsorted(self.mark_lines, stop)]
        (first, last), (begin, end) = self.mark_lines[marks].tolist(), self.mark_offsets[marks].tolist()
        return ByteSpan(self.source, begin, end, self.evidence.encoding, last - first, start - first)


def text_pieces(texts: Sequence[Text], layout: Layout, size: int) -> Iterator[InputSplit]:
    """Two files are cut at the same lines. A cut is at a mark of one, and a few lines past a mark of the other."""
    lines = np.unique(np.concatenate([text.mark_lines for text in texts]))
    offsets = np.sum([np.interp(lines, text.mark_lines, text.mark_offsets) for text in texts], axis=0).astype(np.int64)
    cuts = np.unique(np.searchsorted(offsets, np.linspace(0, offsets[-1], -(-offsets[-1] // size) + 1)))
    for a, b in itertools.pairwise(cuts):
        start, stop = int(lines[a]), int(lines[b])
        spans = tuple(text.span(start, stop) for text in texts)
        yield InputSplit(texts[0].name, layout, spans, start + 1, stop - start, int(offsets[b] - offsets[a]))


class LargeGroup(NamedTuple):
    """A row group that a task must split before its pieces can be read."""

    source: RowGroups
    files: list[tuple[Location, int]]  # with the rows of each

    @property
    def size(self) -> int:
        return ROW_BYTES * sum(rows for _, rows in self.files)


def split_groups(shared: None, groups: Sequence[LargeGroup]) -> None:
    for source, files in groups:
        try:
            spool_rows(source, files)
        except FileNotFoundError:
            raise unseen(source.place) from None


def parquet_pieces(
    name: str, whole: RowGroups, group_rows: np.ndarray, size: int, spool: Location
) -> tuple[list[InputSplit], list[LargeGroup]]:
    pieces, large, first_line = [], [], 1
    for groups in batches(whole.groups, lambda group: int(group_rows[group]) * ROW_BYTES, size):
        source, rows = whole._replace(groups=range(groups[0], groups[-1] + 1)), int(group_rows[groups].sum())
        shares = [(source, rows)] if rows else []
        if rows > 1 and rows * ROW_BYTES > 2 * size:
            cuts = np.linspace(0, rows, min(-(-rows * ROW_BYTES // size), rows) + 1).astype(np.int64).tolist()
            files = [(spool / f"{first_line + a:012}.parquet", b - a) for a, b in itertools.pairwise(cuts) if b > a]
            large.append(LargeGroup(source, files))
            shares = [(RowGroups(place, range(1), SPOOLED_COLUMNS), count) for place, count in files]
        for share, count in shares:
            pieces.append(InputSplit(name, _PARQUET, share, first_line, count, count * ROW_BYTES))
            first_line += count
    return pieces, large
