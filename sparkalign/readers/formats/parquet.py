"""Read Parquet files."""

from collections.abc import Iterator

import pyarrow as pa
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
        parquet = pq.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False)
        yield from parquet.iter_batches(_BATCH_ROWS, row_groups, columns, use_threads=False)

    @classmethod
    def rows(cls, file: OpenFile, name: str) -> list[Row]:
        """Read every column, and number the rows from 1."""
        cls.footer(file, name)  # for its message, if the file is damaged
        return [Row(line, record) for line, record in enumerate(pq.read_table(file).to_pylist(), start=1)]
