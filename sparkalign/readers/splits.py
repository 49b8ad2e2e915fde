"""Input splits: runs of lines or rows that any executor can read by itself, and the sources that they read from."""

import contextlib
import json
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sparkalign.engine.pinned_files import unseen_input
from sparkalign.errors import Hint, SparkalignError
from sparkalign.readers.by_language import CODES, TEXTS, column_at
from sparkalign.readers.formats.interface import ColumnarFormat
from sparkalign.readers.inputs import InputFile
from sparkalign.readers.kept_columns import kept_among, with_constants
from sparkalign.readers.partitions import Partition
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import Layout, PairTexts, as_sentences, decoded_lines
from sparkalign.readers.stream import Lines
from sparkalign.readers.tokens import Block, Chunk
from sparkalign.storage.locations import Location

PART_BYTES = 8 << 20
SIDE_COLUMNS = ("sparkalign left", "sparkalign right")  # a kept column may well be named left


def part_bytes(total: int, parts: int) -> int:
    """Return how many bytes of text a part should hold. `parts` is the number that the user asked for, or 0."""
    even = -(-total // (parts or 16))
    return min(max(even, 1), 16 * PART_BYTES) if parts else min(max(even, 1 << 20), PART_BYTES)


class Spool(NamedTuple):
    """A plain copy, in the work folder, of text that cannot be seeked in.

    Its files are of one size, so that an offset names its file, and a failed upload costs only that file.
    """

    folder: Location
    file_bytes: int

    def write_through(self, blocks: Iterable[Lines]) -> Iterator[Lines]:
        """Write the blocks to the spool, and hand each on. The spool is complete once they are exhausted."""
        waiting, written = bytearray(), 0
        for block in blocks:
            waiting += block.data
            while len(waiting) >= self.file_bytes:
                self._file_at(written).write(bytes(waiting[: self.file_bytes]))
                del waiting[: self.file_bytes]
                written += self.file_bytes
            yield block
        if waiting:
            self._file_at(written).write(bytes(waiting))

    def between(self, start: int, stop: int) -> bytes:
        """Return the bytes from one offset up to another."""
        buffers = []
        for offset in range(start - start % self.file_bytes, stop, self.file_bytes):
            with self._file_at(offset).open() as file:
                buffers.append(file.between(max(start - offset, 0), stop - offset))
        return b"".join(buffers)

    def _file_at(self, offset: int) -> Location:
        return self.folder / f"{offset // self.file_bytes:06}.txt"


class ByteSpan(NamedTuple):
    """The bytes of a text between two marks, which are line ends that the scan recorded."""

    source: Location | Spool
    start: int
    stop: int
    encoding: str
    lines: int
    skip: int  # lines before the input split's first

    def read(self) -> pa.Array:
        """Return all the lines between the marks, decoded, including the first `skip`."""
        location = self.source.folder if isinstance(self.source, Spool) else self.source
        try:
            with contextlib.nullcontext(self.source) if isinstance(self.source, Spool) else location.open() as file:
                data = file.between(self.start, self.stop)
        except FileNotFoundError:
            raise _not_shared(location) from None
        lines = decoded_lines(data, self.encoding)
        if (len(data), len(lines)) != (self.stop - self.start, self.lines):
            raise file_changed(str(location))
        return lines


class RowGroups(NamedTuple):
    """Consecutive row groups of a columnar file. A row group can be read only from its start."""

    location: Location
    format: type[ColumnarFormat]
    numbers: range
    columns: tuple[tuple[str, ...], ...]  # the path of each side
    kept: tuple[str, ...] = ()  # the names of other columns to read

    def batches(self) -> Iterator[pa.RecordBatch]:
        """Yield the rows in batches, with the columns `SIDE_COLUMNS` and then the kept ones."""
        lists = [(*path[:-2], name) for path in self.columns if path[-2:-1] == (CODES,) for name in (CODES, TEXTS)]
        paths = [path for path in (*self.columns, *lists) if path[0] not in self.kept]
        names = sorted({*map(".".join, paths), *self.kept})
        try:
            with self.location.open() as file:
                try:
                    for batch in self.format.batches(file, self.numbers, names):
                        sides = [column_at(batch.to_struct_array(), path) for path in self.columns]
                        columns = [*map(as_sentences, sides), *map(batch.column, self.kept)]
                        yield pa.record_batch(columns, [*SIDE_COLUMNS, *self.kept])
                except (pa.ArrowException, OSError) as error:  # an OpenFile raises neither, so the content is at fault
                    raise SparkalignError(f"{self.location} is damaged: {error}. Restore it from a copy.") from None
        except FileNotFoundError:
            raise _not_shared(self.location) from None

    def json_rows(self) -> Iterator[Lines]:
        """Yield the left side and the kept columns as lines in the layout `JSON_ROWS`."""
        first = 1
        for batch in filter(len, self.batches()):
            kept = batch.select(self.kept).to_pylist() if self.kept else [{}] * len(batch)
            rows = zip(batch.column(0).to_pylist(), kept, strict=True)
            lines = [json.dumps(row, ensure_ascii=False, default=str).encode() + b"\n" for row in rows]
            yield Lines(b"".join(lines), np.cumsum(list(map(len, lines))), first)
            first += len(lines)


class InputSplit(NamedTuple):
    """Consecutive lines of one file, or of a pair of files, that one task reads."""

    name: str  # of the user's file, for messages
    layout: Layout
    source: RowGroups | tuple[ByteSpan, ...]  # two spans for a pair of files
    first_line: int  # within the file, from 1
    lines: int
    size: int  # about how many bytes of text
    partition: Partition = Partition()
    file: InputFile | None = None  # the user's own, or the first of a pair

    def read(self, reading: Reading) -> Block:
        """Read the lines, and split them into tokens."""
        return self.chunk().block(reading)

    def chunk(self) -> Chunk:
        """Read the lines, and cut them into their sides."""
        (sides, lines), values = self._sides(), dict(self.partition.values)
        by_name = tuple(column for column in self.layout.keep if not column.isdecimal())  # numbers count in the file
        if keys := kept_among(list(values), by_name):
            sides = sides._replace(kept=with_constants(sides.kept, {key: values[key] for key in keys}, self.lines))
        return Chunk(self.name, self.first_line, self.layout, sides, lines)

    def _sides(self) -> tuple[PairTexts, pa.Array | None]:
        if isinstance(self.source, RowGroups):
            batches = list(self.source.batches())
            if sum(map(len, batches)) != self.lines:
                raise file_changed(self.name)
            left, right, *kept = pa.concat_batches(batches).columns
            return PairTexts(left, right, {}, kept=pa.table(kept, self.source.kept)), None
        first, *others = (span.read().slice(span.skip, self.lines) for span in self.source)
        return (self.layout.paired_sides(first, others[0]), None) if others else (self.layout.sides(first), first)


def _not_shared(location: Location) -> SparkalignError:
    return SparkalignError(unseen_input(location).message, Hint("work_dir", " --work-dir must be there too."))


def file_changed(name: str) -> SparkalignError:
    """Return the error for a file that is no longer as it was listed or scanned."""
    return SparkalignError(f"{name} changed while it was being read. Run again when it is complete.")
