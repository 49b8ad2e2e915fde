"""Estimate the memory that training needs before it starts. docs/cluster.md sets the figures beside measurements."""

from typing import NamedTuple

from sparkalign.engine.base import machine_memory
from sparkalign.errors import SparkalignError, log
from sparkalign.lexicon.index import MAX_PAIRS
from sparkalign.training.plan import Plan, uses_gradient
from sparkalign.training.trainer import Trainer

_PROCESS_BYTES = 300e6  # Python with numba, Arrow and one part
_JVM_BYTES = 1.2e9


class Need(NamedTuple):
    word_pairs: int
    driver: float
    worker: float


def counted_pairs(cells: int, linked_only: bool) -> int:
    """About how many word pairs get a count: all that occur together, or only those of likely links."""
    return int(min(4 * cells, 17 * cells**0.6 if linked_only else 170 * cells**0.6))


def estimate(trainer: Trainer, plan: Plan) -> Need:
    corpus, settings = trainer.corpus, plan.settings
    if not settings.prunes:
        pairs = counted_pairs(corpus.cells, False)
        by_gradient = any(uses_gradient(step.model) for step in plan.steps)
        driver, worker = (80, 84) if by_gradient else (48, 36)
    else:
        sampled = corpus.cells * len(trainer.ranks(settings.sample)) // corpus.pairs
        pairs = max(
            counted_pairs(
                sampled if step.sampled else corpus.cells, step.agreement and number > 0 and settings.prune > 0
            )
            for number, step in enumerate(plan.steps)
        )
        driver, worker = 150, 130
    return Need(pairs, _PROCESS_BYTES + driver * pairs, _PROCESS_BYTES + worker * pairs)


def check_memory(trainer: Trainer, plan: Plan, planned_gigabytes: float | None) -> None:
    need, engine = estimate(trainer, plan), trainer.engine
    workers = min(engine.parallelism, len(trainer.corpus.parts))
    planned = None if planned_gigabytes is None else planned_gigabytes * 1e9
    log.debug(
        f"about {need.word_pairs:,} word pairs: driver {need.driver / 1e9:.1f} GB, worker {need.worker / 1e9:.1f} GB"
    )
    if engine.is_local:
        total = need.driver + workers * need.worker + (_JVM_BYTES if engine.parallelism > 1 else 0)
        fewer_cores = ", run on fewer cores (--master 'local[2]')" if workers > 2 else ""
        shortfalls = [("this machine", total, planned or machine_memory(), fewer_cores)]
    else:
        shortfalls = [("the driver", need.driver, planned or machine_memory(), "")]
        smallest = planned or min(engine.map(_machine_memory, None, range(workers)))
        shortfalls.append(("an executor core", need.worker, smallest, ""))
    for place, needed, available, remedy in shortfalls:
        if needed > available or need.word_pairs > MAX_PAIRS:
            smaller = (
                "lower --sample or raise --prune"
                if plan.settings.prunes and plan.steps[0].sampled
                else "start on a sample and bound the table (a --schedule of two stages, --sample, --agreement, "
                "--max-pairs), use the default recipe"
            )
            raise SparkalignError(
                f"training on about {need.word_pairs:,} word pairs needs about {needed / 1e9:.1f} GB of memory on "
                f"{place}, which has {available / 1e9:.1f} GB. To fit, {smaller}{remedy}; "
                "or plan for more with --memory."
            )


def _machine_memory(shared: None, task: int) -> int:
    return machine_memory()
