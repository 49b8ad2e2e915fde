"""PySpark's private names are used in one module, and each is still where that module expects it."""

import ast
import pickle
import sys

from pyspark.ml import Estimator, Model

from sparkalign.engine.spark import internals
from tests.helpers import ROOT, command

PACKAGE = ROOT / "sparkalign"
SUBCLASS_HOOKS = {"_dummy", "_set", "_setDefault", "_copyValues", "_resetUid"}
OWN_JVM = """
import psutil, sys
from pyspark import SparkContext
from sparkalign.engine.spark import internals, session

context, stop = session.start_context("local[1]", {}, verbose=False, name="test")
assert SparkContext._jvm is internals.gateway().jvm and internals.gateway().proc.poll() is None
assert context._jsc and callable(context._accumulatorServer.handle_error)
assert context.parallelize([0], 1).map(lambda _: sys.executable).collect() == [sys.executable]
stop()
assert internals.active_context() is None and internals.gateway() is None and not psutil.Process().children()
"""


def private_attributes(path):
    """Those that a module reads or sets on anything but `self`."""
    nodes = (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Attribute))
    names = {node.attr for node in nodes if ast.unparse(node.value) != "self"}
    return {name for name in names if name.startswith("_") and not name.endswith("__")}


def test_no_other_module_uses_a_private_name():
    for path in [*PACKAGE.glob("engine/spark/*.py"), PACKAGE / "corpus/dataframes.py"]:
        assert path.name == "internals.py" or not private_attributes(path), path
    assert private_attributes(PACKAGE / "ml.py") <= SUBCLASS_HOOKS | {"_parameters", "_encoder"}  # Aligner's


def test_the_hooks_for_subclasses_of_pyspark_ml():
    assert all(hasattr(Estimator, name) and hasattr(Model, name) for name in SUBCLASS_HOOKS)
    assert "_fit" in Estimator.__abstractmethods__ and "_transform" in Model.__abstractmethods__


def test_the_worker_and_the_java_check_import_only_the_standard_library():
    """-S leaves the installed packages off the path."""
    statement = "import sparkalign.engine.spark.worker, sparkalign.engine.java"
    command("-S", "-E", "-c", statement, program=[sys.executable], cwd=ROOT)


def test_a_jvm_of_our_own_starts_and_ends(monkeypatch):
    monkeypatch.delenv("PYSPARK_PYTHON", raising=False)
    command("-c", OWN_JVM, program=[sys.executable], cwd=ROOT)


def test_the_context_and_its_jvm(spark):
    context, gateway = spark.sparkContext, internals.gateway()
    internals.connect()
    assert internals.active_context() is context and internals.gateway() is gateway
    assert gateway.jvm.org.apache.spark.package.SPARK_VERSION() == context.version
    assert internals.temporary_folder(context).is_relative_to(spark.conf.get("spark.local.dir"))
    assert internals.encrypts_io(context) is False
    assert internals.java_conf(context).getSizeAsMb("spark.absent", "2g") == 2048
    assert internals.executor_slots(context) == [3]


def test_stored_results_are_computed_once_and_fetched_by_partition(spark):
    calls = spark.sparkContext.accumulator(0)
    squares = spark.sparkContext.parallelize(range(4), 4).map(lambda number: calls.add(1) or number**2).persist()
    internals.compute(squares)
    assert calls.value == 4
    assert internals.collect_partitions(squares, range(1, 3)) == [1, 4] and calls.value == 4
    squares.unpersist()


def test_some_partitions_are_shuffled_together(spark):
    numbers = spark.sparkContext.parallelize(range(6), 6)
    first, last = (internals.some_partitions(numbers, run) for run in (range(2), range(3, 6)))
    shuffled = internals.shuffled([first.map(lambda n: (n, str(n))), last.map(lambda n: (n, n * "x"))], 3)
    assert list(map(sorted, shuffled.glom().collect())) == [["0", "xxx"], ["1", "xxxx"], ["xxxxx"]]


def test_a_worker_finds_the_file_of_a_broadcast(spark):
    broadcast = spark.sparkContext.broadcast(b"content")

    def from_file(_):
        with open(internals.broadcast_file(broadcast), "rb") as file:
            return pickle.load(file)

    assert spark.sparkContext.parallelize([0], 1).map(from_file).collect() == [b"content"]
    broadcast.destroy()
