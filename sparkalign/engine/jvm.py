"""A JVM of our own, for a command that was not started by spark-submit. It leaves no process or file behind."""

import contextlib
import os
import re
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import psutil
import pyspark
from pyspark import SparkConf, SparkContext
from pyspark.java_gateway import launch_gateway

from sparkalign.engine.base import machine_memory
from sparkalign.engine.java import require_java
from sparkalign.engine.spark_home import choose_spark_home
from sparkalign.errors import SparkalignError


@contextlib.contextmanager
def launched_jvm(master: str, properties: Mapping[str, str], verbose: bool) -> Iterator[None]:
    require_java(pyspark.__version__)
    is_local = master.startswith("local")
    variables = {"SPARK_HOME": choose_spark_home(is_local)}
    if is_local:
        variables["SPARK_LOCAL_IP"] = os.environ.get("SPARK_LOCAL_IP", "127.0.0.1")
    with tempfile.TemporaryDirectory(prefix="sparkalign-", ignore_cleanup_errors=True) as folder:
        variables["SPARK_SUBMIT_OPTS"] = f'"-Djava.io.tmpdir={folder}" {os.environ.get("SPARK_SUBMIT_OPTS", "")}'
        own = {"spark.master": master}
        if is_local:
            # The JVM only passes bytes on: a small heap, and no time spent on an optimizing compiler.
            own["spark.driver.memory"] = f"{min(max(machine_memory() >> 24, 1024), 8192)}m"
            own["spark.driver.extraJavaOptions"] = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-UsePerfData"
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
