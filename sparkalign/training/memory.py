"""Refuse, before training starts, what cannot fit. docs/cluster.md describes the estimates."""

import math
from typing import NamedTuple

from sparkalign.engine.interface import ExecutorSize
from sparkalign.engine.resources import PROCESS_BYTES, machine_memory
from sparkalign.errors import Hint, Message, SparkalignError, log
from sparkalign.model.alignment import MODELS
from sparkalign.model.alignment.ibm import DistortionModel
from sparkalign.model.lexicon.index import MAX_PAIRS
from sparkalign.training.plan import Plan
from sparkalign.training.workload import Workload, estimated_word_pairs

_PART_BYTES = 150e6
_JVM_BYTES = 1.2e9


class _Need(NamedTuple):
    """Estimated bytes for the tables, beside what any process takes."""

    word_pairs: int
    driver: int
    executor: int  # which its cores share
    core: int
    remedy: str  # how to need less


def fit_into_memory(workload: Workload, plan: Plan, executor: ExecutorSize, planned_gigabytes: float | None) -> None:
    """Raise an error if training cannot fit. On threads, which each have counts of their own, try fewer first."""
    wanted = workload.task_count()
    while problem := _shortfall(workload, plan, executor, planned_gigabytes):
        if not workload.engine.is_threaded or workload.task_count() == 1:
            raise SparkalignError(problem)
        workload.limit_tasks(workload.task_count() * 3 // 4)
    if workload.task_count() < wanted:
        log.warning(f"training uses {workload.task_count()} of {wanted} threads, to fit into memory.")


def _shortfall(
    workload: Workload, plan: Plan, executor: ExecutorSize, planned_gigabytes: float | None
) -> Message | None:
    """Return the message that says which machine has too little memory, or None if all have enough."""
    first_and_last = plan.steps[0], plan.steps[-1]
    needs = (_pruned_need(workload, plan) if step.pruned else _full_need(workload, plan) for step in first_and_last)
    need, cores = max(needs, key=lambda need: need.driver), min(executor.cores, workload.task_count())
    need = _with_longest_pair(need, workload, plan, cores)
    core_overhead = _PART_BYTES if workload.engine.is_threaded else PROCESS_BYTES
    driver, workers = PROCESS_BYTES + need.driver, need.executor + cores * (core_overhead + need.core)
    log.debug(f"about {need.word_pairs:,} word pairs: driver {driver / 1e9:.1f} GB, executor {workers / 1e9:.1f} GB")
    if workload.engine.is_local:
        fewer_cores = ", run on fewer cores (--master 'local[2]')" if cores > 2 else ""
        jvm = 0 if workload.engine.is_threaded else _JVM_BYTES
        shortfalls: list[tuple[str, float, float, str]] = [
            ("this machine", driver + workers + jvm, executor.memory, fewer_cores)
        ]
    else:
        from sparkalign.engine.spark.capacity import driver_container_bytes  # only Spark is not local

        container = driver_container_bytes()
        larger_driver = ", raise spark.driver.memoryOverhead" if math.isfinite(container) else ""
        fewer_cores = ", lower spark.executor.cores" if cores > 1 else ""
        name = f"an executor of {cores} {'cores' if cores > 1 else 'core'}"
        shortfalls = [
            ("the driver", driver, min(machine_memory(), container), larger_driver),
            (name, workers, executor.memory, f"{fewer_cores}, raise spark.executor.memoryOverhead"),
        ]
    for machine, needed, present, remedy in shortfalls:
        available = planned_gigabytes * 1e9 if planned_gigabytes else present
        if needed > available or need.word_pairs > MAX_PAIRS:
            return Message(
                f"training on about {need.word_pairs:,} word pairs needs about {needed / 1e9:.1f} GB of memory on "
                f"{machine}, which has {available / 1e9:.1f} GB.",
                Hint("memory", " To fit,"),
                Hint("sample", f" {need.remedy}{remedy}, or"),
                Hint("memory", " plan for more with --memory."),
            )
    return None


def _with_longest_pair(need: _Need, workload: Workload, plan: Plan, cores: int) -> _Need:
    """Add the grids of the largest batch, and d(i|j) with its counts, which have a cell for each two positions."""
    (left, right), grids = workload.corpus.longest, workload.corpus.batch_bytes
    d_cells = left * right * any(issubclass(MODELS[step.model], DistortionModel) for step in plan.steps)
    core = grids + 16 * d_cells
    remedy = f"lower --max-length, {need.remedy}" if cores * core > need.driver / 2 else need.remedy
    return _Need(need.word_pairs, need.driver + 32 * d_cells, need.executor + 16 * d_cells, need.core + core, remedy)


def _full_need(workload: Workload, plan: Plan) -> _Need:
    cells, by_gradient = workload.corpus.cells, any(MODELS[step.model].by_gradient for step in plan.steps)
    pairs, core = estimated_word_pairs(cells), 60 * estimated_word_pairs(cells // workload.task_count())
    if by_gradient and plan.settings.eg_mode == "mix":
        core = max(core, 84 * estimated_word_pairs(cells // plan.settings.shards))
    remedy = (
        "start on a sample and bound the table (a --schedule of two stages, --sample, --agreement, --max-pairs), "
        "use the default recipe"
    )
    return _Need(pairs, (72 if by_gradient else 40) * pairs, 12 * pairs, core, remedy)


def _pruned_need(workload: Workload, plan: Plan) -> _Need:
    corpus, settings = workload.corpus, plan.settings
    sampled_cells = corpus.cells * workload.sample_size(settings.sample) // corpus.pairs
    tasks, pairs, task_pairs = workload.task_count(), 0, 0  # the most word pairs in any iteration
    for number, step in enumerate(plan.steps):
        if step.pruned:
            cells = sampled_cells if step.sampled else corpus.cells
            linked_only = step.agreement and number > 0 and settings.prune > 0
            pairs = max(pairs, estimated_word_pairs(cells, linked_only))
            task_pairs = max(task_pairs, estimated_word_pairs(cells // tasks, linked_only))
    remedy = (
        "lower --sample or raise --prune"
        if plan.steps[0].sampled
        else "start on a sample (a --schedule of two stages, --sample, --agreement), use the default recipe"
    )
    return _Need(pairs, 150 * pairs, 20 * pairs, 130 * task_pairs, remedy)
