"""One pass of mini-batch exponentiated gradient (Simion 2015, figure 3.3), in either of two ways.

mix:  one job. Each of K shards runs its own mini-batches, and the driver averages the results.
sync: one job for each mini-batch. Executors sum the subgradient, and the driver takes the step.

The mathematics is in model/alignment/power_mean.py, and the step for t in model/lexicon/gradient_weights.py.
"""

import itertools
import time
from dataclasses import dataclass, replace

import numpy as np

from sparkalign.engine.interface import Blocks
from sparkalign.kernels.jit import kernel
from sparkalign.model.alignment.model import Model, View
from sparkalign.model.alignment.power_mean import step_d
from sparkalign.model.lexicon.gradient_weights import (
    CellGradients,
    Column,
    GradientWeights,
    add_shares,
    row_totals,
    stepped,
    with_probabilities,
)
from sparkalign.model.lexicon.index import batches_with_slots, find_run_slots
from sparkalign.model.lexicon.table import FORWARD, REVERSE
from sparkalign.model.parameters import Parameters, view_of
from sparkalign.training.counting import BySlot
from sparkalign.training.encoded_corpus import EncodedCorpus, Task
from sparkalign.training.full_table import slot_traffic
from sparkalign.training.local_table import LocalTable
from sparkalign.training.packed_counts import SlotLayout, SlotTotals
from sparkalign.training.summary import Outcome, Summarizer, Summary, receive_summary
from sparkalign.training.warm_start import PriorCounts
from sparkalign.training.workload import Workload

_FINE_UNIT = float(1 << 62)  # probabilities are averaged in fixed point too


@dataclass(frozen=True)
class _MixBroadcast:
    """What every shard is sent."""

    corpus: EncodedCorpus
    parameters: Parameters
    shards: int
    row_totals: np.ndarray  # float64 [2, words]
    pair_layout: SlotLayout
    row_layout: SlotLayout


def iterate(workload: Workload, parameters: Parameters, prior: PriorCounts | None) -> Outcome:
    """Run one pass over the corpus in both directions. Then weigh its t against the prior counts, if any."""
    outcome = _mix(workload, parameters) if parameters.settings.eg_mode == "mix" else _sync(workload, parameters)
    if not prior:
        return outcome
    lexicon = outcome.parameters.lexicon
    lexicon = replace(prior, counts=prior.counts_beside(parameters)).with_t(lexicon, lexicon.tables[0])
    return outcome._replace(parameters=replace(outcome.parameters, lexicon=lexicon))


def _mix(workload: Workload, parameters: Parameters) -> Outcome:
    """Run a pass as one job, and average the shards' parameters.

    Weights only grow, so a shard's t is a share of each old row, plus gains for the pairs of its local table.
    """
    started, table = time.perf_counter(), parameters.lexicon.tables[0]
    shards, totals = workload.shards(min(parameters.settings.shards, workload.corpus.pairs)), _row_totals(parameters)
    traffic = slot_traffic(len(table.index), shards, packed_bytes=15)
    pair_layout = SlotLayout.of_pairs(len(table.index), traffic)
    row_layout = SlotLayout("rows", (totals.size, 1), np.float64)

    # Broadcast: the engine sends this to each executor once.
    job = _MixBroadcast(workload.encoded, parameters, len(shards), totals, pair_layout, row_layout)

    # Gradient steps: each shard trains a copy of the parameters, and divides the result by the number of shards.
    # The steps must follow each other, but where cores would idle, each direction gets a task of its own.
    directions = [(FORWARD,), (REVERSE,)] if workload.task_count() >= 2 * len(shards) else [(FORWARD, REVERSE)]
    blocks = workload.engine.reduce(_train_shard, job, list(itertools.product(shards, directions)), traffic)

    # Reduce: the sums of those results are their means.
    gains, given_up = SlotTotals(pair_layout), SlotTotals(row_layout)
    summary, distortions = receive_summary(blocks, workload.encoded, parameters, pairs=gains, rows=given_up)
    job_seconds = time.perf_counter() - started

    # Update: the driver adds to the gains what is left of each old row.
    left_over = 1 - given_up.counts.reshape(totals.shape) / _FINE_UNIT
    for direction, column in enumerate(_columns(parameters)):
        add_shares(gains.counts[:, direction], 1 / _FINE_UNIT, column, totals[direction], left_over[direction])
    return Outcome(_updated(parameters, gains.room, [d / _FINE_UNIT for d in distortions]), summary, job_seconds)


def _train_shard(job: _MixBroadcast, task: tuple[Task, tuple[int, ...]]) -> Blocks:
    """Run figure 3.3's mini-batches on one shard, in some directions, and yield its part of the mean of t and d."""
    (shard, directions), parameters, settings = task, job.parameters, job.parameters.settings
    assert shard.identity
    summarizer, local_table = Summarizer(job.corpus, parameters), LocalTable(job.corpus, shard, parameters)
    pairs, index = local_table.all_pairs(), local_table.index
    is_first = FORWARD in directions  # of two tasks on one shard, only the first reports its pairs
    columns = {direction: Column.of(index, direction, local_table.t(direction)) for direction in directions}
    weights = {direction: GradientWeights(column, job.row_totals[direction]) for direction, column in columns.items()}
    distortions = [positional["d"] * (each in directions) for each, positional in enumerate(parameters.positional)]
    order = shuffled(settings.seed, parameters.iterations, shard.identity[1], pairs.size)
    ids = [side.ids[0] for side in parameters.lexicon.languages]
    for start in range(0, pairs.size, settings.batch_size):
        mini_batch = pairs.take(order[start : start + settings.batch_size])
        runs = ((run, find_run_slots(index.bitmap, mini_batch, run, *ids)) for run in mini_batch.runs(is_first))
        batches = [each for run in runs for each in batches_with_slots(mini_batch, *run)]
        for direction in directions:
            d, t_gradients = distortions[direction], []
            for batch, slots in batches:
                view = view_of(batch, direction, weights[direction].grid(batch, slots))
                _add_subgradient(parameters.model, view, direction, d, mini_batch.size, summarizer)
                t_gradients.append(CellGradients(batch, slots, view.t))
            weights[direction].step(t_gradients, settings.step_size)  # equation 3.14
            d_gradient = summarizer.position_counts[direction][: mini_batch[1 - direction].lengths.max() + 1]
            step_d(d, d_gradient, settings.step_size)  # equation 3.15
    yield from summarizer.blocks(pairs.size * is_first, [_part_of_mean(d, job.shards) for d in distortions])
    given_up = np.zeros_like(job.row_totals)
    for direction in directions:
        gains, old_shares = weights[direction].result()
        given_up[direction] = 1 - old_shares
        yield from job.pair_layout.blocks(local_table.slots, _part_of_mean(gains, job.shards), direction)
    yield from job.row_layout.nonzero_blocks(_part_of_mean(given_up, job.shards))


def _sync(workload: Workload, parameters: Parameters) -> Outcome:
    """Run a pass as one job for each mini-batch."""
    settings = parameters.settings
    distortions = [direction["d"].copy() for direction in parameters.positional]
    order = shuffled(settings.seed, parameters.iterations, 0, workload.corpus.pairs)
    summaries, job_seconds = [], 0.0
    for start in range(0, len(order), settings.batch_size):
        started, mini_batch = time.perf_counter(), np.sort(order[start : start + settings.batch_size])
        tasks = workload.tasks_on(mini_batch)
        counting = BySlot(parameters, tasks)

        # Broadcast: the engine sends this to each executor once.
        job = workload.encoded, parameters, counting, len(mini_batch)

        # Subgradient: each task sums that of its sentence pairs.
        blocks = workload.engine.reduce(_sum_subgradient, job, tasks, counting.traffic)

        # Reduce: the engine adds the tasks' sums up, and the driver collects ∇t and ∇d.
        t_gradient = counting.new_totals()
        summary, d_gradients = receive_summary(blocks, workload.encoded, parameters, pairs=t_gradient)
        job_seconds += time.perf_counter() - started
        summaries.append(summary)

        # Update: the driver takes the steps of equations 3.14 and 3.15.
        t = t_gradient.room
        for direction, column in enumerate(_columns(parameters)):
            t[:, direction] = stepped(column, _words(parameters), t[:, direction], settings.step_size)
            step_d(distortions[direction], d_gradients[direction], settings.step_size)
        parameters = _updated(parameters, t, distortions)
    total = Summary.total(summaries)._replace(seconds=sum(summary.seconds for summary in summaries))
    return Outcome(parameters, total, job_seconds)


def _sum_subgradient(job: tuple[EncodedCorpus, Parameters, BySlot, int], task: Task) -> Blocks:
    """Yield one task's part of a mini-batch's ∇t and ∇d."""
    corpus, parameters, counting, batch_size = job
    summarizer, counter = Summarizer(corpus, parameters), counting.counter(corpus, task, parameters)
    for _, views in counter.padded_batches():
        for direction, (view, positional) in enumerate(zip(views, parameters.positional, strict=True)):
            _add_subgradient(parameters.model, view, direction, positional["d"], batch_size, summarizer)
        counter.add(views[0].t, views[1].t)
    yield from summarizer.blocks(task.pairs)
    yield from counter.blocks()


def _add_subgradient(
    model: Model, view: View, direction: int, d: np.ndarray, batch_size: int, summarizer: Summarizer
) -> None:
    """Add ∇d and the objective to the summarizer, and leave each cell's part of ∇t in the view."""
    objective = model.subgradient(view, {"d": d}, summarizer.position_counts[direction], batch_size)
    summarizer.add_objective(direction, objective)


def _columns(parameters: Parameters) -> list[Column]:
    table = parameters.lexicon.tables[0]
    return [Column.of(table.index, direction, table.t[:, direction]) for direction in (FORWARD, REVERSE)]


def _words(parameters: Parameters) -> int:
    return max(len(language.vocabulary) for language in parameters.lexicon.languages)


def _row_totals(parameters: Parameters) -> np.ndarray:
    return np.stack([row_totals(column, _words(parameters)) for column in _columns(parameters)])


def shuffled(seed: int, pass_number: int, shard: int, pairs: int) -> np.ndarray:
    """Return a random order of range(pairs) that depends only on the arguments."""
    # The bit generator's raw output is the only part of numpy.random that is promised never to change.
    return np.argsort(np.random.PCG64([seed, pass_number, shard]).random_raw(pairs), kind="stable")


def _part_of_mean(probabilities: np.ndarray, shards: int) -> np.ndarray:
    """Turn contiguous float64 into probabilities / shards in fixed point, in place, and return it as int64."""
    _rounded_up(probabilities.ravel(), _FINE_UNIT / shards, probabilities.ravel().view(np.int64))
    return probabilities.view(np.int64)


@kernel
def _rounded_up(values: np.ndarray, scale: float, fixed: np.ndarray) -> None:
    for at in range(len(values)):
        fixed[at] = np.ceil(values[at] * scale)  # since no step could raise a 0 again


def _updated(parameters: Parameters, t: np.ndarray, distortions: list[np.ndarray]) -> Parameters:
    lexicon = parameters.lexicon
    word_counts = tuple(language.vocabulary.counts for language in lexicon.languages)
    table = with_probabilities(lexicon.tables[0], t, word_counts)
    positional = tuple(old | {"d": d} for old, d in zip(parameters.positional, distortions, strict=True))
    return replace(parameters, lexicon=lexicon.with_word_table(table), positional=positional)
