"""How a file's lines are laid out, decided once from the first of them."""

import json
import re
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

from sparkalign.errors import SparkalignError
from sparkalign.readers.columns import choose_columns, find_header, numbers_in
from sparkalign.readers.reading import Reading

BARS = "|||"


class Layout(NamedTuple):
    format: str  # bars, tsv, jsonl or parquet; "two" for a pair of files; "records" for a document's copy
    columns: tuple[Any, ...] = ()  # field numbers from 0, or paths of keys
    header: int = 0  # lines
    delimiter: str = ""
    width: int = 2  # the fields of each `|||` line; 0 if the right side may have bars of its own
    names: tuple[str, ...] = ()  # of the two columns, if the file has any


def detect_layout(name: str, lines: Sequence[str], reading: Reading) -> Layout:
    filled = [line for line in lines if line.strip()] or [BARS]
    found = line_format(name, filled, reading)
    if found == "bars":
        width = _usual_width(filled, BARS)
        columns = numbers_in(reading.columns)
        if columns and max(columns) < width:
            return Layout(found, columns, delimiter=BARS, width=width)
        return Layout(found, delimiter=BARS, width=0 if reading.later_bars_are_text else 2)
    if found == "jsonl":
        record = next(filter(None, map(json_record, filled)), {})
        nested = [(key, inner) for key, value in record.items() if isinstance(value, dict) for inner in value]
        flat = [(key,) for key, value in record.items() if isinstance(value, str | list | None)]
        paths = choose_columns(name, [*flat, *nested], reading.columns)
        return Layout(found, paths, names=tuple(path[-1] for path in paths))
    rows = [[cell.strip().strip('"') for cell in line.split("\t")] for line in lines]
    header = find_header(name, rows, reading.columns)
    return Layout("tsv", header.columns, header.rows, "\t", names=header.names)


def layout_of_pair(heads: Sequence[Sequence[str]], reading: Reading) -> Layout:
    """A file of one side may have tab-separated columns too, such as an id before the text."""
    columns, widths = numbers_in(reading.columns), [_usual_width(lines, "\t") for lines in heads]
    if columns and max(widths) > 1 and all(column < width for column, width in zip(columns, widths, strict=True)):
        return Layout("two", columns, delimiter="\t")
    return Layout("two")


def _usual_width(lines: Sequence[str], delimiter: str) -> int:
    return statistics.mode([line.count(delimiter) + 1 for line in lines if line.strip()] or [1])


def line_format(name: str, lines: Sequence[str], reading: Reading) -> str:
    """`lines` are not blank."""
    if reading.input_format != "auto":
        return reading.input_format
    if 2 * sum(json_record(line) is not None for line in lines[:20]) >= len(lines[:20]):
        return "jsonl"
    bars, tabs = (sum(mark in line for line in lines) for mark in (BARS, "\t"))
    if declared_delimiter(lines[0]) or ("csv" in name.lower().split(".")[-2:] and 2 * max(bars, tabs) < len(lines)):
        return "csv"
    if not bars and re.match(r"\s*\[\s*(\{|$)", lines[0]):
        raise SparkalignError(f"{name} is one JSON document. Convert it to JSON Lines, with one pair on each line.")
    if reading.columns and not bars and not tabs:
        return "csv"
    return "tsv" if tabs > bars or (reading.columns and 2 * tabs >= bars) else "bars"


def declared_delimiter(first_line: str) -> str | None:
    """Excel's `sep=;`."""
    match = re.fullmatch(r'"?sep=([^\w"])"?[,;\s]*', first_line, re.IGNORECASE)
    return match[1] if match else None


def json_record(line: str) -> dict[str, Any] | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None
