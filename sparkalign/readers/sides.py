"""Cut lines into the two sides of their pairs, which are still text. The formats share these parts."""

import codecs
import json
import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.errors import Hint, Message
from sparkalign.readers.columns import listed
from sparkalign.readers.encoding import LEGACY, as_utf8, decode
from sparkalign.readers.kept_columns import (
    ALL,
    NO_COLUMNS,
    OF_TARGET,
    cell_names,
    kept_among,
    kept_of_records,
    wanted_of_side,
)
from sparkalign.readers.stream import LONG_LINE, TOO_LONG

BARS = "|||"
SKIP_BAD_LINES = Hint("skip_bad_lines", ", or pass --skip-bad-lines")
_SENTENCE_TYPES = (str, list, tuple, type(None))


class PairTexts(NamedTuple):
    """The two sides of some consecutive lines, before they are split into tokens."""

    left: pa.Array  # string or list<string> [lines]
    right: pa.Array
    problems: dict[int, str | Message]  # for each malformed row, what is wrong with it
    shifts: tuple[np.ndarray, ...] = ()  # int [lines]: the character at which each side starts in its line
    quoted: int = 0  # cells of plain TSV that look as if a spreadsheet had quoted them
    kept: pa.Table = NO_COLUMNS  # the columns of --keep-columns that these lines have

    @property
    def long_lines(self) -> list[int]:
        """The rows whose problem is a line that was too long to read."""
        return [row for row, problem in self.problems.items() if problem == TOO_LONG]


def _long_lines(lines: pa.Array) -> dict[int, str | Message]:
    return dict.fromkeys(pc.indices_nonzero(pc.equal(lines, LONG_LINE)).to_pylist(), TOO_LONG)


def cells_problem(cells: Sequence[str], columns: tuple[int, ...], separator: str) -> str | Message | None:
    """Return what is wrong with a row that has too few cells or too many, or None if its sides can be taken."""
    last = max(columns or (1,))
    if len(cells) > last and (columns or not "".join(cells[2:]).strip()):  # spreadsheets pad rows with empty cells
        return None
    shown = listed([cell.strip() for cell in cells]).encode(errors="replace").decode()
    if len(cells) <= last:
        lacking = f"{separator} before column" if separator else "column"
        return f"no {lacking} {last + 1}; the columns are: {shown}. Put each pair in one row"
    return Message(f"{len(cells)} columns, not 2: {shown}", Hint("columns", ". Choose two with --columns"))


def _is_miscounted(fields: pa.ListArray, layout: "Layout") -> np.ndarray:
    counts = np.diff(fields.offsets.to_numpy())
    return counts <= max(layout.columns) if layout.columns else counts != layout.width


def _count_problem(fields: list[str], layout: "Layout") -> str | Message | None:
    separator = "tab separator" if layout.delimiter == "\t" else repr(layout.delimiter)
    return cells_problem(fields, layout.columns, separator)


def split_fields(
    lines: pa.Array,
    layout: "Layout",
    is_suspect: Callable[[pa.ListArray, "Layout"], np.ndarray] = _is_miscounted,
    find_problem: Callable[[list[str], "Layout"], str | Message | None] = _count_problem,
) -> PairTexts:
    """Cut lines at the layout's delimiter, and take two fields of each.

    `is_suspect` marks the lines that may be malformed, all at once. `find_problem` then checks those not blank.
    """
    fields = pc.split_pattern(lines, layout.delimiter)
    offsets = fields.offsets.to_numpy()
    positions = [np.minimum(offsets[:-1] + column, offsets[1:] - 1) for column in layout.columns or (0, 1)]
    left, right = (fields.values.take(position) for position in positions)
    problems = {}
    for row in np.flatnonzero(is_suspect(fields, layout)).tolist():
        if lines[row].as_py().strip(" \t\r") and (problem := find_problem(fields[row].as_py(), layout)):
            problems[row] = problem
    kept = _kept_fields(fields, layout, list(problems)) if layout.keep and layout.format != "messages" else NO_COLUMNS
    if layout.format in ("records", "messages"):  # these lines are not the user's, so offsets count within each side
        return PairTexts(left, right, problems, kept=kept)
    starts = np.cumsum(np.append(0, pc.utf8_length(fields.values).to_numpy() + len(layout.delimiter)))
    shifts = tuple(starts[position] - starts[offsets[:-1]] for position in positions)
    return PairTexts(left, right, problems, shifts, kept=kept)


def _kept_fields(fields: pa.ListArray, layout: "Layout", malformed: list[int]) -> pa.Table:
    """Return the wanted fields as text. They are null in a malformed line, where they may have shifted."""
    offsets = fields.offsets.to_numpy()
    counts = np.diff(offsets)
    counts[malformed] = 0

    def column(number: int) -> pa.Array:
        return fields.values.take(pa.array(offsets[:-1] + number, mask=counts <= number))

    if layout.format == "records":  # the format has chosen them, and put them in a JSON object after the two sides
        return kept_of_records(json.loads(f"[{','.join(column(2).fill_null('{}').to_pylist())}]"), ALL, ())
    sides = layout.columns or (0, 1)
    count = max(len(layout.header_cells), int(counts.max(initial=0)), max(sides) + 1)
    names = cell_names(layout.header_cells, count if layout.columns else 2)  # two columns may be padded with empty ones
    blanks = " \t\r" if layout.delimiter == BARS else "\r"
    chosen = kept_among(names, layout.keep, [names[side] for side in sides])
    return pa.table({name: pc.ascii_trim(column(names.index(name)), blanks) for name in chosen})


class Layout(NamedTuple):
    """Where the two sides are in each line of a file. It is decided once, from the first lines."""

    # Such as bars, tsv, jsonl or parquet; "two" for a pair of files; "records" or "messages" for a streaming format.
    format: str
    columns: tuple[Any, ...] = ()  # field numbers from 0, or paths of keys
    header: int = 0  # lines
    delimiter: str = ""
    width: int = 2  # the fields of each line
    names: tuple[str, ...] = ()  # of the two columns, if the file has any
    splitter: Callable[..., PairTexts] = split_fields  # takes lines and this layout; executors get it by pickle
    header_cells: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()  # the value of --keep-columns
    others: tuple[tuple[int, str], ...] = ()  # the place and name of each column that is no side
    origin: str = ""  # the streaming format that the lines were made from, as its class's name in lower case
    parts: tuple[Any, ...] = ()  # the layouts of a pair of files, each with its text as both sides

    def sides(self, lines: pa.Array) -> PairTexts:
        """Cut lines of one file into their two sides."""
        sides = self.splitter(lines, self)
        return sides._replace(problems=sides.problems | _long_lines(lines))

    def paired_sides(self, left: pa.Array, right: pa.Array) -> PairTexts:
        """Take the sides from the same lines of a pair of files."""
        one, other = (
            part._replace(keep=wanted_of_side(self.keep, side)).sides(lines)
            for side, (part, lines) in enumerate(zip(self.parts, (left, right), strict=True))
        )
        kept = {name: one.kept[name] for name in one.kept.column_names}
        kept |= {OF_TARGET + name: other.kept[name] for name in other.kept.column_names}
        shifts = tuple(side.shifts[0] if side.shifts else np.zeros(len(left), np.int64) for side in (one, other))
        problems = {
            row: problem if problem == TOO_LONG else Message("in the other side's file, ", problem)
            for row, problem in other.problems.items()
        }
        return PairTexts(one.left, other.left, problems | one.problems, shifts, kept=pa.table(kept))


def _whole(lines: pa.Array, layout: Layout) -> PairTexts:
    return PairTexts(lines, lines, {})


def _of_json_rows(lines: pa.Array, layout: Layout) -> PairTexts:
    rows = json.loads(f"[{','.join(lines.to_pylist())}]")
    side = sentence_array([sentence for sentence, _ in rows])
    return PairTexts(side, side, {}, kept=kept_of_records([kept for _, kept in rows], ALL, ()))


# Two layouts for one file of a pair. In the second, a line is a JSON array of the side and its kept columns.
WHOLE_LINES, JSON_ROWS = Layout("lines", splitter=_whole), Layout("rows", (0, 0), splitter=_of_json_rows)


def commonest_width(lines: Sequence[str], delimiter: str) -> int:
    """Return the number of fields that most of the lines have, blank ones aside."""
    return statistics.mode([line.count(delimiter) + 1 for line in lines if line.strip()] or [1])


def split_lines(text: str) -> pa.Array:
    """Split text at its line feeds into an array of strings."""
    lines = pc.split_pattern(pa.array([text.removesuffix("\n")], pa.string()), "\n").values
    # Joined files leave byte-order marks at the starts of later lines too.
    return pc.utf8_ltrim(lines, "\ufeff") if "\ufeff" in text else lines


def decoded_lines(data: bytes, encoding: str) -> pa.Array:
    """Decode whole lines into an array of strings, without any byte-order marks."""
    if encoding == LEGACY:  # in which a UTF-8 byte-order mark would become three letters
        data = (data.removesuffix(b"\n") + b"\n").replace(b"\n" + codecs.BOM_UTF8, b"\n")
    elif codecs.BOM_UTF8 not in data and (whole := as_utf8(data)) is not None:
        lines = pc.split_pattern(whole, "\n").values
        return lines[:-1] if data.endswith(b"\n") else lines
    return split_lines(decode(data.removeprefix(codecs.BOM_UTF8), encoding))


def json_record(line: str) -> dict[str, Any] | None:
    """Return the JSON object that a line holds, or None if it holds anything else."""
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def is_sentence(value: Any) -> bool:
    """Return whether a value is text, a list of tokens or None, without the lone surrogates that no file can hold."""
    try:
        (value if isinstance(value, str) else "".join(() if value is None else value)).encode()
    except (TypeError, ValueError):
        return False
    return isinstance(value, _SENTENCE_TYPES)


def split_at_spaces(sentence: str) -> list[str]:
    """Split a sentence at spaces, tabs and line ends. Other white space stays within its token."""
    if sentence.isprintable():  # then its only white space is the space
        return sentence.split()
    return [token for token in sentence.translate({9: 32, 10: 32, 13: 32}).split(" ") if token]


def sentence_array(sentences: Sequence[Any]) -> pa.Array:
    """Return the sentences as an array of strings or, if any is a list of tokens, as an array of lists."""
    if all(isinstance(sentence, str | None) for sentence in sentences):
        return pa.array(sentences, pa.string())
    lists = [split_at_spaces(sentence) if isinstance(sentence, str) else sentence for sentence in sentences]
    return pa.array(lists, pa.list_(pa.string()))


def sentence_type(arrow_type: pa.DataType) -> pa.DataType | None:
    """Return string or list<string> for an Arrow type that holds text or tokens, and None for any other."""
    if pa.types.is_dictionary(arrow_type):
        return sentence_type(arrow_type.value_type)
    if pa.types.is_list(arrow_type) or pa.types.is_large_list(arrow_type):
        return pa.list_(pa.string()) if sentence_type(arrow_type.value_type) == pa.string() else None
    return pa.string() if arrow_type in (pa.string(), pa.large_string(), pa.string_view()) else None


def as_sentences(column: pa.Array) -> pa.Array:
    """Cast a column of text or tokens to string or list<string>."""
    return column.cast(sentence_type(column.type))
