"""A JVM of our own, for a command that was not started by spark-submit. It leaves no process or file behind."""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import psutil
import pyspark
from pyspark import SparkConf, SparkContext
from pyspark.java_gateway import launch_gateway

from sparkalign.engine.interface import machine_memory
from sparkalign.engine.java import require_java
from sparkalign.engine.spark.class_archive import ClassArchive
from sparkalign.engine.spark.spark_home import choose_spark_home
from sparkalign.errors import SparkalignError
from sparkalign.runtime.installation import ROOT, python_path

# With these or with properties, the user has a say in the JVM, its files or its workers, and gets no short cuts.
_SITE_VARIABLES = {"SPARK_HOME", "SPARK_CONF_DIR", "SPARK_LOCAL_DIRS"}
_ARCHIVING_SECONDS = 60


@contextlib.contextmanager
def launched_jvm(master: str, properties: Mapping[str, str], verbose: bool) -> Iterator[None]:
    require_java(pyspark.__version__)
    is_local = master.startswith("local")
    variables = {"SPARK_HOME": choose_spark_home(is_local)}
    if is_local:
        variables["SPARK_LOCAL_IP"] = os.environ.get("SPARK_LOCAL_IP", "127.0.0.1")
    with tempfile.TemporaryDirectory(prefix="sparkalign-", ignore_cleanup_errors=True) as folder:
        variables["SPARK_SUBMIT_OPTS"] = f'"-Djava.io.tmpdir={folder}" {os.environ.get("SPARK_SUBMIT_OPTS", "")}'
        own, archive = {"spark.master": master}, None
        if is_local:
            # The JVM only passes bytes on: a small heap, and no time spent on an optimizing compiler.
            own["spark.driver.memory"] = f"{min(max(machine_memory() >> 24, 1024), 8192)}m"
            own["spark.driver.extraJavaOptions"] = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-UsePerfData"
        if re.match(r"local($|\[)", master) and not properties and not _SITE_VARIABLES & os.environ.keys():
            own |= _quick_workers()
            if archive := ClassArchive.find(variables["SPARK_HOME"], Path(folder)):
                own["spark.driver.extraJavaOptions"] += f" {archive.option}"
        conf = SparkConf(loadDefaults=False).setAll(list((own | dict(properties)).items()))
        with _environment(variables), open(Path(folder, "log"), "wb") as log:
            streams = {"stdout": 2 if verbose else log, "stderr": 2 if verbose else log}
            before = set(psutil.Process().children())
            try:
                try:
                    gateway = launch_gateway(conf, streams)
                except (RuntimeError, OSError):
                    said = Path(folder, "log").read_text(errors="replace").splitlines()
                    reason = next((line for line in said if re.search("rror|xception", line)), "it gave no reason")
                    raise SparkalignError(f"Spark did not start: {reason.strip()}") from None
                SparkContext._gateway, SparkContext._jvm = gateway, gateway.jvm
                started = set(psutil.Process().children()) - before
            except BaseException:
                _end(set(psutil.Process().children()) - before)
                raise
        succeeded = False
        try:
            yield
            succeeded = sys.exception() is None
        finally:
            SparkContext._gateway = SparkContext._jvm = None
            gateway.close()
            if not (archive and archive.is_draft):
                _end(started)
            elif _end(started, _ARCHIVING_SECONDS * succeeded):  # after Ctrl-C, nobody wants to wait for it
                archive.keep()
            with contextlib.suppress(subprocess.SubprocessError, OSError):
                gateway.proc.stdin.close()
                gateway.proc.wait(1)


def _quick_workers() -> dict[str, str]:
    """See daemon.py."""
    if os.environ.get("PYSPARK_PYTHON", sys.executable) != sys.executable or not ROOT.is_dir():
        return {}
    return {
        "spark.python.daemon.module": "sparkalign.engine.spark.daemon",
        "spark.executorEnv.PYTHONPATH": python_path(),
        "spark.executorEnv.PYTHONSAFEPATH": "1",  # or another checkout in the current folder would come first
    }


@contextlib.contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    """launch_gateway gives Spark's scripts this process's environment, and takes no other."""
    saved = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(saved)


def _end(processes: set[psutil.Process], patience: float = 10) -> bool:
    """Spark's shutdown hook stops the application and deletes its files; workers in mid-kernel are killed.

    Returns whether the processes ended by themselves.
    """
    family = set(processes)
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            family.update(process.children(recursive=True))
            process.terminate()
    _, alive = psutil.wait_procs(list(processes), timeout=patience)
    for process in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    return bool(patience) and not alive
