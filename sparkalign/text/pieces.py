"""Pieces of the input that any executor can read by itself."""

from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sparkalign.errors import SparkalignError
from sparkalign.files import Place
from sparkalign.text.encoding import decode
from sparkalign.text.reading import Reading
from sparkalign.text.sides import Layout, Sides, detect_layout, split_lines, split_sides
from sparkalign.text.stream import TextStream
from sparkalign.text.tokens import Block, to_block


class Span(NamedTuple):
    """Bytes of a text file, or rows of a Parquet file."""

    place: Place
    start: int
    stop: int
    encoding: str = ""


class Piece(NamedTuple):
    name: str  # of the user's file, for messages
    layout: Layout
    spans: tuple[Span, ...]  # two for a pair of files
    first_line: int  # within the file, from 1
    lines: int
    size: int  # about how many bytes of text

    def read(self, reading: Reading) -> Block:
        try:
            sides = self._sides()
        except FileNotFoundError:
            raise SparkalignError(
                f"an executor cannot see {self.spans[0].place}. Put the input and --work-dir on shared storage."
            ) from None
        return to_block(sides, reading, self.name, self.first_line, self.layout.header and self.first_line == 1)

    def _sides(self) -> Sides:
        if self.layout.format == "parquet":
            return self._parquet_sides()
        files = [self._lines(span) for span in self.spans]
        return Sides(files[0], files[1], {}) if self.layout.format == "two" else split_sides(files[0], self.layout)

    def _lines(self, span: Span) -> pa.Array:
        with span.place.open() as file:
            data = file.read_at(span.stop - span.start, span.start)
        lines = split_lines(decode(data.removeprefix(b"\xef\xbb\xbf"), span.encoding))
        if len(lines) != self.lines:
            raise SparkalignError(f"{span.place} changed while it was being read. Run again when it is complete.")
        return lines

    def _parquet_sides(self) -> Sides:
        span, batches = self.spans[0], []
        try:
            with span.place.open() as file:
                parquet = pq.ParquetFile(file)
                groups, row = _row_groups(parquet.metadata, span)
                names = sorted({path[0] for path in self.layout.columns})
                for batch in parquet.iter_batches(8192, groups, names, use_threads=False):
                    batches.append(
                        batch[max(span.start - row, 0) : span.stop - row] if row + len(batch) > span.start else None
                    )
                    row += len(batch)
                    if row >= span.stop:
                        break
        except FileNotFoundError:
            raise
        except (pa.ArrowException, OSError) as error:
            raise SparkalignError(f"{self.name} is damaged: {error}. Restore it from a copy.") from None
        rows = pa.concat_batches([batch for batch in batches if batch is not None]).to_struct_array()
        left, right = (as_sentences(pc.struct_field(rows, list(path))) for path in self.layout.columns)
        return Sides(left, right, {})


def _row_groups(metadata: pq.FileMetaData, span: Span) -> tuple[list[int], int]:
    """The row groups from the one in which the span starts, and that group's first row."""
    group = row = 0
    while row + metadata.row_group(group).num_rows <= span.start:
        row += metadata.row_group(group).num_rows
        group += 1
    return list(range(group, metadata.num_row_groups)), row


def sentence_type(kind: pa.DataType) -> pa.DataType | None:
    """string or list<string> for the Arrow types that hold text or tokens; None for the rest."""
    if pa.types.is_dictionary(kind):
        return sentence_type(kind.value_type)
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return pa.list_(pa.string()) if sentence_type(kind.value_type) == pa.string() else None
    return pa.string() if kind in (pa.string(), pa.large_string(), pa.string_view()) else None


def as_sentences(column: pa.Array) -> pa.Array:
    return column.cast(sentence_type(column.type))


def arriving_blocks(location: str, reading: Reading) -> Iterator[Block]:
    """One input's lines as soon as they arrive, for a filter that answers each before it gets the next."""
    stream, layout = TextStream(location, reading.encoding, interactive=True), None
    for block in stream.blocks():
        lines = split_lines(decode(block.data, stream.evidence.encoding))
        current = layout or detect_layout(stream.name, lines[:200].to_pylist(), reading)
        sides = split_sides(lines, current)
        if block.data.strip() and len(sides.problems) < len(lines):  # a blank or bad line says nothing of the layout
            layout = current
        yield to_block(sides, reading, stream.name, block.first, current.header and block.first == 1)
    if stream.evidence.invalid:
        stream.evidence.warn(stream.name)
