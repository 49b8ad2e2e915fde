"""A task's share of the scan: what some byte ranges of the input hold.

A range owns the lines that start in it. The range at 0 also does whatever cannot be shared: it reads a Parquet
file's footer, or spools the whole of a document, or of a file that cannot be seeked in.
"""

import itertools
import uuid
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sparkalign.errors import SparkalignError, StorageError
from sparkalign.readers.encoding import EncodingEvidence
from sparkalign.readers.formats import document_kind
from sparkalign.readers.formats.document import Contents
from sparkalign.readers.inputs import InputFile
from sparkalign.readers.lines import Lines, first_lines, next_line_start, whole_lines
from sparkalign.readers.parquet import MAGIC, Footer, read_footer
from sparkalign.readers.reading import Reading
from sparkalign.readers.splits import changed, part_bytes
from sparkalign.readers.spool import Spool, SpoolWriter
from sparkalign.readers.stream import HEAD_BYTES, TextStream, is_seekable_text, names_utf8
from sparkalign.storage.locations import Location
from sparkalign.storage.open_file import OpenFile

_READ_BYTES = 4 << 20
_MARKS_A_PART = 32


class Range(NamedTuple):
    file: InputFile
    start: int
    stop: int


class Surveying(NamedTuple):
    """What the tasks share."""

    reading: Reading
    work: Location
    parts: int  # as the user asked, or 0
    file_bytes: int  # of the whole input


class Stretch(NamedTuple):
    """The lines of one range."""

    source: Location | Spool
    marks: np.ndarray  # int64 [marks, 2]: lines so far in this range, and the offset past them. The last is its end
    evidence: EncodingEvidence
    head: bytes  # the file's first lines, if they are to tell its layout
    contents: Contents | None = None  # if the lines are the records of a document


class Unreachable(NamedTuple):
    """This machine cannot open the file that the driver listed."""

    error: SparkalignError


Finding = Stretch | Footer | Unreachable | SparkalignError | None


def survey_ranges(job: Surveying, ranges: Sequence[Range]) -> list[Finding]:
    return [survey_range(job, each) for each in ranges]


def survey_range(job: Surveying, task: Range) -> Finding:
    """Mistakes are returned, for the driver to report the first of the whole input."""
    try:
        if task.file.size is None:
            return _survey_pipe(job, task.file)
        opened = _open(task.file)
        if isinstance(opened, Unreachable):
            return opened
        with opened:
            return _survey_file(job, task, opened)
    except StorageError:
        raise
    except SparkalignError as error:
        return error


def _open(file: InputFile) -> OpenFile | Unreachable:
    assert file.place
    try:
        opened = file.place.open()
    except StorageError:
        raise
    except FileNotFoundError:
        return Unreachable(SparkalignError(f"{file.name} does not exist. Check the path."))
    except SparkalignError as error:
        return Unreachable(error)
    if opened.size != file.size:  # on an executor, it may be another file of the same name
        opened.close()
        return Unreachable(changed(file.name))
    return opened


def _survey_pipe(job: Surveying, file: InputFile) -> Stretch:
    if job.reading.input_format == "parquet" and not file.paired:
        raise SparkalignError(f"{file.name} is a pipe, but Parquet must be given as a file.")
    return _spooled(job, file)


def _survey_file(job: Surveying, task: Range, opened: OpenFile) -> Stretch | Footer | None:
    file, encoding, named_format = task.file, job.reading.encoding, job.reading.input_format
    assert file.place
    if not file.paired and (
        named_format == "parquet" or (named_format == "auto" and opened.between(0, len(MAGIC)) == MAGIC)
    ):
        return None if task.start else read_footer(opened, file.name)
    beginning = opened.between(0, HEAD_BYTES)
    if not is_seekable_text(beginning, encoding) or document_kind(file.name, beginning, job.reading, file.paired):
        return None if task.start else _spooled(job, file)
    start, stop = (next_line_start(opened, offset) for offset in (task.start, task.stop))
    unread = range(max(start, len(beginning)), stop, _READ_BYTES)
    chunks = (opened.between(offset, min(offset + _READ_BYTES, stop)) for offset in unread)
    blocks = whole_lines(itertools.chain([beginning[start:stop]], chunks), file.name, names_utf8(encoding))
    evidence = EncodingEvidence()
    marks = _marks(job, _weighed(blocks, evidence), start)
    head = b""
    if not task.start and _needs_head(job, file):
        blocks = TextStream(file.place, encoding, name=file.name).blocks()
        head = next(filter(bytes.strip, (first_lines(block.data) for block in blocks)), b"")
    return Stretch(file.place, marks, evidence, head)


def _needs_head(job: Surveying, file: InputFile) -> bool:
    return not file.paired or bool(job.reading.columns)


def _weighed(blocks: Iterable[Lines], evidence: EncodingEvidence) -> Iterator[Lines]:
    for block in blocks:
        evidence.add(block.data)
        yield block


def _spooled(job: Surveying, file: InputFile) -> Stretch:
    stream = TextStream(file.place, job.reading.encoding, name=file.name, member=file.member)
    kind = document_kind(file.name, stream.head, job.reading, file.paired)
    document = kind(stream, job.reading) if kind else None
    writer, head = SpoolWriter(job.work / f"input-{uuid.uuid4().hex}"), b""  # a retried task gets its own

    def copied() -> Iterator[Lines]:
        nonlocal head
        for block in (document or stream).blocks():
            writer.add(block.data)
            if not head.strip() and not document and _needs_head(job, file):
                head = first_lines(block.data)
            yield block

    marks = _marks(job, copied(), 0)
    return Stretch(writer.finish(), marks, stream.evidence, head, document.contents if document else None)


def _marks(job: Surveying, blocks: Iterable[Lines], offset: int) -> np.ndarray:
    """The first line end in each stretch of a few to a part, so that their number follows the parts, not the lines."""
    marks, lines = [], 0
    for block in blocks:
        ends = offset + block.ends
        # A spool outgrows its file, and a pipe has no size.
        spacing = max(part_bytes(max(job.file_bytes, int(ends[-1])), job.parts) // _MARKS_A_PART, 1)
        kept = np.flatnonzero(np.diff(ends // spacing, prepend=offset // spacing))
        marks.append(np.column_stack([lines + kept + 1, ends[kept]]))
        lines, offset = lines + len(ends), int(ends[-1])
    return np.concatenate([*marks, np.array([[lines, offset]], np.int64)])
