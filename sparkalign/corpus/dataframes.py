"""Spark DataFrames in and out. Rows stay on the executors."""

import contextlib
import re
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, types

from sparkalign.corpus.dataframe_tasks import write_batches, write_rows
from sparkalign.engine import mapped
from sparkalign.engine.interface import described
from sparkalign.engine.shared_folder import SHARED_STORAGE, SharedFolder
from sparkalign.engine.spark import connect
from sparkalign.engine.spark.transport import BroadcastPayload
from sparkalign.engine.spark.worker import opened
from sparkalign.errors import SparkalignError, StorageError
from sparkalign.readers.columns import choose_columns
from sparkalign.readers.tokens import SIDES
from sparkalign.storage.locations import Location

_FOR_PAIRS = f"where the work folder is. Set work_dir to a folder on {SHARED_STORAGE}."


def _holds_sentences(data_type: types.DataType) -> bool:
    return isinstance(data_type.elementType if isinstance(data_type, types.ArrayType) else data_type, types.StringType)


def sentence_columns(frame: DataFrame, wanted: Sequence[str]) -> tuple[tuple[str, ...], ...]:
    """Return the paths of the two columns to align. A field of a struct has a path of two names."""
    paths: list[tuple[str, ...]] = []
    for field in frame.schema:
        if isinstance(field.dataType, types.StructType):
            paths += [(field.name, inner.name) for inner in field.dataType if _holds_sentences(inner.dataType)]
        elif _holds_sentences(field.dataType):
            paths.append((field.name,))
    return choose_columns("the DataFrame", paths, wanted)


def write_pairs(frame: DataFrame, wanted: Sequence[str], folder: Location) -> list[Location]:
    """Have the executors write the two sentence columns to `folder` as Parquet. Return the files in the rows' order.

    Spark's own writer would need Hadoop's connector for the store. Each try of a task writes files of its own, and
    Spark returns the names from one try only. So the folder may hold other files, which must not be read.
    """
    paths = (".".join(f"`{name}`" for name in path) for path in sentence_columns(frame, wanted))
    pairs = frame.select(*(frame[path].alias(side) for path, side in zip(paths, SIDES, strict=True)))
    _ship_package(frame)
    try:
        with SharedFolder(folder, _FOR_PAIRS).marked() as shared, _own_jobs(frame):
            reports = _run_tasks(pairs, shared)
    except Exception as error:  # a classic session and a Connect client have no class of error in common
        if passing := re.search(r"errors\.StorageError: (.*)", str(error)):
            raise StorageError(passing[1]) from None
        raise
    for report in reports:
        if report["error"]:
            raise SparkalignError(report["error"])
    return [folder / report["file"] for report in reports]


def _ship_package(frame: DataFrame) -> None:
    if connect.is_connect(frame):
        connect.ship_package(frame.sparkSession)
    else:
        from sparkalign.engine.spark.session import ship_package  # a Connect client need not have py4j

        ship_package(frame.sparkSession.sparkContext)


@contextlib.contextmanager
def _own_jobs(frame: DataFrame) -> Iterator[None]:
    """Put the block's jobs in a group of their own. Spark Connect does that for every query."""
    if connect.is_connect(frame):
        yield
        return
    from sparkalign.engine.spark.job_group import job_group

    with (
        described("write the DataFrame's pairs"),
        job_group(frame.sparkSession.sparkContext, f"sparkalign-{uuid.uuid4().hex}"),
    ):
        yield


def _run_tasks(pairs: DataFrame, folder: SharedFolder) -> list[Any]:
    """Write each partition in a task, and return the rows of all their reports in order."""
    try:
        reports = pairs.mapInArrow(lambda batches: write_batches(folder, batches), "file string, error string")
    except ImportError:  # Spark asks for pandas there, which training does not need
        return pairs.rdd.mapPartitions(lambda rows: write_rows(folder, rows)).collect()
    return reports.collect()


def with_columns(
    frame: DataFrame,
    function: Callable[[Any, pa.RecordBatch], Sequence[pa.Array]],
    shared: Any,
    added: types.StructType,
) -> DataFrame:
    """Return the frame with the columns that function(shared, batch) computes for each Arrow batch."""
    names, segments = added.names, mapped.laid_out(shared)
    if taken := [name for at, name in enumerate(names) if name in (*frame.columns, *names[:at])]:
        raise SparkalignError(f"the DataFrame already has a column '{taken[0]}'. Choose another output column.")
    _ship_package(frame)
    if connect.is_connect(frame):
        payload: Any = connect.send(frame.sparkSession, segments)
    else:
        with ThreadPoolExecutor(1) as sender:
            (payload,) = BroadcastPayload.send([segments], frame.sparkSession.sparkContext, sender)

    def extend(batches: Any) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            columns = [*batch.columns, *function(opened(payload), batch)]
            yield pa.RecordBatch.from_arrays(columns, [*batch.schema.names, *names])

    try:
        return frame.mapInArrow(extend, types.StructType([*frame.schema, *added]))
    except ImportError:
        raise SparkalignError("Spark needs pandas to transform a DataFrame. Install sparkalign[ml].") from None
