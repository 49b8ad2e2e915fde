"""Parquet input. A row group can be read only from its start, so pieces are whole row groups."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sparkalign.errors import SparkalignError
from sparkalign.storage.locations import Location
from sparkalign.storage.manifests import write_table
from sparkalign.storage.open_file import OpenFile

MAGIC = b"PAR1\x15"
ROW_BYTES = 200  # encoded sizes say little, so assume a usual pair
SPOOLED_COLUMNS = (("left",), ("right",))
_BATCH_ROWS = 8192
_BUFFER_BYTES = 4 << 20  # without a buffer, Arrow holds a row group's whole column


class Footer(NamedTuple):
    text_columns: tuple[tuple[str, ...], ...]
    group_rows: np.ndarray  # int64 [row groups]


def read_footer(file: OpenFile, name: str) -> Footer:
    try:
        parquet = pq.ParquetFile(file)
    except (pa.ArrowException, OSError) as error:
        raise SparkalignError(f"cannot read {name} as Parquet: {error}. Check that the file is whole.") from None
    paths: list[tuple[str, ...]] = []
    for field in parquet.schema_arrow:
        if pa.types.is_struct(field.type):
            paths += [(field.name, inner.name) for inner in field.type if sentence_type(inner.type)]
        elif sentence_type(field.type):
            paths.append((field.name,))
    rows = [parquet.metadata.row_group(group).num_rows for group in range(parquet.num_row_groups)]
    return Footer(tuple(paths), np.array(rows, np.int64))


class RowGroups(NamedTuple):
    place: Location
    groups: range
    columns: tuple[tuple[str, ...], ...]

    def batches(self) -> Iterator[pa.RecordBatch]:
        """Of the two sides."""
        names = sorted({".".join(path) for path in self.columns})
        with self.place.open() as file, self._damage_named():
            parquet = pq.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False)
            for batch in parquet.iter_batches(_BATCH_ROWS, self.groups, names, use_threads=False):
                sides = [as_sentences(pc.struct_field(batch.to_struct_array(), list(path))) for path in self.columns]
                yield pa.record_batch(sides, [name for (name,) in SPOOLED_COLUMNS])

    @contextlib.contextmanager
    def _damage_named(self) -> Iterator[None]:
        """A OpenFile raises neither of these errors, so they are about the content."""
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            raise SparkalignError(f"{self.place} is damaged: {error}. Restore it from a copy.") from None


def spool_rows(source: RowGroups, files: Sequence[tuple[Location, int]]) -> None:
    """Stream the rows once into small files, each of the given number of rows."""
    batches, waiting = source.batches(), list[pa.RecordBatch]()
    for place, rows in files:
        while sum(map(len, waiting)) < rows:
            if (batch := next(batches, None)) is None:
                raise SparkalignError(f"{source.place} has fewer rows than its footer gave. Check that it is whole.")
            waiting.append(batch)
        table = pa.Table.from_batches(waiting)
        write_table(place, table[:rows], use_dictionary=False)
        waiting = table[rows:].to_batches()


def sentence_type(kind: pa.DataType) -> pa.DataType | None:
    """string or list<string> for the Arrow types that hold text or tokens; None for the rest."""
    if pa.types.is_dictionary(kind):
        return sentence_type(kind.value_type)
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return pa.list_(pa.string()) if sentence_type(kind.value_type) == pa.string() else None
    return pa.string() if kind in (pa.string(), pa.large_string(), pa.string_view()) else None


def as_sentences(column: pa.Array) -> pa.Array:
    return column.cast(sentence_type(column.type))
