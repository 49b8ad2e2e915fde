"""Read Parquet files."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sparkalign.errors import SparkalignError
from sparkalign.readers.formats.interface import ColumnarFormat, Row
from sparkalign.storage.open_file import OpenFile

_BATCH_ROWS = 8192
_BUFFER_BYTES = 4 << 20  # without a buffer, Arrow holds a row group's whole column


class Parquet(ColumnarFormat):
    """A Parquet file, in which a side is a column of strings or of token lists, at the top or in a struct."""

    magic = b"PAR1\x15"

    @classmethod
    def footer(cls, file: OpenFile, name: str) -> tuple[pa.Schema, list[int]]:
        """Read the metadata at the file's end, which a file that was cut short lacks."""
        try:
            parquet = pq.ParquetFile(file)
        except (pa.ArrowException, OSError) as error:
            raise SparkalignError(f"cannot read {name} as Parquet: {error}. Check that the file is whole.") from None
        return parquet.schema_arrow, [parquet.metadata.row_group(n).num_rows for n in range(parquet.num_row_groups)]

    @classmethod
    def batches(cls, file: OpenFile, row_groups: range, columns: list[str]) -> Iterator[pa.RecordBatch]:
        """Read in small batches on the caller's thread, so that a large row group needs little memory."""
        parquet = pq.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False, coerce_int96_timestamp_unit="us")
        as_stored = pq.ParquetFile(file, metadata=parquet.metadata).schema_arrow
        for batch in parquet.iter_batches(_BATCH_ROWS, row_groups, columns, use_threads=False):
            types = [_as_spark_has(field.type, as_stored.field(field.name).type) for field in batch.schema]
            yield pa.record_batch(list(map(pc.cast, batch.columns, types)), batch.schema.names)

    @classmethod
    def whole_schema(cls, file: OpenFile) -> pa.Schema:
        """Return the schema of `whole_batches`."""
        read, stored = (pq.ParquetFile(file, coerce_int96_timestamp_unit=unit).schema_arrow for unit in ("us", None))
        fields = (
            a if a == b else a.with_type(_as_spark_has(a.type, b.type)) for a, b in zip(read, stored, strict=True)
        )
        return pa.schema(fields, read.metadata)

    @classmethod
    def whole_batches(cls, file: OpenFile) -> Iterator[pa.RecordBatch]:
        """Read every column of every row, with its own type."""
        parquet = pq.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False, coerce_int96_timestamp_unit="us")
        schema = cls.whole_schema(file)
        return (batch.cast(schema) for batch in parquet.iter_batches(_BATCH_ROWS, use_threads=False))

    @classmethod
    def rows(cls, file: OpenFile, name: str) -> list[Row]:
        """Read every column, and number the rows from 1."""
        cls.footer(file, name)  # for its message, if the file is damaged
        return [Row(line, record) for line, record in enumerate(pq.read_table(file).to_pylist(), start=1)]


def _as_spark_has(read: pa.DataType, stored: pa.DataType) -> pa.DataType:
    """Return the type that a column was read with, but with a time zone on Spark's INT96 times, which are instants.

    Only those are read in another unit than Arrow's default, which would overflow after the year 2262.
    """
    if pa.types.is_timestamp(read) and read != stored:
        return pa.timestamp("us", "UTC")
    if pa.types.is_struct(read):
        return pa.struct([inner.with_type(_as_spark_has(inner.type, stored[inner.name].type)) for inner in read])
    if pa.types.is_map(read):
        return pa.map_(_as_spark_has(read.key_type, stored.key_type), _as_spark_has(read.item_type, stored.item_type))
    if pa.types.is_list(read):
        return pa.list_(read.value_field.with_type(_as_spark_has(read.value_type, stored.value_type)))
    return read.value_type if pa.types.is_dictionary(read) else read
