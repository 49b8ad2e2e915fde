"""Lines of each format to the two sides of their pairs, still as text."""

import csv
import json
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.errors import SparkalignError, log
from sparkalign.text.reading import Reading

BARS = "|||"


class Layout(NamedTuple):
    """How one file's lines are laid out, decided once from its first lines."""

    format: str  # an input format, or "two" for a pair of files
    columns: tuple[Any, ...] = ()  # field numbers from 0, or paths of keys
    header: bool = False
    delimiter: str = ""


class PairTexts(NamedTuple):
    left: pa.Array  # string or list<string> [lines]
    right: pa.Array
    problems: dict[int, str]  # for each malformed row, what is wrong with it
    shifts: tuple[np.ndarray, ...] = ()  # int [lines]: the character at which each side starts in its line


def split_lines(text: str) -> pa.Array:
    lines = pc.split_pattern(pa.array([text.removesuffix("\n")], pa.string()), "\n").values
    # Joined files leave byte-order marks at the starts of later lines too.
    return pc.utf8_ltrim(lines, "\ufeff") if "\ufeff" in text else lines


def detect_layout(name: str, lines: Sequence[str], reading: Reading) -> Layout:
    filled = [line for line in lines if line.strip()] or [BARS]
    found = reading.input_format if reading.input_format != "auto" else _guess_format(name, filled, reading)
    if found == "bars":
        return Layout(found, delimiter=BARS)
    if found == "jsonl":
        record = next(filter(None, map(_record, filled)), {})
        nested = [(key, inner) for key, value in record.items() if isinstance(value, dict) for inner in value]
        flat = [(key,) for key, value in record.items() if isinstance(value, str | list | None)]
        return Layout(found, choose_columns(name, [*flat, *nested], reading.columns))
    delimiter = "\t" if found == "tsv" else max(",;", key=lambda mark: _csv_evenness(filled, mark))
    if all(column.isdecimal() and int(column) > 0 for column in reading.columns):
        return Layout(found, tuple(int(column) - 1 for column in reading.columns), delimiter=delimiter)
    names: list[tuple[str, ...]] = [(field.strip(),) for field in _csv_fields(lines[0], delimiter) or []]
    return Layout(found, tuple(map(names.index, choose_columns(name, names, reading.columns))), True, delimiter)


def _guess_format(name: str, lines: Sequence[str], reading: Reading) -> str:
    if 2 * sum(_record(line) is not None for line in lines[:20]) >= len(lines[:20]):
        return "jsonl"
    bars, tabs = (sum(mark in line for line in lines) for mark in (BARS, "\t"))
    if "csv" in name.lower().split(".")[-2:] and 2 * max(bars, tabs) < len(lines):
        return "csv"
    if not bars and re.match(r"\s*(\[\s*(\{|$)|<\?xml|<tmx)", lines[0]):
        raise SparkalignError(f"{name} is one JSON or XML document. Convert it to one pair on each line.")
    return "tsv" if tabs > bars or (tabs and reading.columns) else "bars"


def _csv_evenness(lines: Sequence[str], delimiter: str) -> int:
    counts = [len(_csv_fields(line, delimiter) or []) for line in lines]
    return max((counts.count(count) for count in set(counts) if count > 1), default=0)


def choose_columns(name: str, paths: Sequence[tuple[str, ...]], wanted: Sequence[str]) -> tuple[tuple[str, ...], ...]:
    """The two of a record's text fields to align. Those of a `translation` struct go by their own names too."""
    translations = [path for path in paths if path[0] == "translation"]
    if not wanted and len(translations or paths) == 2:
        left, right = translations or paths
        log.info(f"{name}: '{left[-1]}' is the left side and '{right[-1]}' the right; --columns chooses")
        return left, right
    by_name = {str(number): path for number, path in enumerate(translations or paths, start=1)}
    by_name |= {path[-1]: path for path in translations} | {".".join(path): path for path in paths}
    if wanted and all(column in by_name for column in wanted):
        return tuple(by_name[column] for column in wanted)
    listed = ", ".join(".".join(path) for path in paths[:20]) or "none"
    missing = "".join(f" has no column '{column}'. It" for column in wanted if column not in by_name)
    raise SparkalignError(f"{name}{missing} has these text columns: {listed}. Name two of them with --columns.")


def split_sides(lines: pa.Array, layout: Layout) -> PairTexts:
    if layout.format == "jsonl":
        return _json_sides(lines, layout)
    if layout.format == "csv":
        rows = [_csv_fields(line, layout.delimiter) for line in lines.to_pylist()]
        fields = pa.array([row or [""] for row in rows], pa.list_(pa.string()))
    else:
        fields = pc.split_pattern(lines, layout.delimiter)
    offsets, columns = fields.offsets.to_numpy(), layout.columns or (0, 1)
    counts = np.diff(offsets)
    positions = [np.minimum(offsets[:-1] + column, offsets[1:] - 1) for column in columns]
    left, right = (fields.values.take(position) for position in positions)

    malformed = counts <= max(columns) if layout.columns else counts != 2
    if layout.format == "bars":  # four bars in a row: the separator could be either three
        malformed |= pc.starts_with(right, "|").to_numpy(zero_copy_only=False)
    problems = {}
    for row in np.flatnonzero(malformed).tolist():
        if problem := _problem(lines[row].as_py(), fields[row].as_py(), layout):
            problems[row] = problem
    if layout.format == "csv":
        return PairTexts(left, right, problems)
    starts = np.cumsum(np.append(0, pc.utf8_length(fields.values).to_numpy() + len(layout.delimiter)))
    return PairTexts(left, right, problems, tuple(starts[position] - starts[offsets[:-1]] for position in positions))


def _problem(line: str, fields: list[str], layout: Layout) -> str | None:
    if not line.strip(" \t\r"):
        return None
    if layout.format == "bars":
        many = f"more than one '{BARS}', or a bar touching it. Keep one, between the two sentences"
        return many if len(fields) > 1 else f"no '{BARS}' separator. Put one, or a tab, between the two sentences"
    if len(fields) <= max(layout.columns or (1,)):
        kind = "tab separator" if layout.format == "tsv" else "delimiter, or an unclosed quote,"
        return f"no {kind} before column {max(layout.columns or (1,)) + 1}. Put each pair on one line"
    # Spreadsheets pad rows with empty cells.
    return f"{len(fields)} columns, not 2. Choose two with --columns" if "".join(fields[2:]).strip() else None


def _csv_fields(line: str, delimiter: str) -> list[str] | None:
    try:
        return next(csv.reader([line], delimiter=delimiter, strict=True, skipinitialspace=True), None)
    except csv.Error:
        return None


def _record(line: str) -> dict[str, Any] | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def _json_sides(lines: pa.Array, layout: Layout) -> PairTexts:
    sides: tuple[list[Any], list[Any]] = [], []
    problems = {}
    for row, line in enumerate(lines.to_pylist()):
        values = [_json_field(_record(line), path) for path in layout.columns] if line.strip() else ["", ""]
        if not all(map(is_sentence, values)):
            names = " and ".join(f"'{'.'.join(path)}'" for path in layout.columns)
            problems[row], values = f"not a JSON object with text in {names}. Repair it", ["", ""]
        for side, value in zip(sides, values, strict=True):
            side.append(value)
    return PairTexts(sentence_array(sides[0]), sentence_array(sides[1]), problems)


def _json_field(record: Any, path: tuple[str, ...]) -> Any:
    for key in path:
        if not isinstance(record, dict) or key not in record:
            return NotImplemented
        record = record[key]
    return record


def is_sentence(value: Any) -> bool:
    """Text, a list of tokens or None, without the lone surrogates that no file can hold."""
    try:
        "".join(value or "").encode()
    except (TypeError, ValueError):
        return False
    return isinstance(value, str | list | tuple | None)


def split_at_spaces(sentence: str) -> list[str]:
    return [token for token in sentence.translate({9: 32, 10: 32, 13: 32}).split(" ") if token]


def sentence_array(sentences: Sequence[Any]) -> pa.Array:
    """Strings as they are; if any sentence is a list of tokens, all as lists."""
    if all(isinstance(sentence, str | None) for sentence in sentences):
        return pa.array(sentences, pa.string())
    lists = [split_at_spaces(sentence) if isinstance(sentence, str) else sentence for sentence in sentences]
    return pa.array(lists, pa.list_(pa.string()))
