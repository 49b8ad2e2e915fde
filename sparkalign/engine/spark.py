"""Jobs on Spark: broadcast, run the partitions, reduce by block, and bring the results back a few at a time."""

import contextlib
import pickle
import re
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from py4j.protocol import Py4JError
from pyspark import RDD, SparkContext

from sparkalign.engine import scratch
from sparkalign.engine.base import Engine, merge_blocks
from sparkalign.engine.session import ship_package
from sparkalign.engine.transport import Broadcasted, Filed, opened
from sparkalign.engine.worker import FAILED, Failure, Job
from sparkalign.errors import SparkalignError, log

# Far below spark-submit's default 1 GB of driver heap and of spark.driver.maxResultSize.
RESULT_BYTES = 160 << 20


class SparkEngine(Engine):
    def __init__(self, context: SparkContext, stop: Callable[[], None] | None = None) -> None:
        """`stop` ends a context that we started; one that the caller owns is left running."""
        self._context, self._stop = context, stop
        self._scratch_name = f"sparkalign-{uuid.uuid4().hex}"
        self.is_local = is_local_master(str(context.master))
        ship_package(context)

    @property
    def parallelism(self) -> int:
        return self._context.defaultParallelism

    def map(
        self, function: Callable[..., Any], shared: Any, tasks: Sequence[Any], task_bytes: int = 2 << 20
    ) -> Iterator[Any]:
        with self._job(function, shared) as job:
            results = self._tasks(tasks).mapPartitions(job.results)
            wave = 16 * self.parallelism if self.is_local else max(1, RESULT_BYTES // max(task_bytes, 1))
            for result in self._in_waves(results, wave):
                yield _unless_failed(result.taken() if isinstance(result, Filed) else result)

    def reduce(
        self, function: Callable[..., Any], shared: Any, tasks: Sequence[Any], task_bytes: int
    ) -> Iterator[tuple[int, Any]]:
        with self._job(function, shared) as job:
            blocks, shuffled = self._tasks(tasks).mapPartitions(job.blocks), None
            if len(tasks) <= 2 and (self.is_local or task_bytes * len(tasks) <= RESULT_BYTES):
                merged = merge_blocks(opened(blocks.collect()))  # a shuffle would cost more than it saves
            else:
                # Executors merge, so the driver receives each count once however many tasks there are.
                reducers = max(min(self.parallelism, 8), -(-task_bytes // (RESULT_BYTES // 4)))
                shuffled = blocks.partitionBy(reducers, int).mapPartitions(job.merged)
                wave = reducers if self.is_local else max(1, RESULT_BYTES * reducers // max(task_bytes, 1))
                merged = opened(self._in_waves(shuffled, wave))
            for number, block in merged:
                yield number, _unless_failed(block) if number == FAILED else block
            if shuffled:
                shuffled.cleanShuffleDependencies()  # or its files would wait for the JVM's next garbage collection

    def close(self) -> None:
        if self._stop:
            self._stop()
        else:
            with contextlib.suppress(SparkalignError):
                list(self.map(_discard_scratch, None, range(self.parallelism)))

    def _tasks(self, tasks: Sequence[Any]) -> RDD:
        return self._context.parallelize([pickle.dumps(task) for task in tasks], len(tasks))

    def _in_waves(self, results: RDD, wave: int) -> Iterator[Any]:
        partitions = range(results.getNumPartitions())
        for start in range(0, len(partitions), wave):
            yield from self._context.runJob(results, iter, list(partitions[start : start + wave]))

    @contextlib.contextmanager
    def _job(self, function: Callable[..., Any], shared: Any) -> Iterator[Job]:
        broadcasts: list[Any] = []
        token, folder, interrupted = uuid.uuid4().hex, None, False
        try:
            if self.is_local:
                folder = tempfile.mkdtemp(dir=self._context._temp_dir)
                yield Job(token, Filed.send((function, shared), folder), self._scratch_name, folder)
            else:
                yield Job(
                    token, Broadcasted.send((function, shared), self._context, broadcasts), self._scratch_name, None
                )
        except (Py4JError, ConnectionError) as error:
            log.debug("%s", error)
            raise SparkalignError(f"a Spark job failed: {_cause(error)} (--verbose shows Spark's log).") from error
        except KeyboardInterrupt:
            interrupted = True  # the gateway may be in mid-sentence, and closing will drop everything anyway
            raise
        finally:
            if folder:
                shutil.rmtree(folder, ignore_errors=True)
            with contextlib.suppress(Py4JError, OSError):
                if interrupted and not self._stop:
                    self._context.cancelAllJobs()
                for broadcast in [] if interrupted and self._stop else broadcasts:
                    broadcast.destroy()


def is_local_master(master: str) -> bool:
    return master == "local" or master.startswith("local[")


def _unless_failed(result: Any) -> Any:
    if isinstance(result, Failure):
        raise SparkalignError(result.message)
    return result


def _cause(error: Exception) -> str:
    """The innermost error among a Java and a Python traceback."""
    try:
        text = str(error)
    except (Py4JError, OSError):
        text = ""
    causes = re.findall(r"^(?:: |Caused by: )?([\w.]*(?:Error|Exception)\b.*)$", text, re.MULTILINE)
    from_python = [cause for cause in causes if not cause.startswith(("org.", "java.", "scala."))]
    return (from_python or causes or ["the JVM has stopped"])[-1][:500]


def _discard_scratch(shared: None, task: int) -> None:
    scratch.discard()
