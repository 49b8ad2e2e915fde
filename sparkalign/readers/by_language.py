"""Hugging Face's rows of varying languages, which have parallel lists of codes and of texts.

One language's text has the path (*parent, "language", code), where the parent holds the two lists.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

CODES, TEXTS = "language", "translation"


def texts_by_code(value: Any) -> dict[str, Any] | None:
    """Return the first text in each language if this is an object with the two lists, and otherwise None."""
    codes, texts = (value.get(name) if isinstance(value, Mapping) else None for name in (CODES, TEXTS))
    if not (isinstance(codes, list) and isinstance(texts, list) and len(codes) == len(texts)):
        return None
    return dict(reversed(list(zip(map(str, codes), texts, strict=True))))


def language_paths(records: Iterable[Mapping[str, Any]]) -> list[tuple[str, ...]]:
    """Return the path of each language that these records have in such lists, at the top or one level down."""
    paths: dict[tuple[str, ...], None] = {}
    for record in records:
        for parent, value in [((), record), *(((key,), value) for key, value in record.items())]:
            paths |= dict.fromkeys((*parent, CODES, code) for code in reversed(texts_by_code(value) or {}))
    return list(paths)


def with_languages(paths: list[tuple[str, ...]], languages: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Return the text columns with each language in place of the two lists, which would pass for lists of tokens."""
    lists = {(*path[:-2], name) for path in languages for name in (CODES, TEXTS)}
    return [*(path for path in paths if path not in lists), *languages]


def has_lists(fields: Iterable[pa.Field]) -> bool:
    """Return whether the fields of a schema or a struct include the two lists."""
    lists = {field.name for field in fields if pa.types.is_list(field.type) or pa.types.is_large_list(field.type)}
    return lists >= {CODES, TEXTS}


def column_at(rows: pa.StructArray, path: tuple[str, ...]) -> pa.Array:
    """Return the column at a path. A row that lacks the language, or whose lists differ in length, has null."""
    parent = pc.struct_field(rows, list(path[:-2])) if path[:-2] else rows
    if path[-2:-1] != (CODES,) or not has_lists(parent.type):
        return pc.struct_field(rows, list(path))
    codes, texts = (pc.struct_field(parent, name) for name in (CODES, TEXTS))
    counts, text_counts = (pc.list_value_length(each).fill_null(0).to_numpy() for each in (codes, texts))
    found = pc.indices_nonzero(pc.equal(codes.flatten(), path[-1])).to_numpy().astype(np.int64)[::-1]
    owners, places = np.repeat(np.arange(len(rows)), counts)[found], np.full(len(rows), -1)
    places[owners] = found + (np.cumsum(text_counts) - np.cumsum(counts))[owners]  # the first one is written last
    return texts.flatten().take(pa.array(places, mask=(places < 0) | (counts != text_counts)))
