"""Jobs on Spark: broadcast, run the tasks, sum their blocks on the executors, and fetch the results."""

import contextlib
import functools
import math
import pickle
import re
import shutil
import tempfile
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JError
from pyspark import RDD, SparkContext, StorageLevel

from sparkalign.engine import mapped
from sparkalign.engine.interface import Blocks, Engine, ExecutorSize, Traffic, described, totals
from sparkalign.engine.resources import usable_cores
from sparkalign.engine.spark import internals, transport
from sparkalign.engine.spark.capacity import Capacity, is_local_master
from sparkalign.engine.spark.job_group import job_group
from sparkalign.engine.spark.placement import Placement, numbered
from sparkalign.engine.spark.session import ship_package
from sparkalign.engine.spark.task_progress import reading_progress
from sparkalign.engine.spark.transport import BroadcastPayload, FilePayload, Payload, taken
from sparkalign.engine.spark.watchdog import Watchdog
from sparkalign.engine.spark.worker import Failure, Job, block_number, discard_cache, report_memory
from sparkalign.errors import Hint, Message, SparkalignError, log
from sparkalign.runtime.tasks import even_shares

_ROUND, _SLOW_ROUND = 16, 2  # tasks for each core whose results may wait on the executors
_MOST_DRIVER_THREADS = 8  # its work is bound by memory, and its machine is often shared
_TASK_PAYLOADS = 8  # among which large tasks are divided; each costs the driver some calls to its JVM
_DIRECT_BYTES = 32 << 20  # up to here, two tasks' blocks are not worth a shuffle
_LEAST_REDUCED, _MOST_REDUCED = 32 << 20, 64 << 20  # bytes that one reducer takes in


class SparkEngine(Engine):
    """The engine that runs each task as a Spark task, in local mode or on a cluster."""

    def __init__(self, context: SparkContext, stop: Callable[[], None] | None = None) -> None:
        """Use a running context. `stop` ends one that we started; one that the caller owns is left running."""
        self._context, self._stop, self._name = context, stop, f"sparkalign-{uuid.uuid4().hex}"
        self.is_local, self._encrypted = is_local_master(str(context.master)), internals.encrypts_io(context)
        if self._encrypted:
            log.warning(
                "spark.io.encryption.enabled is set, so executors keep no cache and share no table on their disks. "
                "Training takes longer, and each core holds its own copy of the model."
            )
        self._by_files = self.is_local and not self._encrypted
        self._capacity, self._placement = Capacity(context), Placement(context)
        self._result_bytes = self._capacity.result_bytes()
        self.driver_threads = min(usable_cores(), context.defaultParallelism if self.is_local else _MOST_DRIVER_THREADS)
        self._senders = ThreadPoolExecutor(4)
        self._constants: tuple[Sequence[Any], Payload | None] = (), None
        self._finished, self._interrupted = deque[str](maxlen=8 * _TASK_PAYLOADS), False
        self._watchdog = Watchdog(context, self._capacity, self._name, watches_heap=bool(stop))

    def cores_for(self, parts: int) -> int:
        """Return the executors' cores, counting those that dynamic allocation would add for so many parts."""
        return self._capacity.cores_for(parts)

    def start_workers(self, function: Callable[..., Any], tasks: int) -> ExecutorSize:
        """Run a small job that has the workers import `function` and report their machines' memory."""
        if self.is_local:
            return super().start_workers(function, tasks)
        cores = range(tasks)
        with self._job(report_memory, function, cores) as job:
            blocks = numbered(self._context, cores).mapPartitions(job.blocks)
            # Through a reducer for each core, since a JVM's first shuffle has much to load as well.
            reports = self._summed_on_executors([blocks], len(cores), Traffic(len(cores) * _LEAST_REDUCED, 0))
            memory = min(_unless_failed(total) for _, total in reports)
        return ExecutorSize(self._capacity.cores_per_executor(), int(min(memory, self._capacity.container_bytes())))

    def map(
        self,
        function: Callable[..., Any],
        shared: Any,
        tasks: Sequence[Any],
        task_bytes: int = 2 << 20,
        are_slow: bool = False,
    ) -> Generator[Any, None, None]:
        """Run the tasks in rounds, and fetch each round's results in waves that the driver's heap can hold."""
        with self._job(function, shared, tasks) as job:
            cores = self.cores_for(len(tasks))
            size = cores * (_SLOW_ROUND if are_slow else _ROUND)
            for start in range(0, len(tasks), size):
                numbers = numbered(self._context, range(len(tasks))[start : start + size])
                for result in _fetched(numbers.mapPartitions(job.results), self._wave(task_bytes), cores):
                    yield _unless_failed(taken(result))

    def reduce(self, function: Callable[..., Any], shared: Any, tasks: Sequence[Any], traffic: Traffic) -> Blocks:
        """Run each task where its cache is. Sum the blocks on the executors, unless the driver has them at hand."""
        with self._counting(function, shared, tasks) as blocks:
            if self._by_files or (len(tasks) <= 2 and traffic.sent <= min(_DIRECT_BYTES, self._result_bytes)):
                summed = totals(self._context.union(blocks).collect(), self.driver_threads, taken)
            else:
                summed = self._summed_on_executors(blocks, len(tasks), traffic)
            for label, total in summed:
                yield label, _unless_failed(total)

    @contextlib.contextmanager
    def _counting(self, function: Callable[..., Any], shared: Any, tasks: Sequence[Any]) -> Iterator[list[RDD]]:
        """Yield RDDs of the tasks' blocks. Large tasks get several, as a task fetches all its RDD's broadcasts."""
        runs = even_shares(range(len(tasks)), _TASK_PAYLOADS)
        values = [mapped.laid_out({number: tasks[number] for number in run}) for run in runs]
        if sum(len(segment) for value in values for segment in value) <= transport.BROADCAST_BYTES:
            with self._job(function, shared, tasks) as job, self._placement.of(len(tasks)) as numbers:
                yield [numbers.mapPartitions(job.blocks)]
            return
        with (
            self._job(function, shared, ()) as job,
            self._sent(*values) as payloads,
            self._placement.of(len(tasks)) as numbers,
        ):
            yield [
                internals.some_partitions(numbers, run).mapPartitions(functools.partial(job.blocks, own_tasks=payload))
                for run, payload in zip(runs, payloads, strict=True)
            ]

    def _summed_on_executors(self, blocks: Sequence[RDD], tasks: int, traffic: Traffic) -> Blocks:
        """Sum the blocks in a shuffle, so that the driver receives each count once, however many tasks ran."""
        cores, present = self.cores_for(tasks), sum(self._capacity.executors()) or 1
        reducers = max(
            min(cores, traffic.sent // _LEAST_REDUCED + 1),
            math.ceil(traffic.sent / _MOST_REDUCED),
            math.ceil(4 * traffic.summed / self._result_bytes),
        )
        if reducers > present:
            reducers += -reducers % present  # so that the last round leaves no core idle
        summed = internals.shuffled([rdd.keyBy(block_number) for rdd in blocks], reducers).mapPartitions(totals)
        yield from _fetched(summed, self._wave(traffic.summed // reducers), present)
        summed.cleanShuffleDependencies()  # or its files would wait for the JVM's next garbage collection

    def _wave(self, result_bytes: int) -> int:
        """Return how many results of this size the driver takes at once. A file's name weighs next to nothing."""
        return max(1, self._result_bytes // (1000 if self._by_files else result_bytes + 1000))

    @contextlib.contextmanager
    def keeping(self, *constants: Any) -> Iterator[None]:
        """Send the constants now, as a payload of their own that workers keep open from job to job."""
        outer = self._constants
        with self._explained(), self._sent(mapped.laid_out(constants)) as (payload,):
            self._constants = constants, payload
            try:
                yield
            finally:
                self._constants = outer

    def close(self) -> None:
        """Stop the context if it is ours, or else clear our caches from its executors."""
        self._watchdog.close()
        if self._stop:
            if not self._interrupted:
                self._watchdog.release_stderr()
            self._stop()
        else:
            with contextlib.suppress(SparkalignError, Py4JError, OSError), described("clear the executors' caches"):
                if cores := sum(self._capacity.executors()):
                    list(self.map(discard_cache, None, range(cores), 100))
                self._placement.release()
        self._senders.shutdown(wait=False, cancel_futures=True)

    @contextlib.contextmanager
    def _job(self, function: Callable[..., Any], shared: Any, tasks: Sequence[Any]) -> Iterator[Job]:
        constants, constant_payload = self._constants
        segments = mapped.laid_out((function, shared, [pickle.dumps(task) for task in tasks]), constants)
        with self._explained(), self._watchdog.job(), contextlib.ExitStack() as stack:
            (payload,) = stack.enter_context(self._sent(segments))
            stack.enter_context(job_group(self._context, self._name, is_shared=not self._stop))
            ship_package(self._context)  # for each job, since the driver may have compiled kernels since the last
            folder = None
            if self._by_files:
                folder = Path(tempfile.mkdtemp(dir=internals.temporary_folder(self._context)))
                stack.callback(shutil.rmtree, folder, ignore_errors=True)
                if self._watcher:
                    stack.enter_context(reading_progress(folder, self._watcher))
            scratch_name = None if self._encrypted else self._name
            yield Job(payload, constant_payload, tuple(self._finished), scratch_name, folder)

    @contextlib.contextmanager
    def _sent(self, *values: Sequence[memoryview]) -> Iterator[list[Payload]]:
        """Send the bytes of each value to the workers, and discard them after the block."""
        payloads: list[Payload] = (
            [FilePayload.send(segments, internals.temporary_folder(self._context)) for segments in values]
            if self._by_files
            else [*BroadcastPayload.send(values, self._context, self._senders)]
        )
        try:
            yield payloads
        except KeyboardInterrupt:
            self._interrupted = True  # a call to the JVM may be half done, and stopping will drop everything anyway
            raise
        finally:
            for payload in () if self._interrupted and self._stop else payloads:
                with contextlib.suppress(Py4JError, OSError):
                    payload.discard()
                    self._finished.append(payload.name)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (Py4JError, ConnectionError, EOFError) as error:
            log.debug("%s", error)
            raise SparkalignError(_explanation(error, self._watchdog.out_of_heap)) from error


def _fetched(results: RDD, wave: int, cores: int) -> Iterator[Any]:
    """Yield a job's results in order of partition, in waves of at most `wave` partitions, which the heap can hold."""
    partitions = range(results.getNumPartitions())
    # Waves this small would leave cores idle, so all tasks run first, and their results wait on the executors' disks.
    is_stored = wave < min(len(partitions), 2 * cores)
    if is_stored:
        internals.compute(results.persist(StorageLevel.DISK_ONLY))
    elif wave < len(partitions):
        wave -= wave % cores
    for start in range(0, len(partitions), wave):
        yield from internals.collect_partitions(results, partitions[start : start + wave])
    if is_stored:
        results.unpersist()


def _unless_failed(result: Any) -> Any:
    """Return a task's result, or raise the error that it stands for."""
    if isinstance(result, Failure):
        raise SparkalignError(result.message)
    return result


def _explanation(error: Exception, out_of_heap: bool) -> str | Message:
    """Return the cause of a failed job in one line, with its remedy if we know one."""
    try:
        text = str(error)
    except (Py4JError, OSError):
        text = ""
    on_executor = re.search(r"Lost task .* executor \d", text)
    if out_of_heap or ("OutOfMemoryError" in text and not on_executor):
        return "the driver's JVM ran out of heap. Raise spark.driver.memory (spark-submit --driver-memory)."
    if "OutOfMemoryError" in text or "exited with code 52" in text:
        return "an executor's JVM ran out of heap. Raise spark.executor.memory."
    # The innermost error among a Java and a Python traceback.
    causes = re.findall(r"^(?:: |Caused by: )?([\w.]*(?:Error|Exception)\b.*)$", text, re.MULTILINE)
    from_python = [cause for cause in causes if not cause.startswith(("org.", "java.", "scala."))]
    if from_python and (storage := from_python[-1].partition("StorageError: ")[2]):
        return storage
    cause = (from_python or causes or ["the JVM has stopped, as it does when spark.driver.memory is too small"])[-1]
    return Message(f"a Spark job failed: {cause[:500].rstrip('.')}.", Hint("verbose", " --verbose shows Spark's log."))
