"""The driver's JVM: which Spark installation it runs, and how we start and end one where spark-submit has not.

The installation must go with the pyspark that is imported, since mixing versions fails deep inside py4j.
"""

import contextlib
import os
import re
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import psutil
import pyspark
from pyspark import SparkConf

from sparkalign.engine.java import require_java
from sparkalign.engine.resources import machine_memory
from sparkalign.engine.spark import internals
from sparkalign.errors import SparkalignError, log

# The second is a build from source.
_CORE_JARS = ("jars/spark-core_*.jar", "assembly/target/scala-*/jars/spark-core_*.jar")
_SHUTDOWN_SECONDS = 10


@contextlib.contextmanager
def launched_jvm(master: str, properties: Mapping[str, str], verbose: bool) -> Iterator[None]:
    """Run a JVM for PySpark within the block. It leaves no process or file behind."""
    require_java(pyspark.__version__)
    is_local = master.startswith("local")
    variables = {"SPARK_HOME": choose_spark_home(is_local)}
    if is_local:
        variables["SPARK_LOCAL_IP"] = os.environ.get("SPARK_LOCAL_IP", "127.0.0.1")
    with tempfile.TemporaryDirectory(prefix="sparkalign-", ignore_cleanup_errors=True) as folder:
        variables["SPARK_SUBMIT_OPTS"] = f'"-Djava.io.tmpdir={folder}" {os.environ.get("SPARK_SUBMIT_OPTS", "")}'
        defaults = {"spark.master": master}
        if is_local:
            # The JVM only passes bytes on: a small heap, and no time spent on an optimizing compiler.
            defaults["spark.driver.memory"] = f"{min(max(machine_memory() >> 24, 1024), 8192)}m"
            defaults["spark.driver.extraJavaOptions"] = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-UsePerfData"
            # Or another checkout in the current folder would come before the package that is shipped to the workers.
            defaults["spark.executorEnv.PYTHONSAFEPATH"] = "1"
        conf = SparkConf(loadDefaults=False).setAll(list((defaults | dict(properties)).items()))
        with _environment(variables), open(Path(folder, "log"), "wb") as output:
            streams = dict.fromkeys(("stdout", "stderr"), 2 if verbose else output)
            before = set(psutil.Process().children())
            try:
                try:
                    gateway = internals.launch_jvm(conf, streams)
                except (RuntimeError, OSError):
                    lines = Path(folder, "log").read_text(errors="replace").splitlines()
                    reason = next((line for line in lines if re.search("rror|xception", line)), "it gave no reason")
                    raise SparkalignError(f"Spark did not start: {reason.strip()}") from None
                started = set(psutil.Process().children()) - before
            except BaseException:
                _end(set(psutil.Process().children()) - before)
                raise
        try:
            yield
        finally:
            internals.forget_jvm()
            gateway.close()
            _end(started)
            with contextlib.suppress(subprocess.SubprocessError, OSError):
                gateway.proc.stdin.close()
                gateway.proc.wait(1)


@contextlib.contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables within the block. PySpark gives Spark's scripts this process's, and no others."""
    saved = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(saved)


def _end(processes: set[psutil.Process]) -> None:
    """End processes and their children.

    Spark's shutdown hook stops the application and deletes its files; workers in mid-kernel are killed.
    """
    tree = set(processes)
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            tree.update(process.children(recursive=True))
            process.terminate()
    psutil.wait_procs(list(processes), timeout=_SHUTDOWN_SECONDS)
    for process in tree:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def choose_spark_home(is_local: bool) -> str:
    """Return SPARK_HOME if it fits pyspark, or else pyspark's own Spark.

    A cluster needs its own installation, so there a SPARK_HOME that does not fit is an error.
    """
    named, bundled = os.environ.get("SPARK_HOME"), _bundled_home()
    if not named:
        if not bundled:
            raise SparkalignError(f"pyspark has no jars. Set SPARK_HOME to a Spark {_series(pyspark.__version__)}.")
        return bundled
    version = _version_in(Path(named))
    if version and _fits_pyspark(version):
        return named
    problem = f"SPARK_HOME ({named}) holds {f'Spark {version}' if version else 'no Spark'}"
    if is_local and bundled:
        log.warning(f"{problem}, so pyspark's own Spark {pyspark.__version__} is used instead.")
        return bundled
    remedy = _remedy(version) if version else "Set it to the folder that has Spark's bin/ and jars/."
    unset = f" If the cluster runs Spark {_series(pyspark.__version__)}, unset SPARK_HOME." if bundled else ""
    raise SparkalignError(f"{problem}, but pyspark is {pyspark.__version__}. {remedy}{unset}")


def require_same_spark(running: str) -> None:
    """Raise an error unless pyspark fits the version of Spark that spark-submit is running.

    spark-submit brings its own pyspark, unless its python/lib is missing.
    """
    if not _fits_pyspark(running):
        raise SparkalignError(
            f"spark-submit runs Spark {running}, but pyspark is {pyspark.__version__}. {_remedy(running)} "
            f"Or set SPARK_HOME to a Spark {_series(pyspark.__version__)}."
        )


def _remedy(version: str) -> str:
    return f"Install the pyspark that goes with it: pip install 'pyspark=={_series(version)}.*'."


def _series(version: str) -> str:
    return ".".join(version.split(".")[:2])


def _fits_pyspark(version: str) -> bool:
    """Compare the series only, since patch releases and vendors' builds, such as 3.5.6-amzn-2, go together."""
    return _series(version) == _series(pyspark.__version__)


def _bundled_home() -> str | None:
    """Return the Spark installation that the imported pyspark came with, if any.

    pip puts Spark inside the package; a distribution has the package under python/ or in python/lib/pyspark.zip.
    """
    return next((str(folder) for folder in Path(pyspark.__file__).parents[:5] if _version_in(folder)), None)


def _version_in(home: Path) -> str | None:
    if not os.path.isfile(home / "bin/spark-submit"):
        return None
    jars = " ".join(jar.name for pattern in _CORE_JARS for jar in home.glob(pattern))
    match = re.search(r"spark-core_[\d.]+-(\d+\.\d+\S*)\.jar", jars)
    return match[1] if match else None
