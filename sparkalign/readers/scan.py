"""The driver's part of the scan: share the input out by byte ranges, join what the tasks found, and cut parts.

The ranges follow from the files' sizes alone, so every engine writes the same corpus.
"""

import itertools
import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparkalign.errors import SparkalignError, log
from sparkalign.readers.arranging import Arranger
from sparkalign.readers.cutting import LargeGroup, Text, parquet_pieces, split_groups, text_pieces
from sparkalign.readers.encoding import EncodingEvidence
from sparkalign.readers.inputs import COMPRESSED, InputFile, list_inputs
from sparkalign.readers.lines import BadLine
from sparkalign.readers.parquet import ROW_BYTES, Footer, RowGroups
from sparkalign.readers.reading import Reading
from sparkalign.readers.splits import InputSplit, part_bytes
from sparkalign.readers.survey import Finding, Range, Stretch, Surveying, Unreachable, survey_range, survey_ranges
from sparkalign.runtime.tasks import Mapper, batches, in_process
from sparkalign.storage.locations import Location

TASK_BYTES = 16 << 20  # the least that is worth a task. The driver does a job of this size itself
_MOST_TASK_BYTES = 256 << 20
_OPENING_BYTES = 128 << 10  # opening a file takes as long as reading about this much


class _ParquetFile(NamedTuple):
    file: InputFile
    footer: Footer

    @property
    def size(self) -> int:
        return int(self.footer.group_rows.sum()) * ROW_BYTES


def scan(reading: Reading, work: Location, parts: int, start_engine: Callable[[], Mapper]) -> list[list[InputSplit]]:
    """The input in order, as lists of pieces: about `parts` lists, or if that is 0, lists of a usual size.

    `start_engine` is called only if there is much to do.
    """
    inputs = list_inputs(reading)
    files = [file for group in inputs for file in group]
    job = Surveying(reading, work, parts, sum(file.size or 0 for file in files))
    scanned = _scanned_files(files, job, start_engine)
    found = [_of_one_length([next(scanned) for _ in group]) for group in inputs]
    if doubtful := [text for group in found for text in group if isinstance(text, Text) and text.evidence.invalid]:
        log.warning(doubtful[0].evidence.warning(doubtful[0].name, len(doubtful) - 1))
    total = sum(file.size for group in found for file in group)
    size = part_bytes(total, parts)
    pieces, large = _pieces(found, job, size)
    if large:
        mapper = start_engine() if sum(group.size for group in large) > TASK_BYTES else in_process
        list(mapper(split_groups, None, batches(large, lambda group: group.size, TASK_BYTES), 1))
    _look_for_a_pair(pieces, reading)
    middles = np.cumsum([piece.size for piece in pieces]) - [piece.size / 2 for piece in pieces]
    even_size = max(total / max(-(-total // size), 1), 1)  # or two pieces of nearly a part each would now and then join
    grouped = itertools.groupby(zip(middles // even_size, pieces, strict=True), key=lambda entry: entry[0])
    return [[piece for _, piece in part] for _, part in grouped]


def scan_lines(location: str, work: Location, start_engine: Callable[[], Mapper]) -> Text:
    """One file of any text, so that tasks can read runs of its lines."""
    (file, *others), *more = list_inputs(Reading(input=(location,)))
    job = Surveying(Reading(), work, 0, file.size or 0)
    if (
        more
        or others
        or not isinstance(text := next(_scanned_files([file._replace(paired=True)], job, start_engine)), Text)
    ):
        raise SparkalignError(f"{location} must be one file of text.")
    return text


def _scanned_files(
    files: Sequence[InputFile], job: Surveying, start_engine: Callable[[], Mapper]
) -> Iterator[Text | _ParquetFile]:
    task_bytes = min(max(job.file_bytes // 1024, TASK_BYTES), _MOST_TASK_BYTES)
    ranges = [_ranges(file, task_bytes) for file in files]
    shared = [each for of_file in ranges for each in of_file if each.file.size is not None]
    spread = sum(map(_weight, shared)) > TASK_BYTES
    findings: Iterator[Finding] = iter(())
    if spread:
        tasks = batches(shared, _weight, task_bytes)
        result_bytes = max(sum(map(_result_bytes, task)) for task in tasks)
        findings = itertools.chain(*start_engine()(survey_ranges, job, tasks, result_bytes))

    def finding(task: Range) -> Finding:
        if spread and task.file.size is not None and not isinstance(found := next(findings), Unreachable):
            return found
        return survey_range(job, task)  # a file that only the driver can see is of use if it gets spooled

    return (_joined(file, map(finding, of_file)) for file, of_file in zip(files, ranges, strict=True))


def _ranges(file: InputFile, task_bytes: int) -> list[Range]:
    size = file.size or 0
    # The name only saves tasks that would find nothing to do. The content decides how a file is read.
    is_whole = file.member or re.search(rf"({COMPRESSED}|\.(parquet|tmx|xlf|xliff|po))$", file.name)
    count = 1 if is_whole else max(-(-size // task_bytes), 1)
    return [Range(file, size * number // count, size * (number + 1) // count) for number in range(count)]


def _weight(task: Range) -> int:
    return max(0 if task.file.name.endswith(".parquet") else task.stop - task.start, _OPENING_BYTES)


def _result_bytes(task: Range) -> int:
    has_head = not (task.start or task.file.paired or task.file.name.endswith(".parquet"))
    return 1024 + _weight(task) // 1024 + has_head * min(task.stop, 256 << 10)


def _joined(file: InputFile, findings: Iterable[Finding]) -> Text | _ParquetFile:
    footer, stretches, marks, lines, evidence = (
        None,
        list[Stretch](),
        [np.zeros((1, 2), np.int64)],
        0,
        EncodingEvidence(),
    )
    for found in findings:
        if isinstance(found, Unreachable):
            raise found.error
        if isinstance(found, SparkalignError):
            raise found.after(lines) if isinstance(found, BadLine) else found
        if isinstance(found, Footer):
            footer = found
        elif found:
            stretches.append(found)
            marks.append(found.marks[:-1] + np.array([lines, 0]))  # a range's end would make the cuts depend on it
            lines += int(found.marks[-1, 0])
            evidence.include(found.evidence)
    if footer:
        return _ParquetFile(file, footer)
    every = np.vstack([*marks, [lines, stretches[-1].marks[-1, 1]]])
    mark_lines, distinct = np.unique(every[:, 0], return_index=True)
    first = stretches[0]
    return Text(file.name, first.source, mark_lines, every[distinct, 1], evidence, first.head, first.contents)


def _of_one_length(group: list[Text | _ParquetFile]) -> list[Text | _ParquetFile]:
    left, right = group[0], group[-1]
    if isinstance(left, Text) and isinstance(right, Text) and left.lines != right.lines:
        raise SparkalignError(
            f"{left.name} has {left.lines} lines but {right.name} has {right.lines}. "
            "Line N of one must translate line N of the other."
        )
    return group


def _pieces(
    found: Sequence[list[Text | _ParquetFile]], job: Surveying, size: int
) -> tuple[list[InputSplit], list[LargeGroup]]:
    pieces: list[InputSplit] = []
    large: list[LargeGroup] = []
    arranger = Arranger(job.reading)
    for first, *others in found:
        if isinstance(first, _ParquetFile):
            (file, (names, rows)), spool = first, job.work / f"input-{uuid.uuid4().hex}"
            assert file.place
            whole = RowGroups(file.place, range(len(rows)), arranger.parquet_columns(file.name, names))
            of_file, to_split = parquet_pieces(file.name, whole, rows, size, spool)
            pieces += of_file
            large += to_split
        else:
            texts = [first, *(other for other in others if isinstance(other, Text))]
            pieces += text_pieces(texts, arranger.layout(texts), size)
    return pieces, large


def _look_for_a_pair(pieces: Sequence[InputSplit], reading: Reading) -> None:
    """In the beginning only, which is enough to stop a corpus that is misread before a long job starts."""
    if not pieces:
        raise SparkalignError(f"{reading.name} is empty. A corpus needs at least one sentence pair.")
    quickly, (beginning, *rest) = replace(reading, tokenize=False), batches(pieces, lambda p: p.size, TASK_BYTES)
    if not any(piece.read(quickly).rows["usable"].to_numpy().any() for piece in beginning) and not rest:
        raise no_usable_pair(reading)


def no_usable_pair(reading: Reading) -> SparkalignError:
    return SparkalignError(
        f"{reading.name} has no usable sentence pair: "
        "every line is malformed, has an empty side or is too long. --max-length sets the limit."
    )
