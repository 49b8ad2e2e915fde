"""One command's surroundings: its engine, its work folder, and the corpus that it reads or prepares."""

import contextlib
import os
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sparkalign.corpus.stored import CORPUS, Corpus, write_part
from sparkalign.engine.base import Engine
from sparkalign.engine.inline import InlineEngine
from sparkalign.errors import SparkalignError, log
from sparkalign.files import MANIFEST, Place, output_folder
from sparkalign.options import Options, flag, option
from sparkalign.text.advice import report_skipped, report_tokens
from sparkalign.text.reading import Reading
from sparkalign.text.scan import scan

_RUNNING = "running"
_SPARK_PAYS_FROM = 100_000_000  # bytes of text
_BYTES_PER_PAIR = 200


@dataclass(frozen=True)
class Running(Options):
    """How the work is done. None of these changes a result."""

    engine: str = option("auto", _RUNNING, "inline needs no Java", choices=("auto", "spark", "inline"))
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
                raise SparkalignError(f"--conf takes KEY=VALUE, not '{entry}'.")


class Run(contextlib.ExitStack):
    def __init__(self, running: Running, output: str | None = None) -> None:
        super().__init__()
        self.running, self._output = running, output
        self.timings: list[dict[str, Any]] = []
        self._engine: Engine | None = None

    @cached_property
    def _given_master(self) -> str | None:
        """The master of the Spark that the user asked for or is already running, if any."""
        if self.running.engine == "inline":
            return None
        if "PYSPARK_GATEWAY_PORT" in os.environ or "pyspark" in sys.modules:
            from sparkalign.engine.session import current_master

            return current_master() or self.running.master
        return self.running.master

    @property
    def asks_for_spark(self) -> bool:
        return self.running.engine == "spark" or self._given_master is not None

    def engine(self, text_bytes: int = 0) -> Engine:
        """Started at the first call, so that mistakes in the input are reported before Spark starts."""
        if self._engine is None:
            with self.timed("start"):
                if self.asks_for_spark or (self.running.engine == "auto" and text_bytes >= _SPARK_PAYS_FROM):
                    # Importing Spark takes time that the inline engine should not pay.
                    from sparkalign.engine.session import start_context
                    from sparkalign.engine.spark import SparkEngine

                    properties = dict(entry.split("=", 1) for entry in self.running.conf)
                    self._engine = SparkEngine(*start_context(self.running.master, properties, self.running.verbose))
                else:
                    self._engine = InlineEngine()
            self.callback(self._engine.close)
        return self._engine

    def engine_for(self, corpus: Corpus) -> Engine:
        return self.engine(corpus.pairs * _BYTES_PER_PAIR)

    @cached_property
    def work(self) -> Place:
        """A folder that executors can reach, deleted when the run ends."""
        if self.running.work_dir:
            root = Place.of(self.running.work_dir)
        elif (self._given_master or "local").startswith("local"):
            root = Place.of(tempfile.gettempdir())
        elif self._output not in (None, "-"):
            root = Place.of(str(self._output)).parent
        else:
            raise SparkalignError("on a cluster, text input needs a folder that every executor sees. Pass --work-dir.")
        folder = root / f"sparkalign-work-{uuid.uuid4().hex[:12]}"
        self.callback(folder.remove)
        return folder

    @contextlib.contextmanager
    def timed(self, step: str) -> Iterator[dict[str, Any]]:
        started, entry = time.perf_counter(), dict[str, Any](step=step)
        yield entry
        self.timings.append(entry | {"seconds": time.perf_counter() - started})

    def corpus(self, given: Mapping[str, Any], usual: Mapping[str, Any] | None = None) -> Corpus:
        """The prepared corpus that the input names, or else the input prepared in the work folder.

        `usual` is how a model's training text was read, which holds where the user has given nothing else.
        """
        reading = Reading.pick({**(usual or {}), **given})
        prepared = [name for name in reading.input if name != "-" and _has_manifest(Place.of(name), reading)]
        if not prepared:
            return self._write_corpus(reading, self.work / "corpus", keep_case=False)
        if len(reading.input) > 1:
            raise SparkalignError(f"{prepared[0]} is a prepared corpus, which must be the only input.")
        corpus = Corpus.open(Place.of(prepared[0]))
        for name, value in corpus.reading.items():
            if getattr(reading, name) not in (value, getattr(Reading(), name), (usual or {}).get(name)):
                raise SparkalignError(f"{prepared[0]} was prepared with another {flag(name)}. Prepare it again.")
        return corpus

    def prepare(self, reading: Reading, folder: Place, keep_case: bool, overwrite: bool) -> Corpus:
        CORPUS.check_replaceable(folder, overwrite)
        with output_folder(folder) as staged:
            return replace(self._write_corpus(reading, staged, keep_case), folder=folder)

    def _write_corpus(self, reading: Reading, folder: Place, keep_case: bool) -> Corpus:
        with self.timed("scan"):
            parts = scan(reading, self.work, self.running.partitions)
        engine = self.engine(sum(piece.size for part in parts for piece in part))
        with self.timed("prepare"):
            first_lines = np.cumsum([1] + [sum(piece.lines for piece in part) for part in parts]).tolist()
            tasks = list(zip(range(len(parts)), first_lines, parts, strict=False))
            corpus = Corpus.finish(folder, engine.map(write_part, (folder, reading), tasks), reading, keep_case)
            if not corpus.pairs:
                raise SparkalignError("no usable sentence pair is left after --tokenize. Check --max-length.")
            if not (folder / corpus.parts[-1].file).exists():
                raise SparkalignError(f"the executors' {folder.parent} is not the driver's. Use shared storage.")
            log.info(f"read {corpus.lines:,} lines: {corpus.pairs:,} sentence pairs")
            report_skipped(corpus.skipped, reading)
            report_tokens(corpus.token_counts(), reading)
        return corpus


def _has_manifest(place: Place, reading: Reading) -> bool:
    """A folder that has lost its manifest is still recognized, to be reported as incomplete."""
    names = (MANIFEST, "vocabulary-left.parquet")
    return not reading.extensions and place.is_folder() and any((place / name).exists() for name in names)
