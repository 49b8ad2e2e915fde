"""The columns that --keep-columns carries beside the two sides: which they are, and what type each has.

Each input split reads them with the types that it finds. `common_schema` then finds types that suit all splits.
"""

import contextlib
import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from sparkalign.errors import SparkalignError
from sparkalign.readers.columns import Header, position

ALL = ("all",)
OF_TARGET = "target_"  # begins the name of a kept column of the second of two files
NO_COLUMNS = pa.table({})
MIXED = {b"mixed": b""}  # the metadata of a column that became text, because no other type holds all its values


def kept_among(names: Sequence[str], wanted: Sequence[str], sides: Collection[str] = ()) -> list[str]:
    """Return those of a file's columns that are wanted by name or number, or with `all` those that are no side."""
    if wanted == ALL:
        return [name for name in names if name not in sides]
    return list(dict.fromkeys(names[at] for column in wanted if (at := position(column, names)) is not None))


def wanted_of_side(wanted: tuple[str, ...], side: int) -> tuple[str, ...]:
    """Return the columns that are wanted of one file of a pair, by that file's own names."""
    if side == 0 or wanted == ALL:
        return wanted
    return tuple(name.removeprefix(OF_TARGET) for name in wanted if name.startswith(OF_TARGET))


def other_cells(header: Header, width: int) -> tuple[tuple[int, str], ...]:
    """Return the place and the name of each column that is no side, in rows of this width."""
    names = cell_names(header.cells, len(header.cells) or width) if header.columns else []
    return tuple((at, name) for at, name in enumerate(names) if at not in header.columns)


def other_fields(names: Sequence[str], sides: Sequence[tuple[str, ...]]) -> tuple[tuple[int, str], ...]:
    """Return the place and the name of each field that holds no side, given the paths of the sides."""
    return tuple((at, name) for at, name in enumerate(names) if all(name != path[0] for path in sides))


def missing_among(names: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """Return the wanted names that are not among these columns."""
    return [column for column in wanted if wanted != ALL and not column.isdecimal() and position(column, names) is None]


def cell_names(header: Sequence[str], count: int) -> list[str]:
    """Return a name for each of a row's cells: the header's, or else column1, column2 and so on."""
    names = [*header[:count], *[""] * (count - len(header))]
    return [name if name and name not in names[:at] else f"column{at + 1}" for at, name in enumerate(names)]


def kept_of_records(records: Sequence[Mapping[str, Any]], wanted: Sequence[str], sides: Collection[str]) -> pa.Table:
    """Return the wanted fields of JSON objects as typed columns. A field that an object lacks is null."""
    names_by_keys = {keys: kept_among(keys, wanted, sides) for keys in dict.fromkeys(map(tuple, records))}
    names = dict.fromkeys(name for names in names_by_keys.values() for name in names)
    return _table([_json_column(name, [record.get(name) for record in records]) for name in names])


def _json_column(name: str, values: list[Any]) -> tuple[pa.Field, pa.Array]:
    kinds = set(map(type, values)) - {type(None)}
    if len(kinds) <= 1 or kinds == {int, float}:
        with contextlib.suppress(pa.ArrowException, OverflowError, UnicodeError, RecursionError):
            column = pa.array(list(map(_without_empty_objects, values)) if kinds & {dict, list} else values)
            return pa.field(name, column.type), column
    return pa.field(name, pa.string(), metadata=MIXED), as_text(values)


def _without_empty_objects(value: Any) -> Any:
    """Replace {} by null, since Parquet has no struct without fields."""
    if isinstance(value, dict):
        return {key: _without_empty_objects(inner) for key, inner in value.items()} or None
    return list(map(_without_empty_objects, value)) if isinstance(value, list) else value


def as_text(values: Iterable[Any]) -> pa.Array:
    """Return values of any type as strings, with lists and objects as JSON."""

    def text(value: Any) -> bytes:
        is_json = isinstance(value, bool | dict | list)
        written = json.dumps(value, ensure_ascii=False, default=str) if is_json else str(value)
        return written.encode(errors="backslashreplace")

    return pa.array([None if value is None else text(value) for value in values], pa.string())


def _table(columns: Sequence[tuple[pa.Field, Any]]) -> pa.Table:
    return pa.table([column for _, column in columns], schema=pa.schema([field for field, _ in columns]))


def with_constants(kept: pa.Table, values: Mapping[str, pa.Scalar], rows: int) -> pa.Table:
    """Add columns that have one value in all rows. They replace any of the same name, as Spark's partitions do."""
    own = [(field, kept[field.name]) for field in kept.schema if field.name not in values]
    return _table([*own, *((pa.field(name, value.type), pa.repeat(value, rows)) for name, value in values.items())])


def common_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Return all the schemas' columns in order of first appearance, each with a type that holds all its values."""
    fields: dict[str, pa.Field] = {}
    for field in (field for schema in schemas for field in schema):
        earlier = fields.setdefault(field.name, field)
        fields[field.name] = pa.field(field.name, pa.string(), metadata=MIXED)
        if MIXED not in (field.metadata, earlier.metadata):
            with contextlib.suppress(pa.ArrowException):
                both = pa.unify_schemas([pa.schema([earlier]), pa.schema([field])], promote_options="permissive")
                fields[field.name] = pa.field(field.name, both.types[0])
    return pa.schema(fields.values())


def conformed(kept: pa.Table, schema: pa.Schema, rows: int) -> pa.Table:
    """Return the schema's columns with the schema's types. Those that `kept` lacks are null."""

    def column(field: pa.Field) -> Any:
        if field.name not in kept.column_names:
            return pa.nulls(rows, field.type)
        if field.metadata == MIXED and kept[field.name].type != pa.string():
            return as_text(kept[field.name].to_pylist())
        try:
            return kept[field.name].cast(field.type)
        except pa.ArrowException as error:
            raise SparkalignError(
                f"the column '{field.name}' has no type that holds all its values: {error}. "
                "Give it one type in the input, or leave it out of --keep-columns.",
                option="keep_columns",
            ) from None

    return _table([(field, column(field)) for field in schema])
