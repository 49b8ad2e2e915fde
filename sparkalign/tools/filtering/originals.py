"""Copy Parquet and TMX files as they are, less the dropped pairs. Only the user's own files have all their content."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import BinaryIO, NamedTuple
from xml.parsers import expat

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sparkalign.errors import SparkalignError
from sparkalign.readers.encoding import MOSTLY_UTF8, decode
from sparkalign.readers.formats.parquet import Parquet
from sparkalign.readers.inputs import InputFile
from sparkalign.readers.kept_columns import with_constants
from sparkalign.readers.splits import file_changed

_ROW_GROUP_BYTES = 32 << 20
# Only the markup's places are wanted, so the parser sees a harmless byte in place of each that it might refuse.
_AS_ASCII = bytes(
    byte if (32 <= byte < 127 and byte != ord("&")) or byte in b"\t\n\r" else ord("x") for byte in range(256)
)
_DECLARED_ENCODING = re.compile(r"""(?<=^<\?xml)([^>]*encoding\s*=\s*["'])[\w-]+""")


class Original(NamedTuple):
    """One of the input's files, and which of its pairs are kept."""

    file: InputFile
    is_kept: np.ndarray  # bool [pairs]


def parquet_schema(files: Sequence[InputFile]) -> pa.Schema:
    """Return the files' columns, with their Hive partitions' keys. Raise an error if one has two types."""
    schemas = []
    for file in files:
        assert file.location
        with file.location.open() as opened:
            schema = Parquet.whole_schema(opened)
        schemas.append(_with_partition(schema.empty_table(), file).schema.with_metadata(schema.metadata or {}))
    try:
        unified = pa.unify_schemas(schemas)
    except pa.ArrowException as error:
        raise SparkalignError(
            f"the input's files do not fit into one Parquet file: {error}. Filter each alone."
        ) from None
    lacking = {field.name for field in unified for schema in schemas if field.name not in schema.names}
    return pa.schema(
        [field.with_nullable(field.nullable or field.name in lacking) for field in unified], unified.metadata
    )


def copy_parquet(originals: Sequence[Original], schema: pa.Schema, output: BinaryIO) -> None:
    """Write the kept rows with all their columns."""
    with pq.ParquetWriter(output, schema) as writer:
        waiting, size = [schema.empty_table()], 0
        for table in (table for original in originals for table in _kept_rows(original)):
            columns = (table[f.name] if f.name in table.schema.names else pa.nulls(len(table), f.type) for f in schema)
            waiting.append(pa.table(list(columns), schema=schema))
            if (size := size + table.nbytes) > _ROW_GROUP_BYTES:
                writer.write_table(pa.concat_tables(waiting))
                waiting, size = waiting[:1], 0
        writer.write_table(pa.concat_tables(waiting))


def _kept_rows(original: Original) -> Iterator[pa.Table]:
    (file, is_kept), done = original, 0
    assert file.location
    with file.location.open() as opened:
        for batch in Parquet.whole_batches(opened):
            mask, done = is_kept[done : done + len(batch)], done + len(batch)
            if done <= len(is_kept):
                yield _with_partition(pa.Table.from_batches([batch]).filter(mask), file)
    if done != len(is_kept):
        raise file_changed(file.name)


def _with_partition(table: pa.Table, file: InputFile) -> pa.Table:
    return with_constants(table, dict(file.partition.values), len(table))


def copy_tmx(originals: Sequence[Original], encoding: str, output: BinaryIO) -> None:
    """Write the kept units of all files, in UTF-8, within all that the first file has around its units."""
    ending = ""
    for number, (file, is_kept) in enumerate(originals):
        units, between = 0, ""
        for data, is_unit in _pieces(file, encoding):
            text = decode(data, MOSTLY_UTF8)
            if not is_unit:
                between += text
                continue
            if units or not number:
                output.write(_DECLARED_ENCODING.sub(r"\1UTF-8", between.lstrip("\ufeff \t\r\n")).encode())
            output.write(text.encode() if is_kept[units : units + 1].any() else b"")
            units, between = units + 1, ""
        if units != len(is_kept):
            raise file_changed(file.name)
        ending = ending or between.rstrip("\0\x1a")
    output.write(ending.encode())


def _pieces(file: InputFile, encoding: str) -> Iterator[tuple[bytes, bool]]:
    """Cut a file's bytes into units, each with the blanks after it, and whatever lies between them."""
    parser, cuts, has_ended = expat.ParserCreate("us-ascii"), list[tuple[int, bool]](), False

    def at_markup(opens_unit: bool = False, closes_unit: bool = False) -> None:
        nonlocal has_ended
        if has_ended or opens_unit:
            cuts.append((parser.CurrentByteIndex, has_ended))
        has_ended = closes_unit

    parser.StartElementHandler = lambda tag, _: at_markup(opens_unit=tag.rpartition(":")[2] == "tu")
    parser.EndElementHandler = lambda tag: at_markup(closes_unit=tag.rpartition(":")[2] == "tu")
    parser.CommentHandler = lambda _: at_markup()
    waiting, done, has_begun = b"", 0, False
    for buffer in file.stream(encoding).buffers():
        if not has_begun:
            buffer, has_begun = buffer.removeprefix(b"\xef\xbb\xbf").lstrip(), True
        with contextlib.suppress(expat.ExpatError):  # at any padding after the end; the units' count shows worse
            parser.Parse(buffer.translate(_AS_ASCII), False)
        waiting, start = waiting + buffer, done
        for cut, is_unit in cuts:
            yield waiting[done - start : cut - start], is_unit
            done = cut
        waiting = waiting[done - start :]
        cuts.clear()
    yield waiting, False
