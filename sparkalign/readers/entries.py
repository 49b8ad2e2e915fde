"""Read a dictionary: pairs in any format of a corpus, or two words to a line, each perhaps with a weight."""

import itertools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sparkalign.errors import SparkalignError, log
from sparkalign.readers.by_language import texts_by_code
from sparkalign.readers.columns import announce, choose_columns, find_header, find_language, listed, numbers_in
from sparkalign.readers.formats import detect_columnar, detect_lines, detect_streaming
from sparkalign.readers.formats.interface import Format, Row, Sample, filled_lines
from sparkalign.readers.inputs import InputFile, list_inputs
from sparkalign.readers.raw import tokenize_raw
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import is_sentence, split_at_spaces
from sparkalign.readers.stream import refuse_repeated_stdin

_WEIGHT, _MOST_WEIGHT = "weight", 1e6


class Entry(NamedTuple):
    """One pair of a dictionary, with the tokens of its two sides."""

    line: int
    left: list[str]
    right: list[str]
    weight: float


def read_entries(path: str, corpus: Reading) -> Iterator[Entry]:
    """Yield the entries of the dictionary at a path.

    Of the corpus's flags, --tokenize applies, and --columns if the dictionary has columns of those names.
    """
    refuse_repeated_stdin([path, *corpus.input, *corpus.source, *corpus.target])
    names = () if numbers_in(corpus.columns) is not None else corpus.columns
    for (file,) in list_inputs(Reading(input=(path,))):
        file_format, rows = _read_rows(file, names)
        if file_format.columns_by == "header":
            rows = _by_header(file.name, rows, names)
        elif file_format.columns_by == "key":
            rows = _by_key(file.name, rows, names)
        for line, cells in rows:
            cells = [*cells[:2], *(cell for cell in cells[2:] if cell is not None and str(cell).strip())]
            if len(cells) not in (2, 3) or not all(map(is_sentence, cells[:2])):
                raise SparkalignError(
                    f"{file.name}, line {line}: not two sides and perhaps a weight. Write it like 'house ||| maison'."
                )
            left, right = (_tokens(side, corpus.tokenize) for side in cells[:2])
            if left or right:
                yield Entry(line, left, right, _weight(cells[2], f"{file.name}, line {line}") if cells[2:] else 1.0)


def _tokens(side: Any, tokenize: bool) -> list[str]:
    if not isinstance(side, str):
        return list(side or [])
    return [token for token, _ in tokenize_raw(side)] if tokenize else split_at_spaces(side)


def _number(cell: Any) -> float | None:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return None


def _weight(cell: Any, where: str) -> float:
    if (weight := _number(cell)) is None or not 0 <= weight <= _MOST_WEIGHT:
        raise SparkalignError(
            f"{where}: the weight {str(cell).strip()!r} is not a number from 0 to {_MOST_WEIGHT:,.0f}."
        )
    return weight


def _read_rows(file: InputFile, names: tuple[str, ...]) -> tuple[type[Format], list[Row]]:
    """Return the file's format, and all that each of its rows holds."""
    if file.location and not file.location.is_stream and not file.member:
        with file.location.open() as opened:
            if columnar := detect_columnar(opened):
                return columnar, columnar.rows(opened, file.name)
    stream = file.stream("auto")
    if reader := detect_streaming(stream, stream.head, Reading()):
        if reader.columns_by == "position":  # a header need not have the corpus's names, and is matched afterwards
            reader.reading = Reading(columns=names)
        rows = list(reader.rows())
        stream.log_warnings()
        return type(reader), rows
    filled = filled_lines(stream, stream.blocks())
    stream.log_warnings()
    lines = list(filled.values())
    line_format = detect_lines(Sample(file.name, Reading(), lines[:1000]), fallback="bars")
    return line_format, list(map(Row, filled, line_format.cells(lines)))


def _by_header(name: str, rows: list[Row], names: tuple[str, ...]) -> list[Row]:
    """Drop any titles and header. Under a header, keep the cells of the two sides and of the weight."""
    rows = [row for row in rows if "".join(row.cells).strip()]
    rows = list(itertools.dropwhile(lambda row: sum(map(bool, row.cells)) < 2, rows)) or rows  # titles
    first = [cell.strip() for cell in rows[0].cells] if rows else []
    named = [find_language(wanted, first) for wanted in names]
    has_words_after = any(re.fullmatch(r"\D+", cell) for cell in first[2:])
    is_header = find_header(name, [first[:2]], ()).rows or (len(first) > 2 and _WEIGHT in map(str.lower, first))
    if not (is_header or (named and all(named))):
        if has_words_after and len(rows) > 1 and _number(rows[1].cells[-1]) is not None:
            log.info(f"{name}: line {rows[0].line} is taken as a header")
            return rows[1:]
        return rows
    sides = [first.index(column) for column in named if column] if named and all(named) else []
    sides = sides or [number for number, column in enumerate(first) if column.lower() != _WEIGHT][:2]
    announce(name, first[sides[0]], first[sides[1]])
    others = {column: number for number, column in enumerate(first) if column and number not in sides}
    columns = [*sides, *(others[column] for column in _weight_column(name, others))]
    return [Row(line, [cells[column] for column in columns if column < len(cells)]) for line, cells in rows[1:]]


def _by_key(name: str, records: Sequence[Row], names: tuple[str, ...]) -> list[Row]:
    """Return the two sides, and the weight if there is one, from each record."""
    flat = [(line, dict(_flattened(record))) for line, record in records]
    texts = [path for path, value in flat[0][1].items() if isinstance(value, str | list)] if flat else []
    known = all(any(path[-1] == wanted for path in texts) for wanted in names)
    sides = choose_columns(name, texts, names if known else ())
    others = sorted({path[0] for _, record in flat for path in record if path not in sides and len(path) == 1})
    weight = [(column,) for column in _weight_column(name, others)]
    return [
        Row(line, [*(record.get(path, NotImplemented) for path in sides), *map(record.get, weight)])
        for line, record in flat
    ]


def _flattened(record: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in record.items():
        if isinstance(value := texts_by_code(value) or value, dict):
            yield from (((key, inner), text) for inner, text in value.items())
        else:
            yield (key,), value


def _weight_column(name: str, others: Collection[str]) -> list[str]:
    """Choose among the columns beside the two sides: the one called weight, or else a lone one that sounds like it."""
    pattern = rf"{_WEIGHT}|prob\w*|score|count|freq\w*" if len(others) == 1 else _WEIGHT
    chosen = [column for column in others if re.fullmatch(pattern, column, re.IGNORECASE)][:1]
    if unread := [column for column in others if column not in chosen]:
        log.warning(f"{name}: these columns are not read: {listed(unread)}. Weights go in one named {_WEIGHT}.")
    return chosen
