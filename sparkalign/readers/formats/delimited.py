"""CSV, and tab-separated text that quotes its cells in the same way."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from sparkalign.errors import SparkalignError
from sparkalign.readers.columns import Header, find_header
from sparkalign.readers.encoding import decode
from sparkalign.readers.formats.document import MALFORMED, Document, Record
from sparkalign.readers.layout import declared_delimiter
from sparkalign.readers.lines import BadLine, Lines
from sparkalign.readers.sides import cells_problem

_CELL = r'(?:"(?:[^"]|"")*+"|[^"\t\n]*+)'
_QUOTED_ROW = re.compile(rf"{_CELL}(?:\t{_CELL})*+\r*\n")


class _Row(NamedTuple):
    line: int  # on which it starts
    cells: list[str] | None  # None if its quotes are broken


class Csv(Document):
    _quotes_remedy = "Close the quote, and double any quote inside a cell"

    def records(self) -> Iterator[Sequence[Record]]:
        blocks = map(_lines, self.stream.blocks())
        first = next(blocks, [])
        delimiter, header = self._delimiter(first[:1000]), None
        for rows in _rows(itertools.chain([first], blocks), delimiter):
            if not header and any(row.cells for row in rows):
                header = self._header(rows)
                self.header = header.rows and rows[0].line - 1 + header.rows
                self.names, skipped = header.names, header.rows
                yield [("", "")] * skipped
                rows = rows[skipped:]
            yield [self._record(row, header or Header(0, ()), delimiter) for row in rows]

    def cells(self) -> Iterator[tuple[int, list[str]]]:
        """Every record's line, and all its cells."""
        blocks = list(map(_lines, self.stream.blocks()))
        first = blocks[0][:1000] if blocks else []
        for line, cells in itertools.chain.from_iterable(_rows(blocks, self._delimiter(first))):
            if cells is None:
                raise BadLine(self.name, line, f"a quoted cell does not end where it should. {self._quotes_remedy}")
            if line > 1 or not declared_delimiter(first[0]):
                yield line, self._decoded(cells)

    def _decoded(self, cells: Iterable[str]) -> list[str]:
        return [decode(cell.encode("utf-8", "surrogateescape"), self.stream.evidence.encoding) for cell in cells]

    def _delimiter(self, lines: list[str]) -> str:
        def fit(delimiter: str) -> tuple[int, bool, bool]:
            rows = next(_rows([lines], delimiter))
            widths = Counter(len(row.cells) for row in rows if row.cells and len(row.cells) > 1)
            width, count = (widths.most_common(1) or [(0, 0)])[0]
            try:
                has_header = bool(self._header(rows).names)
            except SparkalignError:
                has_header = False
            return count + has_header * (len(rows) // 2), has_header, width == 2

        return (declared_delimiter(lines[0]) if lines else None) or max(",;\t", key=fit)

    def _header(self, rows: Sequence[_Row]) -> Header:
        cells = [self._decoded(row.cells or []) for row in rows[:50]]
        header = find_header(self.name, cells, self.reading.columns)
        declares = bool(cells[0]) and cells[0][0].lower().startswith("sep=") and len(cells[0][0]) <= len("sep=;")
        return header._replace(rows=max(header.rows, int(declares)))

    def _record(self, row: _Row, header: Header, delimiter: str) -> Record:
        (left, right), cells = header.columns or (0, 1), row.cells
        if cells is None:
            problem: str | None = f"a quoted cell does not end where it should. {self._quotes_remedy}"
        elif len(cells) == (header.width or 2) > max(left, right):
            return cells[left], cells[right]
        elif not "".join(cells).strip():
            return "", ""
        elif header.width and "".join(cells[header.width :]).strip():
            problem = f"{len(cells)} cells, but the header has {header.width}. Quote a cell that holds {delimiter!r}"
        elif not (problem := cells_problem(cells, header.columns, repr(delimiter))):
            return cells[left], cells[right]
        if self.reading.skip_bad_lines:
            return MALFORMED
        raise BadLine(self.name, row.line, f"{problem}, or pass --skip-bad-lines".encode(errors="replace").decode())


class QuotedTsv(Csv):
    _quotes_remedy = "Close the quote, or pass --input-format plain-tsv if quotes are text"

    def _delimiter(self, lines: list[str]) -> str:
        return "\t"


def _lines(block: Lines) -> list[str]:
    text = re.sub(r"\r(?!\r*\n)", " ", block.data.decode("utf-8", "surrogateescape"))
    return [line.lstrip("\ufeff") + "\n" for line in text.removesuffix("\n").split("\n")]


def _rows(blocks: Iterable[list[str]], delimiter: str) -> Iterator[list[_Row]]:
    """The records that each block of lines completes. After a broken one, reading goes on at its second line."""
    lines, first = list[str](), 1
    for block in itertools.chain(blocks, [None]):
        lines += block or []
        rows, done = [], 0
        while done < len(lines):
            start, rest = done, map(lines.__getitem__, range(done, len(lines)))
            reader = csv.reader(rest, delimiter=delimiter, strict=True, skipinitialspace=delimiter not in "\t ")
            try:
                for cells in reader:
                    rows.append(_Row(first + done, cells))
                    done = start + reader.line_num
            except csv.Error as error:
                if block is not None and "end of data" in str(error):  # csv's limit on a cell bounds the wait
                    break
                rows.append(_Row(first + done, None))
                done += 1
        yield rows
        lines, first = lines[done:], first + done


def is_quoted(lines: Sequence[str]) -> bool:
    """Whether tab-separated lines were quoted by a program. Quotes that could as well be text are text."""
    text, rows, at = "".join(f"{line}\n" for line in lines), [], 0
    if '"' not in text:
        return False
    while match := _QUOTED_ROW.match(text, at):
        rows.append(re.findall(rf"({_CELL})\r*[\t\n]", match[0]))
        at = match.end()
    cut_off = len(lines) >= 1000 and text.count("\n", at) < 50 and re.match(rf'({_CELL}\t)*"([^"]|"")*+\Z', text[at:])
    if at < len(text) and not cut_off:
        return False
    words = [cell for row in rows for cell in row if re.search(r"[^\W\d]", cell)]
    quoted = [cell[1:-1] for cell in words if cell.startswith('"')]
    plain_widths = {line.count("\t") for line in lines if line.strip()}
    widths = {len(row) for row in rows if len(row) > 1}
    mends_rows = len(plain_widths) > 1 == len(widths) and any("\n" in cell or "\t" in cell for cell in quoted)
    return mends_rows or any('""' in cell for cell in quoted) or len(quoted) == len(words) > 2
