"""Cut the scanned files into input splits of about one size, and decide where the two sides are in each file."""

import itertools
import uuid
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sparkalign.engine.shared_folder import SharedFolder
from sparkalign.errors import SparkalignError, log
from sparkalign.readers.columns import announce, are_reversed, choose_columns, find_language
from sparkalign.readers.formats import detect_lines
from sparkalign.readers.formats.interface import Sample
from sparkalign.readers.formats.parquet import Parquet
from sparkalign.readers.inputs import InputFile
from sparkalign.readers.kept_columns import kept_among, other_fields
from sparkalign.readers.pairing import in_step
from sparkalign.readers.reading import Reading
from sparkalign.readers.scan_job import ROW_BYTES, ScannedFile, ScannedFooter, ScannedLines
from sparkalign.readers.sides import WHOLE_LINES, Layout, decoded_lines
from sparkalign.readers.splits import SIDE_COLUMNS, InputSplit, RowGroups
from sparkalign.runtime.tasks import batches
from sparkalign.storage.locations import Location
from sparkalign.storage.manifests import write_table


class LargeRowGroup(NamedTuple):
    """A row group that is too large for one input split. A task must first copy it into smaller Parquet files."""

    source: RowGroups
    files: list[tuple[Location, int]]  # with the rows of each

    @property
    def size(self) -> int:
        """About how many bytes of text it holds."""
        return ROW_BYTES * sum(rows for _, rows in self.files)


def copy_row_groups(work: SharedFolder, row_groups: Sequence[LargeRowGroup]) -> None:
    """Stream each large row group once into its files. This is one task."""
    for source, files in row_groups:
        unread, waiting = source.batches(), list[pa.RecordBatch]()
        for location, rows in files:
            while sum(map(len, waiting)) < rows:
                if (batch := next(unread, None)) is None:
                    raise SparkalignError(
                        f"{source.location} has fewer rows than its footer gave. Check that it is whole."
                    )
                waiting.append(batch)
            table = pa.Table.from_batches(waiting)
            with work.writing():
                write_table(location, table[:rows], use_dictionary=False)
            waiting = table[rows:].to_batches()


class Cutter:
    """The input splits of the files that were added so far. A language stays on one side throughout them."""

    def __init__(self, reading: Reading, work: Location, split_bytes: int) -> None:
        self._reading, self._work, self._split_bytes, self._has_warned = reading, work, split_bytes, False
        self._names: tuple[str, ...] = ()  # of the sides so far
        self._paths: tuple[tuple[str, ...], ...] = ()  # of the last columnar file's columns
        self.splits: list[InputSplit] = []
        self.large_row_groups: list[LargeRowGroup] = []

    def add(self, files: Sequence[ScannedFile], file: InputFile) -> None:
        """Cut the next file, or the next pair of files, of which `file` is the first."""
        if isinstance(files[0], ScannedFooter):
            splits, file = self._cut_row_groups(files[0]), file._replace(location=files[0].location, member="")
        else:
            splits = self._cut_text([text for text in files if isinstance(text, ScannedLines)])
        keep = self._reading.kept_columns
        self.splits += [
            split._replace(layout=split.layout._replace(keep=keep), partition=file.partition, file=file)
            for split in splits
        ]

    def _cut_text(self, texts: Sequence[ScannedLines]) -> Iterator[InputSplit]:
        """Cut one file, or two at the same lines: at a mark of one, and a few lines past a mark of the other."""
        for warning in (warning for text in texts for warning in text.warnings):
            log.warning(warning)
        layout = self._layout(texts[0]) if len(texts) == 1 else self._layout_of_pair(texts)
        texts = in_step(texts, layout.parts, self._work) if layout.parts else texts
        lines = np.unique(np.concatenate([text.marks[:, 0] for text in texts]).clip(0, min(t.lines for t in texts)))
        offsets = np.sum([np.interp(lines, *text.marks.T) for text in texts], axis=0).astype(np.int64)
        offsets -= offsets[0]
        count = -(-offsets[-1] // self._split_bytes)
        for a, b in itertools.pairwise(np.unique(np.searchsorted(offsets, np.linspace(0, offsets[-1], count + 1)))):
            start, stop, size = int(lines[a]), int(lines[b]), int(offsets[b] - offsets[a])
            spans = tuple(text.span(start, stop) for text in texts)
            yield InputSplit(texts[0].name, layout, spans, start + 1, stop - start, size)

    def _cut_row_groups(self, footer: ScannedFooter) -> Iterator[InputSplit]:
        """Cut a columnar file between its row groups, and plan smaller copies of those that are too large."""
        columns, group_rows, size = self._choose_columns(footer), footer.group_rows, self._split_bytes
        folder, line = self._work / f"input-{uuid.uuid4().hex}", 1
        whole_sides = [path[0] for path in columns if len(path) == 1]
        kept = tuple(kept_among(footer.columns, self._reading.kept_columns, whole_sides))
        layout = Layout("parquet", others=other_fields(footer.columns, columns))
        for numbers in batches(range(len(group_rows)), lambda number: int(group_rows[number]) * ROW_BYTES, size):
            whole = RowGroups(footer.location, footer.format, range(numbers[0], numbers[-1] + 1), columns, kept)
            rows = int(group_rows[numbers].sum())
            sources = [(whole, rows)] if rows else []
            if rows > 1 and rows * ROW_BYTES > 2 * size:
                cuts = np.linspace(0, rows, min(-(-rows * ROW_BYTES // size), rows) + 1).astype(np.int64).tolist()
                files = [(folder / f"{line + a:012}.parquet", b - a) for a, b in itertools.pairwise(cuts) if b > a]
                self.large_row_groups.append(LargeRowGroup(whole, files))
                sides = tuple((side,) for side in SIDE_COLUMNS)
                sources = [(RowGroups(location, Parquet, range(1), sides, kept), count) for location, count in files]
            for source, count in sources:
                yield InputSplit(footer.name, layout, source, line, count, count * ROW_BYTES)
                line += count

    def _layout(self, text: ScannedLines) -> Layout:
        layout = text.layout or _detected(text, self._reading, paired=False)
        if layout.format == "records" and layout.names and not self._names and not self._reading.columns:
            announce(text.name, *layout.names)
        self._has_warned = self._has_warned or warn_of_ignored_columns(text.name, layout, self._reading)
        if self._is_reversed(text.name, layout.names):
            return layout._replace(columns=(layout.columns or (0, 1))[::-1])
        return layout

    def _layout_of_pair(self, texts: Sequence[ScannedLines]) -> Layout:
        parts = tuple(
            text.layout or (_detected(text, self._reading.of_side(side), paired=True) if text.head else WHOLE_LINES)
            for side, text in enumerate(texts)
        )
        for text, part, column in zip(texts, parts, self._reading.columns, strict=False):
            is_beside_a_table = parts != (WHOLE_LINES,) * 2 and (column == "1" or not column.isdecimal())
            if not is_beside_a_table:
                self._has_warned = self._has_warned or warn_of_ignored_columns(text.name, part, self._reading)
        if self._reading.of_side(0).input_format != self._reading.input_format and not self._has_warned:
            log.warning(f"--input-format is ignored: {texts[0].name} holds one side, and --columns names no column.")
            self._has_warned = True
        return Layout("two", header=min(part.header for part in parts), parts=parts)

    def _choose_columns(self, footer: ScannedFooter) -> tuple[tuple[str, ...], ...]:
        """Choose the previous file's columns wherever this one has them, since writers order them freely."""
        if not (self._paths and set(self._paths) <= set(footer.text_columns)):
            chosen = choose_columns(footer.name, footer.text_columns, self._reading.columns)
            self._paths = chosen[::-1] if self._is_reversed(footer.name, tuple(path[-1] for path in chosen)) else chosen
        return self._paths

    def _is_reversed(self, name: str, names: tuple[str, ...]) -> bool:
        if are_reversed(names, self._names):
            return True
        if not all(find_language(now, [before]) for now, before in zip(names, self._names, strict=False)):
            now, before = (" and ".join(each) for each in (names, self._names))
            log.warning(f"{name} is read from the columns {now}, but the file before it from {before}")
        self._names = names or self._names
        return False


def _detected(text: ScannedLines, reading: Reading, paired: bool) -> Layout:
    sample = Sample(text.name, reading, decoded_lines(text.head, text.evidence.encoding).to_pylist(), paired=paired)
    return detect_lines(sample).layout(sample)


def warn_of_ignored_columns(name: str, layout: Layout, reading: Reading) -> bool:
    """Warn if --columns has no effect on this file, and return whether it warned."""
    if is_ignored := bool(reading.columns) and not layout.columns:
        log.warning(f"--columns is ignored: {name} has no columns {' and '.join(reading.columns)}.")
    return is_ignored
