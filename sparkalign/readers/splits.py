"""Pieces of the input that any executor can read by itself."""

import codecs
import contextlib
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.errors import SparkalignError, log
from sparkalign.readers.chunk import Chunk
from sparkalign.readers.encoding import LEGACY, as_utf8, decode
from sparkalign.readers.layout import Layout
from sparkalign.readers.parquet import RowGroups
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import PairTexts, join_sides, split_lines, split_sides
from sparkalign.readers.spool import Spool
from sparkalign.readers.tokens import Block
from sparkalign.storage.locations import Location

PART_BYTES = 8 << 20


def part_bytes(total: int, parts: int) -> int:
    """How much text a part should hold, if the user asks for `parts` of them, or for 0."""
    share = -(-total // (parts or 16))
    return min(max(share, 1), 16 * PART_BYTES) if parts else min(max(share, 1 << 20), PART_BYTES)


class ByteSpan(NamedTuple):
    """The bytes of a text between two marks."""

    source: Location | Spool
    start: int
    stop: int
    encoding: str
    lines: int
    skip: int  # lines before the piece's first

    def read(self) -> pa.Array:
        place = self.source.folder if isinstance(self.source, Spool) else self.source
        try:
            with contextlib.nullcontext(self.source) if isinstance(self.source, Spool) else place.open() as file:
                data = file.between(self.start, self.stop)
        except FileNotFoundError:
            raise unseen(place) from None
        lines = decoded_lines(data, self.encoding)
        if (len(data), len(lines)) != (self.stop - self.start, self.lines):
            raise changed(str(place))
        return lines


class InputSplit(NamedTuple):
    name: str  # of the user's file, for messages
    layout: Layout
    source: RowGroups | tuple[ByteSpan, ...]  # two spans for a pair of files
    first_line: int  # within the file, from 1
    lines: int
    size: int  # about how many bytes of text

    def read(self, reading: Reading) -> Block:
        return self.chunk().block(reading)

    def chunk(self) -> Chunk:
        if isinstance(self.source, RowGroups):
            return Chunk(self.name, self.first_line, self.layout, self._parquet_sides(self.source))
        first, *others = (span.read().slice(span.skip, self.lines) for span in self.source)
        if others:
            return Chunk(self.name, self.first_line, self.layout, join_sides(first, others[0], self.layout))
        return Chunk(self.name, self.first_line, self.layout, split_sides(first, self.layout), first)

    def _parquet_sides(self, groups: RowGroups) -> PairTexts:
        try:
            batches = list(groups.batches())
        except FileNotFoundError:
            raise unseen(groups.place) from None
        if sum(map(len, batches)) != self.lines:
            raise changed(self.name)
        left, right = pa.concat_batches(batches).columns
        return PairTexts(left, right, {})


def decoded_lines(data: bytes, encoding: str) -> pa.Array:
    if encoding == LEGACY:  # in which a UTF-8 byte-order mark would become three letters
        data = (data.removesuffix(b"\n") + b"\n").replace(b"\n" + codecs.BOM_UTF8, b"\n")
    elif codecs.BOM_UTF8 not in data and (whole := as_utf8(data)) is not None:
        lines = pc.split_pattern(whole, "\n").values
        return lines[:-1] if data.endswith(b"\n") else lines
    return split_lines(decode(data.removeprefix(codecs.BOM_UTF8), encoding))


def unseen(place: Location) -> SparkalignError:
    return SparkalignError(
        f"the driver or an executor cannot see {place}. Put the input on shared storage. --work-dir must be there too."
    )


def changed(name: str) -> SparkalignError:
    return SparkalignError(f"{name} changed while it was being read. Run again when it is complete.")


def warn_of_unread(name: str, layout: Layout, reading: Reading) -> bool:
    """Returns whether there was anything to say."""
    unread = []
    if reading.columns and not layout.columns:
        unread.append(f"--columns is ignored: {name} has no columns {' and '.join(reading.columns)}.")
    if reading.input_format != "auto" and layout.format == "two":
        unread.append(f"--input-format is ignored: {name} holds one side.")
    for warning in unread:
        log.warning(warning)
    return bool(unread)
