"""The driver's part of the scan: deal out the input by byte ranges, join what the tasks found, and cut parts.

The ranges follow from the files' sizes alone, so every engine writes the same corpus.
"""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from sparkalign.engine.shared_folder import SharedFolder
from sparkalign.errors import Hint, SparkalignError, log
from sparkalign.readers.cutting import Cutter, copy_row_groups
from sparkalign.readers.encoding import EncodingEvidence
from sparkalign.readers.inputs import InputFile, list_inputs
from sparkalign.readers.reading import Reading
from sparkalign.readers.scan_job import ByteRange, RangeResult, ScanJob, ScannedFile, ScannedLines, Unreachable
from sparkalign.readers.splits import InputSplit, Spool, part_bytes
from sparkalign.readers.stream import COMPRESSED, BadLine, LongLine
from sparkalign.runtime.tasks import Mapper, batches, in_process
from sparkalign.storage.locations import Location

TASK_BYTES = 16 << 20  # the least that is worth a task. The driver does a job of this size itself
_MOST_TASK_BYTES = 256 << 20
_OPENING_BYTES = 128 << 10  # opening a file takes as long as reading about this much


Pin: TypeAlias = Callable[[Sequence[Location]], list[Location]]  # `Run.pinned`


def scan(
    reading: Reading, work: SharedFolder, parts: int, start_engine: Callable[[], Mapper], pin: Pin = list
) -> list[list[InputSplit]]:
    """Return the input in order, as a list of input splits for each part of the corpus.

    There are about `parts` parts or, if that is 0, parts of the default size. `start_engine` is called only if there is
    much to do.
    """
    inputs = list_inputs(reading)
    files = _pinned([file for together in inputs for file in together], pin)
    job = ScanJob(reading, work, parts, sum(file.size or 0 for file in files))
    results = _scan_files(files, job, start_engine)
    scanned = [[next(results) for _ in together] for together in inputs]
    texts = [file for together in scanned for file in together if isinstance(file, ScannedLines)]
    if not_utf8 := [text for text in texts if text.evidence.invalid]:
        log.warning(not_utf8[0].evidence.warning(not_utf8[0].name, len(not_utf8) - 1))
    total = sum(file.size for together in scanned for file in together)
    size = part_bytes(total, parts)
    cutter = Cutter(reading, work.location, size)
    for (file, *_), together in zip(inputs, scanned, strict=True):
        cutter.add(together, file)
    if large := cutter.large_row_groups:
        mapper = start_engine() if sum(group.size for group in large) > TASK_BYTES else in_process
        list(mapper(copy_row_groups, work, batches(large, lambda group: group.size, TASK_BYTES), 1))
    splits = cutter.splits
    _look_for_a_pair(splits, reading)
    middles = np.cumsum([split.size for split in splits]) - [split.size / 2 for split in splits]
    even_size = max(total / max(-(-total // size), 1), 1)  # or two splits of nearly a part each would now and then join
    grouped = itertools.groupby(zip(middles // even_size, splits, strict=True), key=lambda entry: entry[0])
    return [[split for _, split in part] for _, part in grouped]


def scan_lines(path: str, work: SharedFolder, start_engine: Callable[[], Mapper], pin: Pin) -> ScannedLines:
    """Scan one file of any text, such as links, so that tasks can read runs of its lines."""
    file, *others = itertools.chain(*list_inputs(Reading(input=(path,))))
    job = ScanJob(Reading(input_format="bars"), work, 0, file.size or 0)
    text = None if others else next(_scan_files(_pinned([file._replace(paired=True)], pin), job, start_engine))
    if not isinstance(text, ScannedLines):
        raise SparkalignError(f"{path} must be one file of text.")
    return text


def _pinned(files: Sequence[InputFile], pin: Pin) -> list[InputFile]:
    """Return the files with their locations pinned, but for the pipes, which only the driver reads."""
    locations = iter(pin([file.location for file in files if file.location and file.size is not None]))
    return [file if file.size is None else file._replace(location=next(locations)) for file in files]


def _scan_files(files: Sequence[InputFile], job: ScanJob, start_engine: Callable[[], Mapper]) -> Iterator[ScannedFile]:
    task_bytes = min(max(job.file_bytes // 1024, TASK_BYTES), _MOST_TASK_BYTES)
    ranges = [_ranges(file, task_bytes) for file in files]
    shared = [each for of_file in ranges for each in of_file if each.file.size is not None]
    use_engine = sum(map(_weight, shared)) > TASK_BYTES
    results: Iterator[RangeResult] = iter(())
    if use_engine:
        tasks = batches(shared, _weight, task_bytes)
        result_bytes = max(sum(map(_result_bytes, task)) for task in tasks)
        results = itertools.chain(*start_engine()(ScanJob.run, job, tasks, result_bytes))

    def result_of(task: ByteRange) -> RangeResult:
        if not use_engine or task.file.size is None:
            return job.scan_range(task)
        if not isinstance(remote := next(results), Unreachable):
            return remote
        own = job.scan_range(task)  # a file that only the driver can see is of use if it gets spooled
        is_spooled = isinstance(own, ScannedLines) and isinstance(own.source, Spool)
        return remote if isinstance(own, ScannedFile) and not is_spooled else own

    for file, of_file in zip(files, ranges, strict=True):
        found = list(map(result_of, of_file))
        is_long = isinstance(next((each for each in found if isinstance(each, SparkalignError)), None), LongLine)
        # Tasks read a file's own bytes, so a line can be skipped only in a copy.
        yield _join_ranges([job.spool(file)] if is_long and job.reading.skip_bad_lines and file.size else found)


def _ranges(file: InputFile, task_bytes: int) -> list[ByteRange]:
    size = file.size or 0
    # The name only saves tasks that would find nothing to do. The content decides how a file is read.
    is_whole = file.member or re.search(rf"({COMPRESSED}|\.(parquet|tmx|xlf|xliff|po|xlsx))$", file.name)
    count = 1 if is_whole else max(-(-size // task_bytes), 1)
    return [ByteRange(file, size * number // count, size * (number + 1) // count) for number in range(count)]


def _weight(task: ByteRange) -> int:
    return max(0 if task.file.name.endswith(".parquet") else task.stop - task.start, _OPENING_BYTES)


def _result_bytes(task: ByteRange) -> int:
    has_head = not (task.start or task.file.name.endswith(".parquet"))
    return 1024 + _weight(task) // 1024 + (min(task.stop, 256 << 10) if has_head else 0)


def _join_ranges(results: Iterable[RangeResult]) -> ScannedFile:
    """Join the results for the ranges of one file, or raise the first error among them."""
    footer, ranges, lines, evidence = None, list[ScannedLines](), 0, EncodingEvidence()
    marks = [np.zeros((1, 2), np.int64)]
    for result in results:
        if isinstance(result, SparkalignError):
            raise result.after(lines) if isinstance(result, BadLine) else result
        if isinstance(result, ScannedLines):
            ranges.append(result)
            marks.append(result.marks[:-1] + np.array([lines, 0]))  # a range's end would make the cuts depend on it
            lines += result.lines
            evidence.include(result.evidence)
        elif result:
            footer = result
    if footer:
        return footer
    joined = np.vstack([*marks, [lines, ranges[-1].size]])
    _, distinct = np.unique(joined[:, 0], return_index=True)
    return ranges[0]._replace(marks=joined[distinct], evidence=evidence)


def _look_for_a_pair(splits: Sequence[InputSplit], reading: Reading) -> None:
    """Read the beginning, which is enough to stop a corpus that is misread before a long job starts."""
    if not splits:
        raise SparkalignError(f"{reading.name} is empty. A corpus needs at least one sentence pair.")
    untokenized = replace(reading, tokenize=False)  # which is quicker
    beginning, *rest = batches(splits, lambda split: split.size, TASK_BYTES)
    skipped = Counter[str]()
    for block in (split.read(untokenized) for split in beginning):
        if block.rows["usable"].to_numpy().any():
            return
        skipped += block.skipped
    if not rest:
        raise no_usable_pair(reading, skipped)


def no_usable_pair(reading: Reading, skipped: Mapping[str, int]) -> SparkalignError:
    """Return the error for a corpus in which no line can be aligned, from its counts of skipped lines by reason."""
    reasons = {
        "empty": "have an empty side, as when nothing is translated yet",
        "malformed": "are malformed",
        "too_long": "are too long",
        "header": "are a header",
    }
    found = "; ".join(f"{skipped[name]:,} lines {reason}" for name, reason in reasons.items() if skipped.get(name))
    hints = [Hint("max_length", " --max-length sets the limit.")] if skipped.get("too_long") else []
    return SparkalignError(f"{reading.name} has no usable sentence pair: {found}.", *hints)
