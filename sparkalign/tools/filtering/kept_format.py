"""The form in which the kept pairs are written: as they came wherever that can be, or else as the output is named."""

import csv
import io
import itertools
import json
from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sparkalign.corpus.opening import StoredSplit
from sparkalign.errors import Hint, Message, SparkalignError, log
from sparkalign.readers.advice import report_kept
from sparkalign.readers.columns import listed
from sparkalign.readers.inputs import InputFile
from sparkalign.readers.kept_columns import ALL, as_text
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import BARS
from sparkalign.readers.splits import InputSplit
from sparkalign.readers.tokens import SIDES, Chunk
from sparkalign.storage.outputs import format_ending
from sparkalign.storage.workbooks import workbook
from sparkalign.tools.filtering.originals import Original, copy_parquet, copy_tmx, parquet_schema

_FORMAT_OF_ENDING = {"ndjson": "jsonl", "json": "jsonl"} | {name: name for name in ("tsv", "csv", "jsonl")}
_TABLES = ("parquet", "xlsx")
_OF_RECORDS = ("csv", "json", "jsonl", "ndjson")
_UNWRITABLE = ("xlf", "xliff", "sdlxliff", "mxliff", "mqxliff", "po", "pot", "zip", "xml", "xls", "ods", "docx", "pdf")


class KeptFormat(NamedTuple):
    """How the kept pairs are written."""

    # bars, tsv, csv, jsonl, parquet or xlsx; "sides" for a file of each side; and for the input as it came, "verbatim"
    # for its lines, "array" for those of a JSON array, and "original" for its Parquet or TMX files.
    format: str
    names: tuple[str, ...] = ()  # of the input's two columns, if it has any
    columns: tuple[int | str, ...] = (0, 1)  # in the order of the output: a side's number, or another column's name
    schema: pa.Schema | None = None  # of the original Parquet files

    @classmethod
    def choose(
        cls, outputs: Sequence[str], splits: Sequence[InputSplit | StoredSplit], reading: Reading
    ) -> "KeptFormat":
        """Choose by the input and the outputs' names, and warn of any columns that are lost."""
        chosen = cls("sides") if len(outputs) == 2 else cls._for_one_file(outputs[0], splits)
        wanted, layout = reading.kept_columns, splits[0].layout
        if not chosen.has_columns:
            keeps_all = chosen.format not in ("bars", "sides")
            if wanted and not (keeps_all and wanted == ALL):
                has = "keeps every column" if keeps_all else "has only the two sides"
                log.warning(f"--keep-columns is ignored: {outputs[0]} {has}.")
            return chosen
        if not wanted and layout.others:
            problem = f"{outputs[0]} leaves out these columns: {listed([name for _, name in layout.others])}."
            log.warning(Message(problem, Hint("keep_columns", " --keep-columns all keeps them.")))
        columns, places = list[int | str]([0, 1]), {name: at for at, name in layout.others}
        if wanted:
            report_kept(kept := splits[0].chunk().sides.kept.schema, reading)
            for name in sorted(kept.names, key=lambda name: places.get(name, len(kept) + 2)):
                columns.insert(places.get(name, len(columns)), name)
        return chosen._replace(columns=tuple(columns))

    @classmethod
    def _for_one_file(cls, output: str, splits: Sequence[InputSplit | StoredSplit]) -> "KeptFormat":
        first, ending, files = splits[0].layout, format_ending(output), _files(splits)
        names = first.names if len(set(first.names)) == 2 else ()
        if ending == "parquet" and files and all(split.layout.format == "parquet" for split in splits):
            return cls("original", schema=parquet_schema(files))
        if ending == "tmx" and all(split.layout.origin == "tmx" for split in splits) and all(f.size for f in files):
            return cls("original")
        if ending == "tmx":
            raise SparkalignError(f"{output} can be written only from TMX files. Name it .txt, .tsv, .csv or .jsonl.")
        if ending in _TABLES:
            return cls(ending, names)
        is_alike = len({split.layout._replace(others=()) for split in splits}) == 1
        if is_alike and first.origin == "jsondocument" and ending == "json":
            return cls("array")
        if is_alike and first.format == _FORMAT_OF_ENDING.get(ending, first.format) in ("bars", "tsv", "jsonl"):
            return cls("verbatim")
        return cls(_FORMAT_OF_ENDING.get(ending, "bars"), names)

    @property
    def has_columns(self) -> bool:
        """Whether the output is put together from `columns`."""
        return self.format in ("tsv", "csv", "jsonl", *_TABLES)

    @property
    def _headings(self) -> list[str]:
        sides = self.names or SIDES
        return [sides[c] if isinstance(c, int) else f"input_{c}" if c in sides else c for c in self.columns]

    def lines(self, chunk: Chunk) -> list[list[str]]:
        """Return, for each output file, a line for each line of the chunk. A format without lines gives bars."""
        if self.format in ("verbatim", "array"):
            assert chunk.lines is not None
            return [chunk.lines.to_pylist()]
        if self.format in ("tsv", "csv", "jsonl"):
            return [list(map(self._joined, zip(*self._cells(chunk), strict=True)))]
        left, right = ([_on_one_line(text) for text in side.to_pylist()] for side in chunk.sentences())
        return (
            [left, right] if self.format == "sides" else [[f"{a} {BARS} {b}" for a, b in zip(left, right, strict=True)]]
        )

    def is_ambiguous(self, line: str) -> bool:
        """Return whether a sentence holds the separator itself, so that the line could not be read back."""
        return self.format == "bars" and line.count(BARS) > 1

    def part(self, chunk: Chunk, lines: list[list[str]], is_kept: np.ndarray) -> Any:
        """Return what `write` needs of one chunk, given its `lines`. A task calls this."""
        if self.format == "original":
            return is_kept
        if self.format in _TABLES:
            return pa.table([pa.array(cells, pa.string()) for cells in self._cells(chunk)], self._headings).filter(
                is_kept
            )
        end = ",\n" if self.format == "array" else "\n"
        return [end.join([*itertools.compress(of_file, is_kept), ""]).encode() for of_file in lines]

    def write(self, files: Sequence[BinaryIO], parts: Iterable[Any], splits: Sequence[Any], reading: Reading) -> None:
        """Write the `part` of each split."""
        if self.format == "original":
            by_file = itertools.groupby(zip(_file_numbers(splits), parts, strict=True), key=lambda each: each[0])
            masks = [np.concatenate([is_kept for _, is_kept in of_file]) for _, of_file in by_file]
            originals = list(map(Original, _files(splits), masks))
            if self.schema is not None:
                copy_parquet(originals, self.schema, files[0])
            else:
                copy_tmx(originals, reading.encoding, files[0])
        elif self.format == "xlsx":
            with workbook(files[0], self._headings if self.names else ()) as add:
                for table in parts:
                    add(zip(*(column.to_pylist() for column in table.columns), strict=True))
        elif self.format == "parquet":
            with pq.ParquetWriter(files[0], pa.schema(dict.fromkeys(self._headings, pa.string()))) as writer:
                for table in parts:
                    writer.write_table(table)
        elif self.format == "array":
            files[0].write(b"[")
            for number, (text,) in enumerate(filter(any, parts)):
                files[0].write((b",\n" if number else b"\n") + text.removesuffix(b",\n"))
            files[0].write(b"\n]\n")
        else:
            if self.names and self.format in ("tsv", "csv"):
                files[0].write(f"{self._joined(self._headings)}\n".encode())
            for texts in parts:
                for file, text in zip(files, texts, strict=True):
                    file.write(text)

    def _cells(self, chunk: Chunk) -> list[list[Any]]:
        """Return the output's columns. The others are text, except in JSON Lines."""
        sides, kept = chunk.sentences(), chunk.sides.kept

        def other(name: str) -> list[Any]:
            values = kept[name].to_pylist() if name in kept.column_names else [None] * len(sides[0])
            return values if self.format == "jsonl" else as_text(values).to_pylist()

        return [sides[column].to_pylist() if isinstance(column, int) else other(column) for column in self.columns]

    def _joined(self, cells: Sequence[Any]) -> str:
        if self.format == "jsonl":
            is_printable = all(cell.isprintable() for cell in cells if isinstance(cell, str))
            return json.dumps(dict(zip(self._headings, cells, strict=True)), ensure_ascii=not is_printable, default=str)
        texts = [_on_one_line(cell or "") for cell in cells]
        if self.format == "csv":
            csv.writer(line := io.StringIO(), quoting=csv.QUOTE_ALL, lineterminator="").writerow(texts)
            return line.getvalue()
        return "\t".join(text.replace("\t", " ") for text in texts)


def check_names(kept: Sequence[str], dropped: str | None) -> None:
    """Raise an error for an output whose name promises a format that it would not have."""
    if len(kept) == 2 and (name := next((n for n in kept if format_ending(n) in _OF_RECORDS), None)):
        problem = f"filter cannot write {name} as .{format_ending(name)}, since a file for each side is plain lines."
        raise SparkalignError(f"{problem} Give it another ending, or write both sides to one file.", option="output")
    writable = {name: (*_TABLES, "tmx") if len(kept) == 1 else () for name in kept} | {dropped or "-": ("xlsx",)}
    for name, endings in writable.items():
        if (ending := format_ending(name)) in (*_UNWRITABLE, *_TABLES, "tmx") and ending not in endings:
            others = ", ".join(f".{each}" for each in ("txt", "tsv", *endings))
            raise SparkalignError(f"filter cannot write {name} as .{ending}. It can write {others}.", option="output")


def _file_numbers(splits: Sequence[InputSplit]) -> Iterable[int]:
    return itertools.accumulate(int(split.first_line == 1) for split in splits)


def _files(splits: Sequence[InputSplit | StoredSplit]) -> list[InputFile]:
    return [split.file for split in splits if isinstance(split, InputSplit) and split.file and split.first_line == 1]


def _on_one_line(text: str) -> str:
    return text.replace("\n", " ").replace("\r", " ")
