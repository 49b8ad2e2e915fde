"""Write Excel's .xlsx, in which text stays text: no word becomes a formula, a number or a date."""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, BinaryIO

from sparkalign.errors import log

SHEET_ROWS = 1 << 20
_CELL_CHARACTERS = 32767
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


@contextlib.contextmanager
def workbook(file: BinaryIO, header: Sequence[str]) -> Iterator[Callable[[Iterable[Sequence[Any]]], None]]:
    """Yield a function that adds rows. Those beyond Excel's limit go on in further sheets, each under the header."""
    import openpyxl  # slow to import
    from openpyxl.cell import WriteOnlyCell

    book, cut, rows_in_sheet = openpyxl.Workbook(write_only=True), 0, 0
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        nonlocal cut
        if not isinstance(value, str):
            return value
        text = _UNWRITABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", value)
        cut += len(text) > _CELL_CHARACTERS
        written = WriteOnlyCell(sheet, text)
        written.data_type = "s"
        return written

    def append(row: Sequence[Any]) -> None:
        nonlocal rows_in_sheet
        if row:
            sheet.append(list(map(cell, row)))
            rows_in_sheet += 1

    def add(rows: Iterable[Sequence[Any]]) -> None:
        nonlocal sheet, rows_in_sheet
        for row in rows:
            if rows_in_sheet == SHEET_ROWS:
                sheet, rows_in_sheet = book.create_sheet(), 0
                append(header)
            append(row)

    append(header)
    try:
        yield add
    except BaseException:
        for each in book.worksheets:  # or each would complain when it is collected
            with contextlib.suppress(OSError):
                each.close()
        raise
    book.save(file)
    if len(book.worksheets) > 1:
        log.warning(f"a sheet holds {SHEET_ROWS:,} rows, so the workbook has {len(book.worksheets)} sheets.")
    if cut:
        log.warning(f"{cut:,} cells were cut to {_CELL_CHARACTERS:,} characters, which is all that a cell holds.")
