"""The tasks of the scan, each of which finds out what some byte ranges of the input hold.

A range owns the lines that start in it. The range at 0 also does whatever cannot be shared: it reads a columnar file's
footer, or spools the whole of a file that is in a streaming format or cannot be seeked in.
"""

import itertools
import uuid
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sparkalign.engine.shared_folder import SharedFolder
from sparkalign.errors import Message, SparkalignError, StorageError
from sparkalign.readers.by_language import CODES, TEXTS, has_lists, language_paths, with_languages
from sparkalign.readers.columns import choose_columns
from sparkalign.readers.encoding import MOSTLY_UTF8, EncodingEvidence
from sparkalign.readers.formats import candidates, detect_columnar, detect_lines, detect_streaming
from sparkalign.readers.formats.interface import ColumnarFormat, Sample
from sparkalign.readers.inputs import InputFile
from sparkalign.readers.kept_columns import kept_among
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import JSON_ROWS, WHOLE_LINES, Layout, decoded_lines, sentence_type
from sparkalign.readers.splits import ByteSpan, RowGroups, Spool, file_changed, part_bytes
from sparkalign.readers.stream import HEAD_BYTES, MAX_LINE_BYTES, Lines, first_lines, is_seekable_text, whole_lines
from sparkalign.storage.locations import Location
from sparkalign.storage.open_file import OpenFile
from sparkalign.storage.outputs import output_file

ROW_BYTES = 200  # a columnar file's encoded sizes say little, so assume a typical pair
_READ_BYTES = 4 << 20
SPOOL_FILE_BYTES = 16 << 20
_MARKS_A_PART = 32
_MOST_MESSAGE_BYTES = 128 << 20  # of a file whose messages the driver is to pair by key


class ByteRange(NamedTuple):
    """Some bytes of one file, cut without regard to its lines."""

    file: InputFile
    start: int
    stop: int


class ScannedLines(NamedTuple):
    """What the scan found in one range of a text or, once the driver has joined the ranges, in the whole of it.

    A mark is a line end at which the text may be cut. The last mark is the end, and a whole text's first is (0, 0).
    """

    name: str
    source: Location | Spool
    marks: np.ndarray  # int64 [marks, 2]: a number of lines, and the offset past them
    evidence: EncodingEvidence
    head: bytes  # the file's first lines, if they are to tell its layout
    # These three come from a streaming format, whose records the lines are.
    layout: Layout | None = None
    ids: int = 0
    warnings: Sequence[str | Message] = ()

    @property
    def lines(self) -> int:
        """The number of lines."""
        return int(self.marks[-1, 0])

    @property
    def size(self) -> int:
        """The offset past the last line, which for a whole text is its size in bytes."""
        return int(self.marks[-1, 1])

    def span(self, start: int, stop: int) -> ByteSpan:
        """Return the bytes of a whole text between the marks around these lines, which count from 0."""
        around = [np.searchsorted(self.marks[:, 0], start, "right") - 1, np.searchsorted(self.marks[:, 0], stop)]
        (first, begin), (last, end) = self.marks[around].tolist()
        return ByteSpan(self.source, begin, end, self.evidence.encoding, last - first, start - first)


class ScannedFooter(NamedTuple):
    """What the scan found in a columnar file's footer."""

    name: str
    location: Location
    format: type[ColumnarFormat]
    text_columns: list[tuple[str, ...]]  # their paths
    group_rows: np.ndarray  # int64 [row groups]
    columns: list[str]  # the names of all

    @property
    def size(self) -> int:
        """About how many bytes of text it holds."""
        return int(self.group_rows.sum()) * ROW_BYTES


class Unreachable(SparkalignError):
    """The error on a machine that cannot open the file that the driver listed."""


ScannedFile = ScannedLines | ScannedFooter
RangeResult = ScannedFile | SparkalignError | None


class ScanJob(NamedTuple):
    """What all tasks of one scan share."""

    reading: Reading
    work: SharedFolder
    parts: int  # as the user asked, or 0
    file_bytes: int  # of the whole input

    def run(self, ranges: Sequence[ByteRange]) -> list[RangeResult]:
        """Scan the ranges of one task."""
        return list(map(self.scan_range, ranges))

    def scan_range(self, task: ByteRange) -> RangeResult:
        """Scan one range. A mistake in the input is returned, for the driver to report the first of them all."""
        try:
            if task.file.size is None:
                return self._scan_pipe(task.file)
            if task.file.member.endswith(".parquet"):
                task = task._replace(file=self._unpacked(task.file))
            with _open(task.file) as opened:
                return self._scan_file(task, opened)
        except StorageError:
            raise
        except SparkalignError as error:
            return error

    def _scan_pipe(self, file: InputFile) -> ScannedLines:
        named, *others = candidates(self.reading.input_format)
        if not others and issubclass(named, ColumnarFormat):
            raise SparkalignError(f"{file.name} is a pipe, but {named.__name__} must be given as a file.")
        return self.spool(file)

    def _unpacked(self, file: InputFile) -> InputFile:
        """Copy a member of a zip archive to the work folder, where it can be seeked in."""
        copy = self.work.location / f"input-{uuid.uuid4().hex}.parquet"
        with self.work.writing(), output_file(copy.uri) as target:
            target.writelines(file.stream("auto").member_bytes())
        return file._replace(location=copy, size=copy.info().size, member="")

    def _scan_file(self, task: ByteRange, opened: OpenFile) -> ScannedFile | None:
        file, encoding, reading = task.file, self.reading.encoding, task.file.options(self.reading)
        assert file.location
        if not file.member and (columnar := detect_columnar(opened, reading.input_format)):
            if task.start:
                return None
            footer = _footer(file.name, file.location, columnar, opened)
            return self._spool_side(footer, reading) if file.paired else footer
        beginning, stream = opened.between(0, HEAD_BYTES), file.stream(encoding)
        if not is_seekable_text(beginning, encoding) or detect_streaming(stream, beginning, reading, file.paired):
            return None if task.start else self.spool(file)
        start, stop = (_next_line_start(opened, offset) for offset in (task.start, task.stop))
        unread = range(max(start, len(beginning)), stop, _READ_BYTES)
        buffers = (opened.between(offset, min(offset + _READ_BYTES, stop)) for offset in unread)
        evidence, head = EncodingEvidence(), b""
        blocks = whole_lines(itertools.chain([beginning[start:stop]], buffers), file.name, encoding, evidence)
        marks = self._marks(blocks, start)
        if not task.start:
            head = next(filter(bytes.strip, (first_lines(block.data, file.paired) for block in stream.blocks())), b"")
        return ScannedLines(file.name, file.location, marks, evidence, self._needed(head, file))

    def _needed(self, head: bytes, file: InputFile) -> bytes:
        """Return nothing for one side of plain lines, as a folder may have thousands."""
        lines = decoded_lines(head, MOSTLY_UTF8).to_pylist()
        sample = Sample(file.name, file.options(self.reading), lines, paired=file.paired)
        return b"" if file.paired and detect_lines(sample).layout(sample) == WHOLE_LINES else head

    def spool(self, file: InputFile) -> ScannedLines:
        """Copy a whole file to the work folder as plain lines, and scan them on the way."""
        stream, head = file.stream(self.reading.encoding), b""
        reader, spool = (
            detect_streaming(stream, stream.head, file.options(self.reading), file.paired),
            self._new_spool(),
        )

        def copied() -> Iterator[Lines]:
            nonlocal head
            for block in spool.write_through(reader.blocks() if reader else stream.blocks(self.reading.skip_bad_lines)):
                if reader and reader.is_keyed and (file.size or 0) > _MOST_MESSAGE_BYTES and not file.member:
                    raise SparkalignError(f"{file.name} has over 128 MB of messages. Split both files alike.")
                if not head.strip() and not reader:
                    head = first_lines(block.data, file.paired)
                yield block

        with self.work.writing():
            marks = self._marks(copied(), 0)
        text = ScannedLines(file.name, spool, marks, stream.evidence, self._needed(head, file) if head else head)
        return text._replace(layout=reader.layout, ids=reader.ids, warnings=stream.warnings) if reader else text

    def _spool_side(self, footer: ScannedFooter, reading: Reading) -> ScannedLines:
        """Copy one side's column as lines, since its partner's row groups would end elsewhere."""
        columns = choose_columns(footer.name, footer.text_columns, reading.columns, paired=True)
        kept = tuple(kept_among(footer.columns, reading.kept_columns, columns[0][:1]))
        rows = RowGroups(footer.location, footer.format, range(len(footer.group_rows)), columns, kept)
        with self.work.writing():
            marks = self._marks((spool := self._new_spool()).write_through(rows.json_rows()), 0)
        return ScannedLines(footer.name, spool, marks, EncodingEvidence(), b"", JSON_ROWS)

    def _new_spool(self) -> Spool:
        return Spool(self.work.location / f"input-{uuid.uuid4().hex}", SPOOL_FILE_BYTES)  # each try gets its own

    def _marks(self, blocks: Iterable[Lines], offset: int) -> np.ndarray:
        """Mark line ends at even distances, a few to a part, so that their number follows the parts, not the lines."""
        marks, lines = [], 0
        for block in blocks:
            ends = offset + block.ends
            # A spool outgrows its file, and a pipe has no size.
            spacing = max(part_bytes(max(self.file_bytes, int(ends[-1])), self.parts) // _MARKS_A_PART, 1)
            kept = np.flatnonzero(np.diff(ends // spacing, prepend=offset // spacing))
            marks.append(np.column_stack([lines + kept + 1, ends[kept]]))
            lines, offset = lines + len(ends), int(ends[-1])
        return np.concatenate([*marks, np.array([[lines, offset]], np.int64)])


def _footer(name: str, location: Location, columnar: type[ColumnarFormat], opened: OpenFile) -> ScannedFooter:
    schema, rows = columnar.footer(opened, name)
    texts = _text_columns(schema)
    lists = [field.name for field in schema if pa.types.is_struct(field.type) and has_lists(field.type)]
    if lists := lists + [CODES, TEXTS] * has_lists(schema):  # only the rows tell which languages there are
        first = itertools.islice(columnar.batches(opened, range(len(rows)), lists), 1)
        texts = with_languages(texts, language_paths(row for batch in first for row in batch[:1000].to_pylist()))
    return ScannedFooter(name, location, columnar, texts, np.array(rows, np.int64), schema.names)


def _text_columns(schema: pa.Schema) -> list[tuple[str, ...]]:
    paths: list[tuple[str, ...]] = []
    for field in schema:
        if pa.types.is_struct(field.type):
            paths += [(field.name, inner.name) for inner in field.type if sentence_type(inner.type)]
        elif sentence_type(field.type):
            paths.append((field.name,))
    return paths


def _open(file: InputFile) -> OpenFile:
    assert file.location
    try:
        opened = file.location.open()
    except StorageError:
        raise
    except FileNotFoundError:
        raise Unreachable(f"{file.name} does not exist. Check the path.") from None
    except SparkalignError as error:
        raise Unreachable(error.message) from None
    if opened.size != file.size:  # on an executor, it may be another file of the same name
        opened.close()
        raise Unreachable(file_changed(file.name).message)
    return opened


def _next_line_start(file: OpenFile, offset: int) -> int:
    """Return the first line start at or after `offset`; in a line that is too long, a point that shows it to be."""
    if not 0 < offset < file.size:
        return min(offset, file.size)
    for reach in (1 << 14, MAX_LINE_BYTES + 1):
        if (newline := file.between(offset - 1, offset + reach).find(b"\n")) >= 0:
            return offset + newline
    return min(offset + reach, file.size)
