"""Read CSV, whose delimiter is a comma, a semicolon, a tab or whatever its first line declares."""

import csv
import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from sparkalign.errors import Message, SparkalignError
from sparkalign.readers.columns import Header, find_header, numbers_in, position
from sparkalign.readers.encoding import decode
from sparkalign.readers.formats.interface import MALFORMED, Record, Row, Sample, StreamingFormat
from sparkalign.readers.kept_columns import cell_names, other_cells
from sparkalign.readers.sides import BARS, SKIP_BAD_LINES, cells_problem
from sparkalign.readers.stream import LONG_LINE, BadLine, Lines

_BROKEN_QUOTES = "a quoted cell does not end where it should. "
_cell_names = functools.lru_cache(cell_names)


class Csv(StreamingFormat):
    """Delimited text with quoted cells, which may span lines."""

    columns_by = "header"
    _quotes_remedy = Message("Close the quote, and double any quote inside a cell")
    _header_cells: tuple[str, ...] = ()
    _delimiter = ","

    @classmethod
    def recognizes(cls, sample: Sample) -> bool:
        """Return whether the input is marked as CSV, or --columns is given and no line has bars or a tab.

        A file of one side has commas as its text, unless its first line names the column.
        """
        if sample.paired:
            cells, wanted = re.split(r'"?[,;]"?', sample.filled[0].strip().strip('"')), sample.reading.columns
            is_named = bool(wanted) and numbers_in(wanted) is None and position(wanted[0], cells) is not None
            return is_marked_as_csv(sample) or is_named
        has_separators = sample.lines_with(BARS) or sample.lines_with("\t")
        return is_marked_as_csv(sample) or (bool(sample.reading.columns) and not has_separators)

    def records(self) -> Iterator[Sequence[Record]]:
        """Yield the two chosen cells of each row. The header and any titles above it give empty records."""
        header = None
        for rows in self._row_batches():
            if not header and any(row.cells for row in rows):
                header = self._header(rows)
                self.header = rows[0].line - 1 + header.rows if header.rows else 0
                self.names, self._header_cells, skipped = header.names, header.cells, header.rows
                self.others = other_cells(header, max(len(row.cells or ()) for row in rows[: skipped + 1]))
                yield [("", "")] * skipped
                rows = rows[skipped:]
            yield [self._record(row, header or Header(0, ())) for row in rows]

    def _row_batches(self) -> Iterator[list[Row]]:
        blocks = map(_lines, self.stream.blocks(self.reading.skip_bad_lines))
        first = next(blocks, [])
        self._delimiter = self._find_delimiter(first[:1000])
        return _parse_rows(itertools.chain([first], blocks), self._delimiter)

    def rows(self) -> Iterator[Row]:
        """Yield every row of a dictionary with all its cells, and the line on which it starts."""
        blocks = list(map(_lines, self.stream.blocks()))
        first = blocks[0][:1000] if blocks else []
        for line, cells in itertools.chain.from_iterable(_parse_rows(blocks, self._find_delimiter(first))):
            if cells is None:
                raise BadLine(self.name, line, Message(_BROKEN_QUOTES, self._quotes_remedy))
            if line > 1 or not _declared_delimiter(first[0]):
                yield Row(line, self._decoded(cells))

    def _decoded(self, cells: Iterable[str]) -> list[str]:
        return [decode(cell.encode("utf-8", "surrogateescape"), self.stream.evidence.encoding) for cell in cells]

    def _find_delimiter(self, lines: list[str]) -> str:
        def fit(delimiter: str) -> tuple[int, bool, int]:
            rows = next(_parse_rows([lines], delimiter))
            widths = Counter(len(row.cells) for row in rows if row.cells and len(row.cells) > 1)
            width, count = (widths.most_common(1) or [(0, 0)])[0]
            try:
                header = self._header(rows)
            except SparkalignError:
                header = Header(0, ())
            if (has_header := bool(header.names)) and self.paired:  # which may have a single column
                return (
                    sum(len(row.cells or ()) == len(header.cells) for row in rows) + len(rows),
                    True,
                    len(header.cells),
                )
            return count + len(rows) // 2 if has_header else count, has_header, width == 2

        return (_declared_delimiter(lines[0]) if lines else None) or max(",;\t", key=fit)

    def _header(self, rows: Sequence[Row]) -> Header:
        cells = [self._decoded(row.cells or []) for row in rows[:50]]
        header = find_header(self.name, cells, self.reading.columns, self.paired)
        first_cell = cells[0][0] if cells and cells[0] else ""
        declares = first_cell.lower().startswith("sep=") and len(first_cell) <= len("sep=;")
        return header._replace(rows=max(header.rows, 1)) if declares else header

    def _record(self, row: Row, header: Header) -> Record:
        delimiter = self._delimiter
        (left, right), cells, width = header.columns or (0, 1), row.cells, len(header.cells)
        if cells is None:
            problem: str | Message = Message(_BROKEN_QUOTES, self._quotes_remedy)
        elif len(cells) == (width or 2) > max(left, right):
            return self._pair(cells, left, right)
        elif not "".join(cells).strip():
            return (LONG_LINE,) if cells == [LONG_LINE] else ("", "")
        elif width and "".join(cells[width:]).strip():
            problem = f"{len(cells)} cells, but the header has {width}. Quote a cell that holds {delimiter!r}"
        elif miscount := cells_problem(cells, header.columns, delimiter and repr(delimiter)):
            problem = miscount
        else:
            return self._pair(cells, left, right)
        if self.reading.skip_bad_lines:
            return MALFORMED
        raise BadLine(self.name, row.line, Message(problem, SKIP_BAD_LINES))

    def _pair(self, cells: Sequence[str], left: int, right: int) -> Record:
        if LONG_LINE in cells[left] or LONG_LINE in cells[right]:  # a cell of many lines has lost one
            return (LONG_LINE,)
        if not self.reading.kept_columns:
            return cells[left], cells[right]
        names = _cell_names(self._header_cells, len(self._header_cells) or len(cells))
        return cells[left], cells[right], *self.kept(dict(zip(names, cells, strict=False)), (names[left], names[right]))


def is_marked_as_csv(sample: Sample) -> bool:
    """Return whether the input declares a delimiter, or is named .csv and has bars or tabs in under half its lines."""
    is_named = "csv" in sample.name.lower().split(".")[-2:]
    few_separators = 2 * max(sample.lines_with(BARS), sample.lines_with("\t")) < len(sample.filled)
    return bool(_declared_delimiter(sample.filled[0])) or (is_named and few_separators)


def _declared_delimiter(first_line: str) -> str | None:
    """Return the delimiter that Excel's `sep=;` line declares, or None for any other line."""
    match = re.fullmatch(r'"?sep=([^\w"])"?[,;\s]*', first_line, re.IGNORECASE)
    return match[1] if match else None


def _lines(block: Lines) -> list[str]:
    text = re.sub(r"\r(?!\r*\n)", " ", block.data.decode("utf-8", "surrogateescape"))
    return [line.lstrip("\ufeff") + "\n" for line in text.removesuffix("\n").split("\n")]


def _parse_rows(blocks: Iterable[list[str]], delimiter: str) -> Iterator[list[Row]]:
    """Yield the rows that each block of lines completes, each numbered by the line on which it starts.

    A row whose quotes are broken has None for its cells, and reading goes on at its second line.
    """
    lines, first = list[str](), 1
    for block in itertools.chain(blocks, [None]):
        lines += block or []
        rows, done = [], 0
        while done < len(lines):
            start, rest = done, map(lines.__getitem__, range(done, len(lines)))
            reader = csv.reader(rest, delimiter=delimiter, strict=True, skipinitialspace=delimiter not in "\t ")
            try:
                for cells in reader:
                    rows.append(Row(first + done, cells))
                    done = start + reader.line_num
            except csv.Error as error:
                if block is not None and "end of data" in str(error):  # csv's limit on a cell bounds the wait
                    break
                rows.append(Row(first + done, None))
                done += 1
        yield rows
        lines, first = lines[done:], first + done
