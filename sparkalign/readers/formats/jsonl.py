"""Read JSON Lines, with an object for each pair."""

from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa

from sparkalign.errors import Message
from sparkalign.readers.by_language import CODES, language_paths, texts_by_code, with_languages
from sparkalign.readers.columns import choose_columns
from sparkalign.readers.formats.interface import LineFormat, Sample
from sparkalign.readers.kept_columns import kept_of_records, other_fields
from sparkalign.readers.sides import Layout, PairTexts, is_sentence, json_record, sentence_array


class JsonLines(LineFormat):
    """Lines of JSON objects, in which a side is a string or a list of tokens, at the top or one level down."""

    columns_by = "key"

    @classmethod
    def recognizes(cls, sample: Sample) -> bool:
        """Return whether at least half of the first 20 lines are objects."""
        lines = sample.filled[:20]
        return 2 * sum(json_record(line) is not None for line in lines) >= len(lines)

    @classmethod
    def layout(cls, sample: Sample) -> Layout:
        """Choose two text fields of the first object."""
        records = list(filter(None, map(json_record, sample.filled)))
        record = records[0] if records else {}
        nested = [(key, inner) for key, value in record.items() if isinstance(value, dict) for inner in value]
        flat = [(key,) for key, value in record.items() if isinstance(value, str | list | None)]
        texts = with_languages([*flat, *nested], language_paths(records))
        paths = choose_columns(sample.name, texts, sample.reading.columns, sample.paired)
        others = other_fields(list(record), paths)
        return Layout("jsonl", paths, names=tuple(path[-1] for path in paths), splitter=_split, others=others)

    @classmethod
    def cells(cls, lines: Sequence[str]) -> Iterable[dict[str, Any]]:
        """Parse each line. One that is no object gives an empty dict."""
        return (json_record(line) or {} for line in lines)


def _split(lines: pa.Array, layout: Layout) -> PairTexts:
    sides: tuple[list[Any], list[Any]] = [], []
    problems: dict[int, str | Message] = {}
    records = []
    for row, line in enumerate(lines.to_pylist()):
        record = json_record(line)
        if layout.keep:
            records.append(record or {})
        values = [_field(record, path) for path in layout.columns] if line.strip() else ["", ""]
        if not all(map(is_sentence, values)):
            names = " and ".join(f"'{'.'.join(path)}'" for path in layout.columns)
            problems[row], values = f"not a JSON object with text in {names}. Repair it", ["", ""]
        for side, value in zip(sides, values, strict=True):
            side.append(value)
    kept = kept_of_records(records, layout.keep, [path[0] for path in layout.columns if len(path) == 1])
    return PairTexts(sentence_array(sides[0]), sentence_array(sides[1]), problems, kept=kept)


def _field(record: Any, path: tuple[str, ...]) -> Any:
    for depth, key in enumerate(path):
        if key == CODES and depth == len(path) - 2 and (texts := texts_by_code(record)) is not None:
            return texts.get(path[-1])
        if not isinstance(record, dict) or key not in record:
            return NotImplemented
        record = record[key]
    return record
