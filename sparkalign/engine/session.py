"""Getting a SparkContext: the caller's, spark-submit's, or one in a JVM that we start and stop ourselves."""

import contextlib
import hashlib
import io
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
import weakref
import zipfile
from collections.abc import Callable, Iterator, Mapping
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import psutil
import pyspark
from py4j.protocol import Py4JError
from pyspark import SparkConf, SparkContext
from pyspark.java_gateway import launch_gateway

from sparkalign.engine.base import machine_memory
from sparkalign.engine.java import require_java
from sparkalign.errors import SparkalignError

# Used only where the user has set nothing.
_DEFAULTS = {
    "spark.app.name": "sparkalign",
    "spark.ui.showConsoleProgress": "false",
    "spark.broadcast.compress": "false",  # probabilities and packed counts do not compress
    "spark.shuffle.compress": "false",
    "spark.executorEnv.OPENBLAS_NUM_THREADS": "1",
}
_LOOPBACK = {"spark.driver.bindAddress": "127.0.0.1", "spark.driver.host": "127.0.0.1", "spark.ui.enabled": "false"}
_shipped: "weakref.WeakSet[SparkContext]" = weakref.WeakSet()


def current_master() -> str | None:
    """The master of the running context, or the one that spark-submit was given."""
    if SparkContext._active_spark_context:
        return SparkContext._active_spark_context.master
    if "PYSPARK_GATEWAY_PORT" not in os.environ:
        return None
    return _submitted_conf().get("spark.master")


def write_to_submit_stderr(text: str) -> None:
    """spark-submit merges Python's stderr into its stdout, where messages would mix with the links."""
    try:
        _submitted_conf()
        jvm: Any = SparkContext._jvm
        jvm.System.err.write(text.encode(errors="backslashreplace"))
    except (Py4JError, OSError):
        sys.stderr.write(text)


def _submitted_conf() -> SparkConf:
    SparkContext._ensure_initialized()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about the version of pandas, which these jobs do not use
        return SparkConf()


def start_context(
    master: str | None, properties: Mapping[str, str], verbose: bool
) -> tuple[SparkContext, Callable[[], None] | None]:
    """The context, and what stops it if it is ours to stop."""
    if SparkContext._active_spark_context:
        return SparkContext._active_spark_context, None
    with contextlib.ExitStack() as stack:
        own_jvm = "PYSPARK_GATEWAY_PORT" not in os.environ and SparkContext._gateway is None
        if own_jvm:
            # The second number lets a local task be retried, as it would be on a cluster.
            stack.enter_context(_jvm(master or "local[*,3]", properties, verbose))
        try:
            context = _context(None if own_jvm else master, properties, verbose)
        except Py4JError as error:
            reason = str(error).splitlines()[:2][-1].lstrip(": ")
            raise SparkalignError(f"Spark did not start: {reason}. Check --master and Spark's properties.") from None
        stack.callback(_forget if own_jvm else _stop, context)
        return context, stack.pop_all().close


def _context(master: str | None, properties: Mapping[str, str], verbose: bool) -> SparkContext:
    conf = _submitted_conf().setAll(list(properties.items()))
    if master and "PYSPARK_GATEWAY_PORT" not in os.environ:
        conf.setMaster(master)
    url = conf.get("spark.master") or "local[*]"
    on_loopback = re.match(r"local|spark://(127\.|localhost)", url)
    defaults = _DEFAULTS | (_LOOPBACK if on_loopback else {}) | ({} if verbose else {"spark.log.level": "OFF"})
    for key, value in defaults.items():
        conf.setIfMissing(key, value)
    interrupt = signal.getsignal(signal.SIGINT)
    context = SparkContext(conf=conf)
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, interrupt)  # PySpark's own handler calls the JVM from inside another call
    if on_loopback and "PYSPARK_PYTHON" not in os.environ:
        context.pythonExec = sys.executable  # "python3" is another Python when the venv is not activated
    return context


@contextlib.contextmanager
def _jvm(master: str, properties: Mapping[str, str], verbose: bool) -> Iterator[None]:
    require_java()
    with tempfile.TemporaryDirectory(prefix="sparkalign-", ignore_cleanup_errors=True) as folder:
        own = {"spark.master": master}
        if master.startswith("local"):
            # The JVM only passes bytes on: a small heap, and no time spent on an optimizing compiler.
            own["spark.driver.memory"] = f"{min(max(machine_memory() >> 24, 1024), 8192)}m"
            own["spark.driver.extraJavaOptions"] = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-UsePerfData"
        conf = SparkConf(loadDefaults=False).setAll(list((own | dict(properties)).items()))
        with _environment(master, folder), open(Path(folder, "log"), "wb") as log:
            streams = {"stdout": 2 if verbose else log, "stderr": 2 if verbose else log}
            before = set(psutil.Process().children())
            try:
                try:
                    gateway = launch_gateway(conf, streams)
                except (RuntimeError, OSError):
                    said = Path(folder, "log").read_text(errors="replace").splitlines()
                    reason = next((line for line in said if re.search("rror|xception", line)), "see --verbose")
                    raise SparkalignError(f"Spark did not start: {reason.strip()}") from None
                SparkContext._gateway, SparkContext._jvm = gateway, gateway.jvm
                started = set(psutil.Process().children()) - before
            except BaseException:
                _end(set(psutil.Process().children()) - before)
                raise
        try:
            yield
        finally:
            SparkContext._gateway = SparkContext._jvm = None
            gateway.close()
            _end(started)
            with contextlib.suppress(subprocess.SubprocessError, OSError):
                gateway.proc.stdin.close()
                gateway.proc.wait(1)


@contextlib.contextmanager
def _environment(master: str, folder: str) -> Iterator[None]:
    """What Spark's launch scripts need when the venv is not activated. Their temporary files go in `folder`."""
    defaults = {"SPARK_HOME": os.path.dirname(pyspark.__file__)}
    if master.startswith("local"):
        defaults |= {"SPARK_LOCAL_IP": "127.0.0.1"}
    if not shutil.which("spark-submit", path=f"{defaults['SPARK_HOME']}/bin"):
        del defaults["SPARK_HOME"]  # a full distribution, which PySpark finds by itself
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    saved = os.environ.get("SPARK_SUBMIT_OPTS")
    os.environ.update(added, SPARK_SUBMIT_OPTS=f'"-Djava.io.tmpdir={folder}" {saved or ""}')
    try:
        yield
    finally:
        for name in [*added, "SPARK_SUBMIT_OPTS"]:
            del os.environ[name]
        if saved is not None:
            os.environ["SPARK_SUBMIT_OPTS"] = saved


def _end(processes: set[psutil.Process]) -> None:
    """Spark's shutdown hook stops the application and deletes its files; workers in mid-kernel are killed."""
    family = set(processes)
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            family.update(process.children(recursive=True))
            process.terminate()
    psutil.wait_procs(list(processes), timeout=10)
    for process in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def _forget(context: Any) -> None:
    """Let go of a context whose JVM is about to be ended, without a call that a busy JVM might not answer."""
    context._jsc = None
    context.stop()


def _stop(context: SparkContext) -> None:
    with contextlib.suppress(Py4JError, OSError):  # Ctrl-C reaches spark-submit's JVM too
        context.stop()


def ship_package(context: SparkContext) -> None:
    """Send this very code to the executors, which need not have sparkalign installed."""
    if context in _shipped:
        return
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for package in ("sparkalign", "anyascii"):  # the one pure-Python dependency that tasks use
            for name, file in _sources(package, resources.files(package)):
                archive.writestr(zipfile.ZipInfo(name), file.read_bytes())
    path = Path(context._temp_dir, f"sparkalign-{hashlib.sha256(content.getvalue()).hexdigest()[:12]}.zip")
    path.write_bytes(content.getvalue())
    search_path = list(sys.path)
    context.addPyFile(str(path))
    sys.path[:] = search_path  # the driver keeps importing from where it is installed
    _shipped.add(context)


def _sources(name: str, folder: Traversable) -> Iterator[tuple[str, Traversable]]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from _sources(f"{name}/{entry.name}", entry)
        elif not entry.name.endswith(".pyc"):
            yield f"{name}/{entry.name}", entry
