"""One command's surroundings: its engine, its work folder and its timings."""

import contextlib
import os
import signal
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from sparkalign.engine.inline import InlineEngine
from sparkalign.engine.interface import Engine, described
from sparkalign.engine.pinned_files import pinned
from sparkalign.engine.shared_folder import SHARED_STORAGE, SharedFolder, check_shared
from sparkalign.engine.spark.internals import is_cancelling_handler
from sparkalign.engine.yarn import context_for_yarn
from sparkalign.errors import Hint, Message, SparkalignError, log
from sparkalign.runtime.options import Options, option
from sparkalign.runtime.threads import allowing_cores
from sparkalign.storage.locations import Location

_RUNNING = "running"
_FOR_WORK = Message(
    "where the work folder is.", Hint("work_dir", f" Pass --work-dir with a folder on {SHARED_STORAGE}.")
)
_FOR_OUTPUT = f"where executors write the output. Choose an output on {SHARED_STORAGE}."


@dataclass(frozen=True)
class Running(Options):
    """The options for how the work is done. None of them changes a result."""

    engine: str = option(
        "auto", _RUNNING, "auto is Spark if it has a master, else inline", choices=("auto", "spark", "inline")
    )
    threads: int = option(0, _RUNNING, "of the inline engine; 0: one for each core", least=0, most=4096)
    master: str | None = option(None, _RUNNING, "Spark master URL; local[*] if Spark is used without one")
    conf: tuple[str, ...] = option((), _RUNNING, "a Spark property, KEY=VALUE", repeat=True)
    partitions: int = option(0, _RUNNING, "parts to cut text into; 0: about 8 MB each", least=0)
    work_dir: str | None = option(None, _RUNNING, "shared folder for a temporary corpus; on a cluster, beside -o")
    cache_size: float = option(8.0, _RUNNING, "GB of disk for each executor's cache", least=0, most=1e6)
    memory: float | None = option(None, _RUNNING, "GB of memory to plan for; by default, what there is", least=0)
    verbose: bool = option(False, _RUNNING, "show Spark's log and tracebacks")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.engine == "inline" and self.master:
            raise SparkalignError("--master is for Spark, but --engine is inline. Drop one of them.")
        for entry in self.conf:
            if "=" not in entry:
                raise SparkalignError(f"--conf takes KEY=VALUE, not '{entry}'.", option="conf")


class Run(contextlib.ExitStack):
    """A context manager that gives a command its engine and its work folder on demand, and cleans up after it."""

    def __init__(self, running: Running, output: str | None = None, name: str = "sparkalign") -> None:
        """Start nothing yet. `name` is for a Spark application that has none."""
        super().__init__()
        self.running, self._output, self._name = running, output, name
        self.summary: dict[str, Any] = {}  # what the steps have to report
        self.timings: list[dict[str, Any]] = []
        self._engine: Engine | None = None
        self._is_work_expected = False
        self._unchecked: list[SharedFolder] = []  # trial folders, for the executors to write in before any other job

    def __enter__(self) -> Self:
        self.enter_context(allowing_cores(self.running.threads))
        if threading.current_thread() is threading.main_thread():
            self._spare_other_jobs()
        # In YARN's cluster mode, an application that has no SparkContext after 100 seconds is ended.
        if "PYSPARK_GATEWAY_PORT" in os.environ and self.asks_for_spark:
            self.engine()
        else:
            self.enter_context(context_for_yarn(self._name))
        return self

    def _spare_other_jobs(self) -> None:
        """Have Ctrl-C interrupt only this run, in a process whose SparkContext would cancel everyone's jobs."""
        if is_cancelling_handler(handler := signal.getsignal(signal.SIGINT)):
            signal.signal(signal.SIGINT, signal.default_int_handler)
            self.callback(signal.signal, signal.SIGINT, handler)

    @cached_property
    def _named_master(self) -> str | None:
        """The master of the Spark that the user asked for or is already running, if any."""
        if self.running.engine == "inline":
            return None
        master = self.running.master
        if master or self.running.engine == "spark":
            master = self._properties.get("spark.master", master)
        if "PYSPARK_GATEWAY_PORT" in os.environ or hasattr(sys.modules.get("pyspark"), "SparkContext"):
            from sparkalign.engine.spark.session import current_master

            return current_master() or master
        return master

    @property
    def _properties(self) -> dict[str, str]:
        return dict(entry.split("=", 1) for entry in self.running.conf)

    @property
    def _on_cluster(self) -> bool:
        """Whether tasks may run on other hosts."""
        return not (self._named_master or "local").startswith("local")

    @property
    def asks_for_spark(self) -> bool:
        """Whether the run uses Spark: --engine says so, or a master is named or already running."""
        return self.running.engine == "spark" or self._named_master is not None

    def engine(self) -> Engine:
        """Return the engine. It starts at the first call, so that bad input is reported before Spark starts."""
        if self._engine is None:
            with self.timed("start"):
                if self.asks_for_spark:
                    # Importing Spark takes time that the inline engine should not pay.
                    from sparkalign.engine.spark.session import start_context
                    from sparkalign.engine.spark.spark_engine import SparkEngine

                    started = start_context(self.running.master, self._properties, self.running.verbose, self._name)
                    self._engine = SparkEngine(*started)
                    if self.running.threads:
                        log.warning("--threads is ignored: this run uses Spark, whose master sets the cores.")
                else:
                    self._engine = InlineEngine(self.running.threads)
                    if self.running.conf:
                        log.warning("--conf is ignored: this run does not use Spark. --engine spark would.")
            self.callback(self._engine.close)
        if self._unchecked:
            self._check_folders(self._engine)
        return self._engine

    def _check_folders(self, engine: Engine) -> None:
        """Run a small job in which every core writes in the trial folders."""
        trials, self._unchecked = self._unchecked, []
        with self.timed("check", "check that the executors share our folders"), contextlib.ExitStack() as stack:
            for trial in trials:
                stack.callback(trial.location.discard)
            marked = [stack.enter_context(trial.marked()) for trial in trials]
            list(engine.map(check_shared, marked, range(engine.cores_for(1)), 1))

    def expect_output(self, folder: Location) -> None:
        """Say that tasks will write this output. On a cluster, `engine` then first checks that they can."""
        if self._on_cluster:
            self._unchecked.append(SharedFolder(folder.resolved().hidden_sibling(), _FOR_OUTPUT))

    def expect_work(self) -> None:
        """Say that tasks will use the work folder. On a cluster, `engine` then first checks that they can."""
        if self._on_cluster and not self._is_work_expected:
            self._unchecked.append(SharedFolder(self.shared_work.location.hidden_sibling(), _FOR_WORK))
        self._is_work_expected = True

    def shared_output(self, staged: Location) -> contextlib.AbstractContextManager[SharedFolder]:
        """Let tasks write in an output's staged folder within the block."""
        folder = SharedFolder(staged, _FOR_OUTPUT)
        return folder.marked() if self._on_cluster else contextlib.nullcontext(folder)

    def pinned(self, files: Sequence[Location]) -> list[Location]:
        """Return input files in a form that no executor can open unless it has what the driver has."""
        return pinned(files, self.engine) if self._on_cluster else list(files)

    @property
    def work(self) -> Location:
        """A folder that executors have been found to reach, deleted when the run ends."""
        self.expect_work()
        if self._unchecked:
            self.engine()
        return self.shared_work.location

    @cached_property
    def shared_work(self) -> SharedFolder:
        """The work folder as tasks write in it. It is not checked ahead, since a scan of plain text does without it."""
        if self.running.work_dir:
            root = Location.of(self.running.work_dir)
        elif not self._on_cluster:
            root = Location.of(tempfile.gettempdir())
        elif self._output not in (None, "-"):
            root = Location.of(str(self._output)).parent
        else:
            raise SparkalignError(
                "on a cluster, text input needs a folder that every executor sees.",
                Hint("work_dir", " Pass --work-dir."),
            )
        folder = SharedFolder(root / f"sparkalign-work-{uuid.uuid4().hex[:12]}", _FOR_WORK)
        self.callback(folder.location.discard)
        if self._on_cluster:
            with contextlib.suppress(SparkalignError):  # raised again by whatever needs to write there
                return self.enter_context(folder.marked())
        return folder

    @contextlib.contextmanager
    def timed(self, step: str, description: str = "") -> Iterator[dict[str, Any]]:
        """Time a step, and yield its entry in `timings` for the caller to add to. Its jobs get the description.

        Steps that are timed within this one, as the engine's start can be, do not count twice.
        """
        started, entry, first_inner = time.perf_counter(), dict[str, Any](step=step), len(self.timings)
        with described(description or step):
            yield entry
        within = sum(inner["seconds"] for inner in self.timings[first_inner:])
        self.timings.append(entry | {"seconds": time.perf_counter() - started - within})
