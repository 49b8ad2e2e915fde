"""Lines of each format to the two sides of their pairs, still as text."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.readers.columns import listed
from sparkalign.readers.layout import BARS, Layout, json_record

_DOUBLED_QUOTES = r'^"([^"]|"")*""([^"]|"")*"\r?$'
_LONE_BARS = re.compile(r"(?<![^ \t])\|\|\|(?![^ \t\r])")
_SENTENCE_TYPES = (str, list, tuple, type(None))


class PairTexts(NamedTuple):
    left: pa.Array  # string or list<string> [lines]
    right: pa.Array
    problems: dict[int, str]  # for each malformed row, what is wrong with it
    shifts: tuple[np.ndarray, ...] = ()  # int [lines]: the character at which each side starts in its line
    quoted: int = 0  # cells of plain TSV that look as if a spreadsheet had quoted them


def split_lines(text: str) -> pa.Array:
    lines = pc.split_pattern(pa.array([text.removesuffix("\n")], pa.string()), "\n").values
    # Joined files leave byte-order marks at the starts of later lines too.
    return pc.utf8_ltrim(lines, "\ufeff") if "\ufeff" in text else lines


def split_sides(lines: pa.Array, layout: Layout) -> PairTexts:
    if layout.format == "jsonl":
        return _json_sides(lines, layout)
    if not layout.width:
        return _at_first_bars(lines, layout)
    fields = pc.split_pattern(lines, layout.delimiter)
    offsets, columns = fields.offsets.to_numpy(), layout.columns or (0, 1)
    counts = np.diff(offsets)
    positions = [np.minimum(offsets[:-1] + column, offsets[1:] - 1) for column in columns]
    left, right = (fields.values.take(position) for position in positions)

    malformed = counts <= max(columns) if layout.columns and layout.format != "bars" else counts != layout.width
    if layout.format == "bars":  # four bars in a row: the separator could be either three
        second = right if columns == (0, 1) else fields.values.take(np.minimum(offsets[:-1] + 1, offsets[1:] - 1))
        malformed |= pc.starts_with(second, "|").to_numpy(zero_copy_only=False)
    problems = {}
    for row in np.flatnonzero(malformed).tolist():
        if problem := _problem(lines[row].as_py(), fields[row].as_py(), layout):
            problems[row] = problem
    if layout.format == "records":
        return PairTexts(left, right, problems)
    starts = np.cumsum(np.append(0, pc.utf8_length(fields.values).to_numpy() + len(layout.delimiter)))
    shifts = tuple(starts[position] - starts[offsets[:-1]] for position in positions)
    return PairTexts(left, right, problems, shifts, _quoted(left) + _quoted(right) if layout.format == "tsv" else 0)


def _at_first_bars(lines: pa.Array, layout: Layout) -> PairTexts:
    """Lines that are malformed only for their further bars are cut at the first three that stand alone."""
    sides = split_sides(lines, layout._replace(width=2))
    found = {row: match for row in sides.problems if (match := _LONE_BARS.search(lines[row].as_py()))}
    if not found:
        return sides
    is_cut = pa.array(np.isin(np.arange(len(lines)), list(found)))
    left = pc.replace_with_mask(sides.left, is_cut, pa.array([at.string[: at.start()] for at in found.values()]))
    right = pc.replace_with_mask(sides.right, is_cut, pa.array([at.string[at.end() :] for at in found.values()]))
    return PairTexts(left, right, {row: problem for row, problem in sides.problems.items() if row not in found})


def join_sides(left: pa.Array, right: pa.Array, layout: Layout) -> PairTexts:
    """From the lines of a pair of files."""
    if not layout.columns:
        return PairTexts(left, right, {})
    one, other = (
        split_sides(lines, layout._replace(columns=(column, column)))
        for lines, column in zip((left, right), layout.columns, strict=True)
    )
    return PairTexts(one.left, other.left, one.problems | other.problems, (one.shifts[0], other.shifts[0]))


def _quoted(cells: pa.Array) -> int:
    return pc.sum(pc.match_substring_regex(cells.filter(pc.starts_with(cells, '"')), _DOUBLED_QUOTES)).as_py() or 0


def _problem(line: str, fields: list[str], layout: Layout) -> str | None:
    if not line.strip(" \t\r"):
        return None
    if layout.format != "bars":
        return cells_problem(fields, layout.columns, "tab separator")
    if layout.width > 2:
        return f"{len(fields)} fields, where the first lines have {layout.width}. Give every line as many"
    many = f"more than one '{BARS}', or a bar touching it. Keep one, between the two sentences"
    return many if len(fields) > 1 else f"no '{BARS}' separator. Put one between the two sentences"


def cells_problem(cells: Sequence[str], columns: tuple[int, ...], separator: str) -> str | None:
    last, found = max(columns or (1,)), listed([cell.strip() for cell in cells])
    if len(cells) <= last:
        return f"no {separator} before column {last + 1}; the columns are: {found}. Put each pair in one row"
    if not columns and "".join(cells[2:]).strip():  # spreadsheets pad rows with empty cells
        return f"{len(cells)} columns, not 2: {found}. Choose two with --columns"
    return None


def _json_sides(lines: pa.Array, layout: Layout) -> PairTexts:
    sides: tuple[list[Any], list[Any]] = [], []
    problems = {}
    for row, line in enumerate(lines.to_pylist()):
        values = [_json_field(json_record(line), path) for path in layout.columns] if line.strip() else ["", ""]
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
        (value if isinstance(value, str) else "".join(() if value is None else value)).encode()
    except (TypeError, ValueError):
        return False
    return isinstance(value, _SENTENCE_TYPES)


def split_at_spaces(sentence: str) -> list[str]:
    if sentence.isprintable():  # then its only white space is the space
        return sentence.split()
    return [token for token in sentence.translate({9: 32, 10: 32, 13: 32}).split(" ") if token]


def sentence_array(sentences: Sequence[Any]) -> pa.Array:
    """Strings as they are; if any sentence is a list of tokens, all as lists."""
    if all(isinstance(sentence, str | None) for sentence in sentences):
        return pa.array(sentences, pa.string())
    lists = [split_at_spaces(sentence) if isinstance(sentence, str) else sentence for sentence in sentences]
    return pa.array(lists, pa.list_(pa.string()))
