"""Refuse, before training starts, what cannot fit. docs/cluster.md sets the estimates beside measurements."""

from sparkalign.engine.interface import ExecutorSize, machine_memory
from sparkalign.errors import SparkalignError, log
from sparkalign.model.lexicon.index import MAX_PAIRS
from sparkalign.training.counting import counting_for
from sparkalign.training.plan import Plan
from sparkalign.training.workload import Workload

_PROCESS_BYTES = 300e6  # Python with numba, Arrow and one part
_PART_BYTES = 150e6
_JVM_BYTES = 1.2e9


def fit_into_memory(workload: Workload, plan: Plan, executor: ExecutorSize, planned_gigabytes: float | None) -> None:
    """Each thread of an iteration has counts of its own, so fewer threads may fit where all do not."""
    wanted = workload.task_count()
    while problem := _shortfall(workload, plan, executor, planned_gigabytes):
        if not workload.engine.is_threaded or workload.task_count() == 1:
            raise SparkalignError(problem)
        workload.limit_tasks(workload.task_count() * 3 // 4)
    if workload.task_count() < wanted:
        log.warning(f"training uses {workload.task_count()} of {wanted} threads, to fit into memory.")


def _shortfall(workload: Workload, plan: Plan, executor: ExecutorSize, planned_gigabytes: float | None) -> str | None:
    needs = (counting_for(step).need(workload, plan) for step in (plan.steps[0], plan.steps[-1]))
    need, cores = max(needs, key=lambda need: need.driver), min(executor.cores, workload.task_count())
    own = _PART_BYTES if workload.engine.is_threaded else _PROCESS_BYTES
    driver, workers = _PROCESS_BYTES + need.driver, need.executor + cores * (own + need.core)
    log.debug(f"about {need.word_pairs:,} word pairs: driver {driver / 1e9:.1f} GB, executor {workers / 1e9:.1f} GB")
    if workload.engine.is_local:
        fewer_cores = ", run on fewer cores (--master 'local[2]')" if cores > 2 else ""
        jvm = 0 if workload.engine.is_threaded else _JVM_BYTES
        shortfalls = [("this machine", driver + workers + jvm, executor.memory, fewer_cores)]
    else:
        remedy = ", lower spark.executor.cores" * (cores > 1) + ", raise spark.executor.memoryOverhead"
        shortfalls = [
            ("the driver", driver, machine_memory(), ""),
            (f"an executor of {cores} core{'s' * (cores > 1)}", workers, executor.memory, remedy),
        ]
    for place, needed, present, remedy in shortfalls:
        available = planned_gigabytes * 1e9 if planned_gigabytes else present
        if needed > available or need.word_pairs > MAX_PAIRS:
            return (
                f"training on about {need.word_pairs:,} word pairs needs about {needed / 1e9:.1f} GB of memory on "
                f"{place}, which has {available / 1e9:.1f} GB. To fit, {need.remedy}{remedy}, "
                "or plan for more with --memory."
            )
    return None
