"""Every use of a name that PySpark does not make public. tests/engine/test_spark_internals.py fails when one moves.

Workers load this module before they have checked their packages, so it imports PySpark only inside functions.
"""

import pickle
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple


def _context_class() -> Any:
    from pyspark import SparkContext

    return SparkContext


def active_context() -> Any:
    """Return this process's running SparkContext, or None."""
    return _context_class()._active_spark_context


def gateway() -> Any:
    """Return py4j's connection to the driver's JVM, whose `jvm` reaches Java's classes; None if there is none yet."""
    return _context_class()._gateway


def connect() -> None:
    """Connect to the JVM that spark-submit started, unless there is a gateway already."""
    _context_class()._ensure_initialized()


def launch_jvm(conf: Any, popen_options: Mapping[str, Any]) -> Any:
    """Start a JVM, with more options for subprocess.Popen, and return the gateway that new contexts will use."""
    from pyspark.java_gateway import launch_gateway

    launched = launch_gateway(conf, popen_options)
    _context_class()._gateway, _context_class()._jvm = launched, launched.jvm
    return launched


def forget_jvm() -> None:
    """Make PySpark forget its gateway, so that the next context starts a new JVM."""
    _context_class()._gateway = _context_class()._jvm = None


def abandon(context: Any) -> None:
    """Let go of a context whose JVM is about to be ended, without a call that a busy JVM might not answer."""
    context._jsc, server, context._accumulatorServer = None, context._accumulatorServer, None
    server.handle_error = lambda *_: None  # the JVM's end may reset its connection
    threading.Thread(target=server.shutdown, daemon=True).start()  # it would wait a second for its next poll
    context.stop()


def is_cancelling_handler(handler: Any) -> bool:
    """Return whether this is the handler of Ctrl-C that a SparkContext installs, which cancels all of its jobs."""
    return getattr(handler, "__qualname__", "").startswith("SparkContext.")


def set_worker_python(context: Any, executable: str) -> None:
    """Choose the Python that runs a started context's workers."""
    context.pythonExec = executable


def temporary_folder(context: Any) -> Path:
    """Return the folder on the driver that Spark deletes when the application ends."""
    return Path(context._temp_dir)


def encrypts_io(context: Any) -> bool:
    """Return whether Spark encrypts what it writes to local disks."""
    return context._encryption_enabled


def java_conf(context: Any) -> Any:
    """Return the JVM's SparkConf, which unlike Python's can read sizes such as 2g."""
    return context._jsc.sc().conf()


def executor_slots(context: Any) -> list[int]:
    """Return how many tasks each running executor takes at once. A cluster's driver is listed too, with 0."""
    executors = context._jsc.sc().statusStore().executorList(True)
    return [executors.apply(number).maxTasks() for number in range(executors.size())]


def compute(rdd: Any) -> None:
    """Compute every partition of an RDD, without passing the results through one more Python function."""
    rdd._jrdd.count()


def collect_partitions(rdd: Any, partitions: range) -> list[Any]:
    """Return the elements of some partitions of an RDD. If it is persisted, no Python worker takes part."""
    return rdd.context.runJob(_Unmapped(rdd), iter, list(partitions))


class _Unmapped(NamedTuple):
    """Stands in for an RDD in runJob, which would pass it through one more Python function."""

    rdd: Any

    def mapPartitions(self, function: Any) -> Any:
        """Return the RDD as it is."""
        return self.rdd


def some_partitions(rdd: Any, partitions: Sequence[int]) -> Any:
    """Return an RDD of only these partitions, each of which prefers the executor that it did before."""
    jvm = gateway().jvm
    is_wanted = jvm.PythonUtils.toSeq(list(partitions)).toSet()  # in Scala, a set is a predicate
    pruned = jvm.org.apache.spark.rdd.PartitionPruningRDD.create(rdd._jrdd.rdd(), is_wanted)
    return _wrapped(pruned.toJavaRDD(), rdd.context, rdd._jrdd_deserializer)


def shuffled(rdds: Sequence[Any], partitions: int) -> Any:
    """Shuffle the (number, value) of some mapped RDDs, and return the values, each in partition number % `partitions`.

    PySpark's partitionBy would hold back all of a task's values, and pass a union through one more Python worker.
    """
    from pyspark.serializers import CPickleSerializer

    def keys_and_values(numbered: Iterable[tuple[int, Any]]) -> Iterator[bytes]:
        for number, value in numbered:
            yield (number % partitions).to_bytes(8, "big")
            yield pickle.dumps(value, pickle.HIGHEST_PROTOCOL)

    jvm, context, keyed = gateway().jvm, rdds[0].context, [rdd.mapPartitions(keys_and_values) for rdd in rdds]
    for rdd in keyed:
        rdd._bypass_serializer = True
    pairs = jvm.PairwiseRDD(context.union(keyed)._jrdd.rdd()).asJavaPairRDD()
    values = jvm.PythonRDD.valueOfPair(pairs.partitionBy(jvm.PythonPartitioner(partitions, 0)))
    return _wrapped(values, context, CPickleSerializer())


def _wrapped(java_rdd: Any, context: Any, serializer: Any) -> Any:
    from pyspark import RDD

    return RDD(java_rdd, context, serializer)


def broadcast_file(broadcast: Any) -> str | None:
    """Return the file on this machine that holds a broadcast's pickle. In a worker, an encrypted one has none."""
    return getattr(broadcast, "_path", None)
