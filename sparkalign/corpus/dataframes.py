"""Spark DataFrames in and out. Rows stay on the executors."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, types

from sparkalign.engine import mapped
from sparkalign.engine.spark.session import ship_package
from sparkalign.engine.spark.transport import BroadcastPayload
from sparkalign.engine.spark.worker import opened
from sparkalign.errors import SparkalignError
from sparkalign.readers.columns import choose_columns
from sparkalign.storage.locations import Location


def _holds_sentences(data_type: types.DataType) -> bool:
    return isinstance(data_type.elementType if isinstance(data_type, types.ArrayType) else data_type, types.StringType)


def sentence_columns(frame: DataFrame, wanted: Sequence[str]) -> tuple[tuple[str, ...], ...]:
    """Return the paths of the two columns to align. A field of a struct has a path of two names."""
    if type(frame).__module__.startswith("pyspark.sql.connect"):
        raise SparkalignError("Spark Connect has no RDDs or broadcasts, which sparkalign needs. Use a classic session.")
    paths: list[tuple[str, ...]] = []
    for field in frame.schema:
        if isinstance(field.dataType, types.StructType):
            paths += [(field.name, inner.name) for inner in field.dataType if _holds_sentences(inner.dataType)]
        elif _holds_sentences(field.dataType):
            paths.append((field.name,))
    return choose_columns("the DataFrame", paths, wanted)


def write_pairs(frame: DataFrame, wanted: Sequence[str], folder: Location) -> None:
    """Have Spark write the two sentence columns to `folder` as Parquet, under the names left and right."""
    left, right = (".".join(f"`{name}`" for name in path) for path in sentence_columns(frame, wanted))
    # Hadoop calls the S3 scheme s3a, and would take a bare path to be on its default file system.
    target = f"{folder.store.replace('s3://', 's3a://') or 'file://'}{folder.key}"
    frame.select(frame[left].alias("left"), frame[right].alias("right")).write.parquet(target)


def with_columns(
    frame: DataFrame,
    function: Callable[[Any, pa.RecordBatch], Sequence[pa.Array]],
    shared: Any,
    added: types.StructType,
) -> DataFrame:
    """Return the frame with the columns that function(shared, batch) computes for each Arrow batch."""
    if taken := set(added.names) & set(frame.columns):
        raise SparkalignError(f"the DataFrame already has a column '{min(taken)}'. Choose another output column.")
    context, names = frame.sparkSession.sparkContext, added.names
    ship_package(context)
    with ThreadPoolExecutor(1) as sender:
        payload = BroadcastPayload.send(mapped.laid_out(shared), context, sender)

    def extend(batches: Any) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            columns = [*batch.columns, *function(opened(payload), batch)]
            yield pa.RecordBatch.from_arrays(columns, [*batch.schema.names, *names])

    try:
        return frame.mapInArrow(extend, types.StructType([*frame.schema, *added]))
    except ImportError:
        raise SparkalignError("Spark needs pandas to transform a DataFrame. Install sparkalign[ml].") from None
