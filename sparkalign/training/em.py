"""One EM iteration: broadcast the parameters, sum expected counts on the executors, reduce them, and normalize.

The mathematics is in each model's `expect`, `count`, `maximize` and `estimate_lexicon`, in model/alignment/.
"""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparkalign.engine.interface import Blocks
from sparkalign.kernels.lanes import WIDTH
from sparkalign.model.alignment.grid_math import agree
from sparkalign.model.alignment.model import View
from sparkalign.model.lexicon.table import LevelPrior, PairCounts
from sparkalign.model.parameters import Parameters
from sparkalign.training import packed_counts
from sparkalign.training.counting import ByKey, BySlot, KeyCounter, SlotCounter
from sparkalign.training.encoded_corpus import EncodedCorpus, Task
from sparkalign.training.full_table import table_split
from sparkalign.training.fused_e_step import FusedStep
from sparkalign.training.plan import Step
from sparkalign.training.summary import Outcome, Summarizer, receive_summary
from sparkalign.training.table_split import TableSplit
from sparkalign.training.word_e_step import count_by_word
from sparkalign.training.workload import Workload


@dataclass(frozen=True)
class _Broadcast:
    """What every task of an E-step is sent."""

    corpus: EncodedCorpus
    parameters: Parameters
    step: Step
    counting: ByKey | BySlot


def iterate(workload: Workload, parameters: Parameters, step: Step, prior: tuple[LevelPrior, ...]) -> Outcome:
    """Run one EM iteration in both directions. The M-step adds the prior counts, if any, to the corpus's."""
    started, tasks = time.perf_counter(), workload.tasks_for(step, parameters)
    split, threads = None if step.pruned else table_split(workload, parameters, tasks), workload.engine.driver_threads
    counting = ByKey(parameters, step, tasks) if step.pruned else BySlot(parameters, tasks, split)

    # Broadcast: the engine sends this to each executor once. A task brings along any t that only it reads.
    common, tasks = _divided(parameters, tasks, split, threads) if split else (parameters, tasks)
    job = _Broadcast(workload.encoded, common, step, counting)

    # E-step: each task sums the expected counts of its sentence pairs.
    blocks = workload.engine.reduce(_e_step, job, tasks, counting.traffic)

    # Reduce: the engine adds the tasks' counts up, block by block, and the driver collects the totals.
    totals: Any = counting.new_totals()
    summary, position_counts = receive_summary(blocks, job.corpus, parameters, pairs=totals)
    job_seconds = time.perf_counter() - started

    # M-step: the driver normalizes.
    pair_counts = replace(counting.pair_counts(totals, parameters), prior=prior, threads=threads)
    return Outcome(_m_step(parameters, pair_counts, position_counts, step.iteration), summary, job_seconds)


def _divided(
    parameters: Parameters, tasks: list[Task], split: TableSplit, threads: int
) -> tuple[Parameters, list[Task]]:
    """Return the parameters with only the common part of t, and the tasks with their own parts."""
    common, *own = split.parts(parameters.lexicon.tables[0].t, threads)
    return parameters.with_t(common), [task._replace(own_t=t) for task, t in zip(tasks, own, strict=True)]


def _e_step(job: _Broadcast, task: Task) -> Blocks:
    """Yield one task's counts: of word pairs, and from the summarizer, of all else."""
    parameters, counting, summarizer = job.parameters, job.counting, Summarizer(job.corpus, job.parameters)
    by_word = parameters.model.geometric_form() and not (job.step.agreement or parameters.backs_off)
    if by_word and isinstance(counting, BySlot):
        local_table = counting.local_table(job.corpus, task, parameters)
        yield from count_by_word(local_table, parameters, counting.layout, summarizer)
    else:
        yield from _count_by_batch(job, counting.counter(job.corpus, task, parameters), summarizer)
    yield from summarizer.blocks(task.pairs)


def _count_by_batch(job: _Broadcast, counter: KeyCounter | SlotCounter, summarizer: Summarizer) -> Blocks:
    """Yield a task's counts of word pairs. The second loop serves any model; the first is quicker, and counts alike."""
    parameters, model = job.parameters, job.parameters.model
    if job.counting.is_fused:
        inputs = model.fused_inputs(parameters.positional, summarizer.position_counts)
        step = FusedStep(inputs, job.step.agreement, parameters.settings.null_remainder)
        for pairs, run in counter.runs():
            yield from _make_room(summarizer, counter, run.words)
            with run.room():
                for direction, objectives in enumerate(counter.count_run(pairs, run, step)):
                    summarizer.add_objective(direction, objectives)
    else:
        for batch, views in counter.padded_batches():
            yield from _make_room(summarizer, counter, WIDTH * (len(batch.left) + len(batch.right)))
            counter.add(*_expect(parameters, views, job.step.agreement, summarizer))
    with summarizer.paused():
        yield from counter.blocks()


def _expect(
    parameters: Parameters, views: tuple[View, View], agreement: bool, summarizer: Summarizer
) -> list[np.ndarray]:
    """Return each direction's expected links in one batch. Add its objective and position counts to the summarizer."""
    model, positional, counts = parameters.model, parameters.positional, summarizer.position_counts
    posteriors = []
    for direction, view in enumerate(views):
        grid, objective = model.expect(view, positional[direction], counts[direction])
        summarizer.add_objective(direction, objective)
        posteriors.append(grid)
    if agreement:
        agree(posteriors[0], posteriors[1], parameters.settings.null_remainder)
    for direction, view in enumerate(views):
        model.count(view, posteriors[direction], positional[direction], counts[direction])
    return posteriors


def _m_step(
    parameters: Parameters, pair_counts: PairCounts, position_counts: list[np.ndarray], iteration: int
) -> Parameters:
    """Return the parameters that the model estimates from the whole corpus's counts."""
    positional = tuple(
        old | parameters.model.maximize(old, counts, iteration)
        for old, counts in zip(parameters.positional, position_counts, strict=True)
    )
    lexicon = parameters.model.estimate_lexicon(parameters.lexicon, pair_counts)
    return replace(parameters, lexicon=lexicon, positional=positional)


def _make_room(summarizer: Summarizer, counter: KeyCounter | SlotCounter, words: int) -> Blocks:
    """Send off any counts that so many more words could bring near to overflowing."""
    if counter.words > packed_counts.WORDS_BETWEEN_SENDS:
        yield from counter.blocks()
        counter.clear()
    counter.words += words
    yield from summarizer.make_room_for(words)
