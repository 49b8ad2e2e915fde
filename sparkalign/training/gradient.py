"""One pass of mini-batch exponentiated gradient (Simion 2015, figure 3.3), in either of two ways.

mix:  one job. Each of K shards runs its own mini-batches, and the driver averages the results.
sync: one job for each mini-batch. Executors sum the subgradient, and the driver takes the step.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from sparkalign.corpus.pairs import Pairs
from sparkalign.engine.interface import Blocks
from sparkalign.kernels.fixed import UNIT
from sparkalign.kernels.jit import kernel
from sparkalign.model.alignment.distortion import LEAST_D
from sparkalign.model.alignment.model import Positional, View
from sparkalign.model.alignment.power_mean import I2cr
from sparkalign.model.lexicon.gradient_weights import (
    CellGradients,
    GradientWeights,
    add_shares,
    row_totals,
    stepped,
    with_probabilities,
)
from sparkalign.model.parameters import Parameters, both_views
from sparkalign.training.counting.by_slot import SlotCounter
from sparkalign.training.counting.full_table import slot_traffic
from sparkalign.training.encoded_corpus import EncodedCorpus
from sparkalign.training.local_table import LocalTable
from sparkalign.training.packed_counts import SlotLayout, SlotTotals
from sparkalign.training.partitions import Task
from sparkalign.training.summary import Outcome, Summarizer, Summary, count_shapes, receive_summary
from sparkalign.training.warm_start import PriorCounts
from sparkalign.training.workload import Workload

_FINE_UNIT = float(1 << 62)  # probabilities are averaged in fixed point too


def shuffled(seed: int, pass_number: int, shard: int, pairs: int) -> np.ndarray:
    # The bit generator's raw output is the only part of numpy.random that is promised never to change.
    return np.argsort(np.random.PCG64([seed, pass_number, shard]).random_raw(pairs), kind="stable")


def iterate(workload: Workload, parameters: Parameters, prior: PriorCounts | None) -> Outcome:
    outcome = (_mix if parameters.settings.eg_mode == "mix" else _sync)(workload, parameters)
    if not prior:
        return outcome
    lexicon = outcome.parameters.lexicon
    lexicon = replace(prior, counts=prior.counts_beside(parameters)).with_t(lexicon, lexicon.tables[0])
    return outcome._replace(parameters=replace(outcome.parameters, lexicon=lexicon))


@dataclass(frozen=True)
class _Job:
    corpus: EncodedCorpus
    parameters: Parameters
    layout: SlotLayout
    count_shapes: list[tuple[int, ...]]

    def add_subgradient(
        self, summarizer: Summarizer, views: tuple[View, View], positional: tuple[Positional, ...], batch_size: int
    ) -> None:
        """Adds ∇d and the objective to the summarizer, and leaves each cell's part of ∇t in the views."""
        model = self.parameters.model
        assert isinstance(model, I2cr)
        for direction, (view, own, gradient) in enumerate(
            zip(views, positional, summarizer.position_counts, strict=True)
        ):
            summarizer.add_objective(direction, model.subgradient(view, own, gradient, batch_size))


@dataclass(frozen=True)
class _Mixing(_Job):
    """Weights only grow, so a shard's result is a share of each old row, plus gains for the pairs that it touched."""

    shards: int
    row_totals: np.ndarray  # float64 [2, words]

    @property
    def row_layout(self) -> SlotLayout:
        return SlotLayout("rows", (self.row_totals.size, 1), np.float64)

    def run(self, task: Task) -> Blocks:
        assert task.identity
        summarizer, local_table = Summarizer(self.count_shapes), LocalTable(self.corpus, task, self.parameters)
        lexicon, settings = local_table.parameters.lexicon, self.parameters.settings
        pairs = Pairs.concatenate([self.corpus.pairs(share, self.parameters) for share in task.shares])
        weights = GradientWeights(lexicon.tables[0], self.row_totals)
        positional = tuple({"d": own["d"].copy()} for own in self.parameters.positional)
        order = shuffled(settings.seed, self.parameters.iterations, task.identity[1], pairs.size)
        for start in range(0, pairs.size, settings.batch_size):
            batch = pairs.take(order[start : start + settings.batch_size])
            gradients = []
            for group in batch.padded_batches():
                slots = lexicon.slots(group, lexicon.all_words)
                grids = weights.grids(group, slots)
                self.add_subgradient(
                    summarizer, both_views(group, group.left, group.right, *grids), positional, batch.size
                )
                gradients.append(CellGradients(group, slots, *grids))
            weights.step(gradients, settings.step_size)
            for own, gradient, generated in zip(positional, summarizer.position_counts, batch[::-1], strict=True):
                _step_d(own["d"], gradient[: generated.lengths.max() + 1], settings.step_size)
        yield from summarizer.blocks(pairs.size, [self._fine(own["d"]) for own in positional])
        gains, old_shares = weights.result()
        yield from self.layout.blocks(local_table.slots, self._fine(gains))
        yield from self.row_layout.nonzero_blocks(self._fine(1 - old_shares))

    def _fine(self, probabilities: np.ndarray) -> np.ndarray:
        """Rounded up, as counts are: a step multiplies, so a probability of 0 could not grow again."""
        scaled = probabilities * (_FINE_UNIT / self.shards)
        return np.ceil(scaled, out=scaled).astype(np.int64)


def _mix(workload: Workload, parameters: Parameters) -> Outcome:
    started, table = time.perf_counter(), parameters.lexicon.tables[0]
    tasks = workload.shards(min(parameters.settings.shards, workload.corpus.pairs))
    traffic, shapes = slot_traffic(len(table.index), tasks, 15), count_shapes(parameters, workload.corpus.longest)
    layout = SlotLayout.of_pairs(len(table.index), traffic)
    job = _Mixing(workload.encoded, parameters, layout, shapes, len(tasks), row_totals(table))
    gains, given_up = SlotTotals(layout), SlotTotals(job.row_layout)
    blocks = workload.engine.reduce(_Mixing.run, job, tasks, traffic)
    summary, distortions = receive_summary(blocks, shapes, pairs=gains, rows=given_up)
    job_seconds = time.perf_counter() - started
    t = gains.counts.astype(np.float64) / _FINE_UNIT
    add_shares(t, table, job.row_totals, 1 - given_up.counts.reshape(job.row_totals.shape) / _FINE_UNIT)
    return Outcome(_updated(parameters, t, [d / _FINE_UNIT for d in distortions]), summary, job_seconds)


@dataclass(frozen=True)
class _MiniBatch(_Job):
    size: int

    def run(self, task: Task) -> Blocks:
        summarizer = Summarizer(self.count_shapes)
        counter = SlotCounter(LocalTable(self.corpus, task, self.parameters), self.layout)
        for _, views in counter.padded_batches():
            self.add_subgradient(summarizer, views, self.parameters.positional, self.size)
            counter.add(views[0].t, views[1].t)
        yield from summarizer.blocks(task.pairs)
        yield from counter.sent()


def _sync(workload: Workload, parameters: Parameters) -> Outcome:
    settings, slots = parameters.settings, len(parameters.lexicon.tables[0].index)
    distortions, shapes = (
        [own["d"].copy() for own in parameters.positional],
        count_shapes(parameters, workload.corpus.longest),
    )
    order = shuffled(settings.seed, parameters.iterations, 0, workload.corpus.pairs)
    summaries, job_seconds = [], 0.0
    for start in range(0, len(order), settings.batch_size):
        started, batch = time.perf_counter(), np.sort(order[start : start + settings.batch_size])
        tasks = workload.tasks_on(batch)
        traffic = slot_traffic(slots, tasks)
        job = _MiniBatch(workload.encoded, parameters, SlotLayout.of_pairs(slots, traffic), shapes, len(batch))
        gradient, blocks = SlotTotals(job.layout), workload.engine.reduce(_MiniBatch.run, job, tasks, traffic)
        summary, d_gradients = receive_summary(blocks, shapes, pairs=gradient)
        job_seconds += time.perf_counter() - started
        t = stepped(parameters.lexicon.tables[0], gradient.counts, settings.step_size)
        for d, d_gradient in zip(distortions, d_gradients, strict=True):
            _step_d(d, d_gradient, settings.step_size)
        parameters = _updated(parameters, t, distortions)
        summaries.append(summary)
    total = Summary.total(summaries)._replace(seconds=sum(summary.seconds for summary in summaries))
    return Outcome(parameters, total, job_seconds)


def _updated(parameters: Parameters, t: np.ndarray, distortions: list[np.ndarray]) -> Parameters:
    lexicon = parameters.lexicon
    table = with_probabilities(
        lexicon.tables[0], t, tuple(language.vocabulary.counts for language in lexicon.languages)
    )
    positional = tuple(own | {"d": d} for own, d in zip(parameters.positional, distortions, strict=True))
    return replace(parameters, lexicon=lexicon.with_word_table(table), positional=positional)


@kernel
def _step_d(d: np.ndarray, gradient: np.ndarray, step_size: float) -> None:
    """Equation 3.15 on d [M + 1, L + 1], in place, for the rows that the fixed-point gradient has; clears it."""
    for j in range(1, len(gradient)):
        steepest, total = gradient[j].max(), 0.0
        unmoved = np.exp(-step_size * steepest / UNIT)
        for i in range(d.shape[1]):
            factor = np.exp(step_size * (gradient[j, i] - steepest) / UNIT) if gradient[j, i] else unmoved
            d[j, i] = max(d[j, i], LEAST_D) * factor
            gradient[j, i] = 0
            total += d[j, i]
        for i in range(d.shape[1]):
            d[j, i] /= total
