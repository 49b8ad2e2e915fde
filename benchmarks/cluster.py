"""A Spark standalone cluster on loopback, from the pyspark package. The tests use it too."""

import contextlib
import importlib.util
import os
import re
import subprocess
import sys
import sysconfig
import time
import venv
from collections.abc import Sequence
from pathlib import Path

import psutil
import pyspark

_HOME = Path(pyspark.__file__).parent


def bare_python(folder: Path, packages: Sequence[str] = ("numpy", "pyarrow", "numba", "llvmlite")) -> Path:
    """An interpreter that has these packages and no others, least of all sparkalign."""
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": str(folder)}))
    for package in packages:
        spec = importlib.util.find_spec(package)
        assert spec and spec.origin
        for source in Path(spec.origin).parents[1].glob(f"{package}*"):
            (site / source.name).symlink_to(source)
    return folder / "bin/python"


class Cluster(contextlib.ExitStack):
    """A master and one-core workers, each with folders of its own."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder, self._started = folder, 0

    def start(self, workers: int) -> list[psutil.Popen]:
        self.url = self._wait_for(*self._launch("master.Master")[1:], r"Starting Spark master at (spark://\S+)")
        return self.add_workers(workers)

    def add_workers(self, count: int) -> list[psutil.Popen]:
        launched = [self._launch("worker.Worker", "--cores", "1", "--memory", "2g", self.url) for _ in range(count)]
        for _, log in launched:
            self._wait_for(log, r"(Successfully registered)")
        return [process for process, _ in launched]

    def _launch(self, name: str, *arguments: str) -> tuple[psutil.Popen, Path]:
        self._started += 1
        home = self.folder / f"node-{self._started}"
        (home / "tmp").mkdir(parents=True)
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | {
            "SPARK_HOME": str(_HOME),
            "SPARK_LOCAL_IP": "127.0.0.1",
            "SPARK_WORKER_DIR": str(home / "work"),
            "SPARK_LOCAL_DIRS": str(home / "tmp"),
            "TMPDIR": str(home / "tmp"),
            "PYSPARK_PYTHON": sys.executable,
            "SPARK_DAEMON_JAVA_OPTS": "-Dspark.master.rest.enabled=false -XX:TieredStopAtLevel=1",
        }
        command = [_HOME / "bin/spark-class", f"org.apache.spark.deploy.{name}", "--host", "127.0.0.1"]
        with (home / "log").open("wb") as log:
            ports = ["--port", "0", "--webui-port", "0"]
            process = psutil.Popen(
                [*command, *ports, *arguments], stdout=log, stderr=subprocess.STDOUT, env=environment, cwd=home
            )
        self.callback(kill_tree, process)
        return process, home / "log"

    def _wait_for(self, log: Path, pattern: str) -> str:
        deadline = time.monotonic() + 120
        while not (found := re.search(pattern, log.read_text())):
            if time.monotonic() > deadline:
                raise TimeoutError(log.read_text())
            time.sleep(0.1)
        return found[1]


def kill_tree(process: psutil.Process) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        for member in [process, *process.children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait()
