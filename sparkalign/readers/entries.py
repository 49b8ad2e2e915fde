"""A dictionary's entries: pairs in any format of a corpus, or two words to a line, each perhaps with a weight."""

import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow.parquet as pq

from sparkalign.errors import SparkalignError, log
from sparkalign.readers.columns import announce, choose_columns, find_header, find_language, listed, numbers_in
from sparkalign.readers.formats import document_kind
from sparkalign.readers.formats.delimited import Csv
from sparkalign.readers.inputs import InputFile, list_inputs
from sparkalign.readers.layout import BARS, json_record, line_format
from sparkalign.readers.parquet import MAGIC, read_footer
from sparkalign.readers.raw import tokenize_raw
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import is_sentence, split_at_spaces
from sparkalign.readers.splits import decoded_lines
from sparkalign.readers.stream import TextStream

_WEIGHT, _MOST_WEIGHT = "weight", 1e6


class Entry(NamedTuple):
    line: int
    left: list[str]
    right: list[str]
    weight: float


class _Row(NamedTuple):
    line: int
    cells: Sequence[Any]  # the two sides, and perhaps a weight


def read_entries(location: str, corpus: Reading) -> Iterator[Entry]:
    """Of the corpus's flags, --tokenize applies, and --columns if the dictionary has columns of those names."""
    if location == "-" and "-" in (*corpus.input, *corpus.source, *corpus.target):
        raise SparkalignError("stdin (-) can be read only once.")
    names = () if numbers_in(corpus.columns) is not None else corpus.columns
    for (file,) in list_inputs(Reading(input=(location,))):
        for line, cells in _rows(file, names):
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


def _weight(cell: Any, place: str) -> float:
    if (weight := _number(cell)) is None or not 0 <= weight <= _MOST_WEIGHT:
        raise SparkalignError(
            f"{place}: the weight {str(cell).strip()!r} is not a number from 0 to {_MOST_WEIGHT:,.0f}."
        )
    return weight


def _rows(file: InputFile, names: tuple[str, ...]) -> Iterable[_Row]:
    if file.place and not file.place.is_stream and not file.member:
        with file.place.open() as opened:
            if opened.read(len(MAGIC)) == MAGIC:
                read_footer(opened, file.name)  # for its message, if the file is damaged
                return _keyed(file.name, list(enumerate(pq.read_table(opened).to_pylist(), start=1)), names)
    stream = TextStream(file.place, "auto", name=file.name, member=file.member)
    kind = document_kind(file.name, stream.head, Reading(), paired=False)
    document = kind(stream, Reading(columns=() if issubclass(kind, Csv) else names)) if kind else None
    if isinstance(document, Csv):
        rows = [_Row(*row) for row in document.cells()]
        _warn_of_encoding(stream)
        return _tabular(file.name, rows, names)
    data = b"".join(block.data for block in (document or stream).blocks())
    lines = decoded_lines(data, stream.evidence.encoding).to_pylist()
    filled = [(number, line) for number, line in enumerate(lines, start=1) if line.strip()]
    for warning in document.warnings if document else ():
        log.warning(warning)
    _warn_of_encoding(stream)
    if document:
        return [_Row(number, line.split("\t")) for number, line in filled]
    found = line_format(file.name, [line for _, line in filled[:1000]] or [BARS], Reading())
    if found == "jsonl":
        return _keyed(file.name, [(number, json_record(line) or {}) for number, line in filled], names)
    if found == "tsv":
        return _tabular(file.name, [_Row(number, line.split("\t")) for number, line in filled], names)
    has_bars = any(BARS in line for _, line in filled)
    return [_Row(number, line.split(BARS) if has_bars else split_at_spaces(line)) for number, line in filled]


def _warn_of_encoding(stream: TextStream) -> None:
    if stream.evidence.invalid:
        log.warning(stream.evidence.warning(stream.name))


def _tabular(name: str, rows: list[_Row], names: tuple[str, ...]) -> list[_Row]:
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
    return [_Row(line, [cells[column] for column in columns if column < len(cells)]) for line, cells in rows[1:]]


def _keyed(name: str, records: Sequence[tuple[int, Mapping[str, Any]]], names: tuple[str, ...]) -> list[_Row]:
    flat = [(line, dict(_flattened(record))) for line, record in records]
    texts = [path for path, value in flat[0][1].items() if isinstance(value, str | list)] if flat else []
    known = all(any(path[-1] == wanted for path in texts) for wanted in names)
    sides = choose_columns(name, texts, names if known else ())
    others = sorted({path[0] for _, record in flat for path in record if path not in sides and len(path) == 1})
    weight = [(column,) for column in _weight_column(name, others)]
    return [
        _Row(line, [*(record.get(path, NotImplemented) for path in sides), *map(record.get, weight)])
        for line, record in flat
    ]


def _flattened(record: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from (((key, inner), text) for inner, text in value.items())
        else:
            yield (key,), value


def _weight_column(name: str, others: Collection[str]) -> list[str]:
    """Of the columns beside the two sides: the one called weight, or else a lone one that sounds like one."""
    pattern = rf"{_WEIGHT}|prob\w*|score|count|freq\w*" if len(others) == 1 else _WEIGHT
    chosen = [column for column in others if re.fullmatch(pattern, column, re.IGNORECASE)][:1]
    if unread := [column for column in others if column not in chosen]:
        log.warning(f"{name}: these columns are not read: {listed(unread)}. Weights go in one named {_WEIGHT}.")
    return chosen
