"""Read tab-separated text, whether its quotes are text or were put there by a spreadsheet."""

import re
from collections.abc import Iterable, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.errors import Hint, Message
from sparkalign.readers.columns import find_header, numbers_in
from sparkalign.readers.formats.delimited import Csv
from sparkalign.readers.formats.interface import Format, LineFormat, Sample
from sparkalign.readers.kept_columns import other_cells
from sparkalign.readers.sides import BARS, WHOLE_LINES, Layout, PairTexts, commonest_width, split_fields

_CELL = r'(?:"(?:[^"]|"")*+"|[^"\t\n]*+)'
_QUOTED_ROW = re.compile(rf"{_CELL}(?:\t{_CELL})*+\r*\n")
_DOUBLED_QUOTES = r'^"([^"]|"")*""([^"]|"")*"\r?$'


class PlainTsv(LineFormat):
    """Lines whose fields are separated by tabs, and in which quotes are text."""

    columns_by = "header"

    @classmethod
    def layout(cls, sample: Sample) -> Layout:
        """Find the header, if there is one, and the two columns."""
        if sample.paired and not sample.reading.columns and not sample.is_named("tsv"):
            return WHOLE_LINES
        rows = [[cell.strip().strip('"') for cell in line.split("\t")] for line in sample.lines]
        header = find_header(sample.name, rows, sample.reading.columns, sample.paired)
        layout = Layout("tsv", header.columns, header.rows, "\t", names=header.names, splitter=_split)
        layout = layout._replace(others=other_cells(header, commonest_width(sample.lines, "\t")))
        return layout._replace(header_cells=header.cells) if sample.reading.kept_columns else layout

    @classmethod
    def cells(cls, lines: Sequence[str]) -> Iterable[list[str]]:
        """Cut each line at its tabs."""
        return (line.split("\t") for line in lines)


class QuotedTsv(Csv):
    """Tab-separated text that quotes its cells as CSV does, so that a cell may span lines."""

    _quotes_remedy = Message(
        "Close the quote", Hint("input_format", ", or pass --input-format plain-tsv if quotes are text")
    )

    @classmethod
    def recognizes(cls, sample: Sample) -> bool:
        """Return False, since it is detected as a dialect of `Tsv`."""
        return False

    def _find_delimiter(self, lines: list[str]) -> str:
        return "\t"


class Tsv(PlainTsv):
    """Tab-separated text that is plain unless its first lines show that it is quoted."""

    @classmethod
    def recognizes(cls, sample: Sample) -> bool:
        """Return whether more lines have a tab than have bars. With --columns, half as many are enough.

        A file of one side has tabs as its text, unless its name or --columns says otherwise.
        """
        if sample.paired:
            width, numbers = commonest_width(sample.filled, "\t"), numbers_in(sample.reading.columns)
            return width > max((1, *(numbers or ()))) and bool(sample.reading.columns or sample.is_named("tsv"))
        bars, tabs = sample.lines_with(BARS), sample.lines_with("\t")
        return tabs > bars or (bool(sample.reading.columns) and 2 * tabs >= bars)

    @classmethod
    def dialect(cls, sample: Sample) -> type[Format]:
        """Return `QuotedTsv` if a program quoted the cells."""
        return QuotedTsv if _is_quoted(sample.lines) else cls


def _split(lines: pa.Array, layout: Layout) -> PairTexts:
    sides = split_fields(lines, layout)
    return sides._replace(quoted=_count_quoted(sides.left) + _count_quoted(sides.right))


def _count_quoted(cells: pa.Array) -> int:
    return pc.sum(pc.match_substring_regex(cells.filter(pc.starts_with(cells, '"')), _DOUBLED_QUOTES)).as_py() or 0


def _is_quoted(lines: Sequence[str]) -> bool:
    """Return whether tab-separated lines were quoted by a program. Quotes that could as well be text are text."""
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
