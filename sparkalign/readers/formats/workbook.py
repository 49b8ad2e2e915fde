"""Read Excel's .xlsx, whose rows are then taken as those of CSV are."""

import contextlib
import datetime
import itertools
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from sparkalign.errors import SparkalignError
from sparkalign.readers.columns import Header, listed
from sparkalign.readers.formats.delimited import Csv
from sparkalign.readers.formats.interface import Record, Row, Sample
from sparkalign.readers.stream import ZIP_MAGIC
from sparkalign.runtime.threads import heartbeat

_MOST_HELD_BYTES = 256 << 20  # of the cells' distinct texts, which all sheets share
_MOST_STYLE_BYTES = 16 << 20  # of any other part that is read whole
_MOST_ROWS = 1 << 20  # as in Excel
_BATCH_ROWS = 2000
_OTHER_PACKAGES = {
    "word/document.xml": "is a Word document. Save its sentences as plain text, one on each line",
    "xl/workbook.bin": "is a binary Excel workbook. Save it as .xlsx",
    "content.xml": "is an OpenDocument file. Save a sheet as .xlsx, or a document's sentences as plain text",
}


class Workbook(Csv):
    """The first visible sheet that has any cells. A formula gives the value that was saved with it."""

    _delimiter = ""

    @classmethod
    def recognizes(cls, sample: Sample) -> bool:
        """Return whether the input is a zip archive. One of other files has been opened as a folder by now."""
        return sample.head.startswith(ZIP_MAGIC)

    def rows(self) -> Iterator[Row]:
        """Yield every row of a dictionary."""
        return itertools.chain.from_iterable(self._row_batches())

    def _row_batches(self) -> Iterator[list[Row]]:
        rows, first, width = self._sheet_rows(), 0, 0
        while batch := list(itertools.islice(rows, _BATCH_ROWS)):
            if not width and (used := {at for row in batch for at, cell in enumerate(row.cells) if cell}):
                first, width = 0 if self.reading.columns else min(used), max(used) + 1  # tables often begin at B
            yield [Row(line, cells[first:] + [""] * (width - max(len(cells), first))) for line, cells in batch]
            heartbeat()

    def _record(self, row: Row, header: Header) -> Record:
        """Take the pair, and pass over any notes to the right of the header."""
        return super()._record(row._replace(cells=row.cells[: len(header.cells) or None]), header)

    def _sheet_rows(self) -> Iterator[Row]:
        import openpyxl  # slow to import

        with tempfile.SpooledTemporaryFile(_MOST_STYLE_BYTES) as file, self._explained():
            file.writelines(self.stream.buffers())
            self._check_parts(file)
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no text
                book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible" and any(_filled(sheet))]
            if sheets[1:]:
                others = listed([sheet.title for sheet in sheets[1:]])
                self.stream.warnings.append(
                    f"only the sheet '{sheets[0].title}' of {self.name} is read, not: {others}."
                )
                self.name += f" (only its sheet '{sheets[0].title}' is read)"  # an error comes before that warning
            line = 1
            for row in _filled(sheets[0]) if sheets else ():
                yield from (Row(blank, []) for blank in range(line, row.line))
                yield row
                line = row.line + 1

    def _check_parts(self, file: IO[bytes]) -> None:
        with zipfile.ZipFile(file) as archive:
            sizes = {part.filename: part.file_size for part in archive.infolist()}
        if not any(name.endswith("workbook.xml") for name in sizes):
            other = "is a zip archive. Unpack it, or pass it to -i as a file"
            raise SparkalignError(f"{self.name} {next((v for k, v in _OTHER_PACKAGES.items() if k in sizes), other)}.")
        for name, size in sizes.items():
            most = _MOST_HELD_BYTES if "sharedstrings" in name.lower() else _MOST_STYLE_BYTES
            if size > most and re.search(r"(?i)sharedstrings|styles|theme|workbook|content_types|docprops", name):
                raise SparkalignError(f"{self.name} has over {most >> 20} MB in {name}. Save the sheet as CSV.")

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except SparkalignError:
            raise
        except Exception as error:  # openpyxl has no error of its own for a damaged file
            raise SparkalignError(f"cannot read {self.name}: {error}. Check that it is a whole .xlsx file.") from None


def _filled(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state too few rows
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        if line > _MOST_ROWS:
            raise ValueError("it has more rows than Excel allows")
        cells = list(map(_text, values))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def _text(value: Any) -> str:
    if isinstance(value, str):  # control characters are written as _x000D_
        return re.sub(r"_x(00[01][0-9A-F]|005F)_", lambda code: chr(int(code[1], 16)), value).replace("\r", " ")
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bool | float):
        return str(value).upper() if isinstance(value, bool) else f"{value:.15g}"
    return "" if value is None else str(value)
