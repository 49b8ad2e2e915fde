"""One pass of mini-batch exponentiated gradient (Simion 2015, figure 3.3), in either of two ways.

mix:  one job. Each of K shards runs its own mini-batches, and the driver averages the results.
sync: one job for each mini-batch. Executors sum the subgradient, and the driver takes the step.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparkalign.corpus.pairs import Pairs
from sparkalign.kernels.fixed import UNIT
from sparkalign.kernels.jit import kernel
from sparkalign.lexicon.counting import add_by_slot
from sparkalign.lexicon.weights import CellGradients, Weights, stepped, with_probabilities
from sparkalign.models.base import Tables, View
from sparkalign.models.distortion import LEAST_D
from sparkalign.models.power_mean import I2cr
from sparkalign.parameters import Parameters, both_views
from sparkalign.training.blocks import SUMMARY, Summary, collect_slots, fixed_objective, slot_blocks
from sparkalign.training.data import Data, Share, select, share_out
from sparkalign.training.trainer import Outcome, Trainer

_FINE_UNIT = float(1 << 62)  # probabilities are averaged in fixed point too


def shuffled(seed: int, pass_number: int, shard: int, pairs: int) -> np.ndarray:
    # The bit generator's raw output is the only part of numpy.random that is promised never to change.
    return np.argsort(np.random.PCG64([seed, pass_number, shard]).random_raw(pairs), kind="stable")


def iterate(trainer: Trainer, parameters: Parameters) -> Outcome:
    return (_mix if parameters.settings.eg_mode == "mix" else _sync)(trainer, parameters)


class _Subgradient:
    """Collects a task's objective and ∇d as its groups go by."""

    def __init__(self, data: Data, parameters: Parameters) -> None:
        assert isinstance(parameters.model, I2cr)
        self._model, self._started = parameters.model, time.perf_counter()
        self._objectives: tuple[list[np.ndarray], ...] = [], []
        self.d_gradients = data.new_counts(parameters)

    def add(self, views: tuple[View, View], tables: tuple[Tables, ...], batch_size: int) -> None:
        """Leaves each cell's part of ∇t in the views."""
        for view, own, gradient, objectives in zip(views, tables, self.d_gradients, self._objectives, strict=True):
            objectives.append(self._model.subgradient(view, own, gradient, batch_size))

    def summary(self, table_counts: list[np.ndarray], pairs: int) -> tuple[int, Summary]:
        objectives = list(map(fixed_objective, self._objectives))
        return SUMMARY, Summary(table_counts, objectives, pairs, time.perf_counter() - self._started)


@dataclass(frozen=True)
class _Job:
    data: Data
    parameters: Parameters
    divisor: int  # the number of shards, or the size of the mini-batch

    def run_shard(self, task: tuple[int, list[Share]]) -> Iterator[tuple[int, Any]]:
        (shard, shares), parameters, settings = task, self.parameters, self.parameters.settings
        subgradient, words = _Subgradient(self.data, parameters), parameters.lexicon.all_words()
        pairs = Pairs.concatenate([self.data.pairs(share, parameters) for share in shares])
        weights, tables = (
            Weights(parameters.lexicon.tables[0]),
            tuple({"d": own["d"].copy()} for own in parameters.tables),
        )
        order = shuffled(settings.seed, len(parameters.history), shard, pairs.size)
        for start in range(0, pairs.size, settings.batch_size):
            batch = pairs.take(order[start : start + settings.batch_size])
            gradients = []
            for group in batch.groups():
                slots = parameters.lexicon.slots(group, words)
                grids = weights.grids(group, slots)
                subgradient.add(both_views(group, group.left, group.right, *grids), tables, batch.size)
                gradients.append(CellGradients(group, slots, *grids))
            weights.step(gradients, settings.step_size)
            for own, gradient, generated in zip(tables, subgradient.d_gradients, batch[::-1], strict=True):
                _step_d(own["d"], gradient[: generated.lengths.max() + 1], settings.step_size)
        summary = subgradient.summary([self._fine(own["d"]) for own in tables], pairs.size)
        yield from slot_blocks(self._fine(weights.probabilities()))
        yield summary

    def _fine(self, probabilities: np.ndarray) -> np.ndarray:
        return (probabilities * (_FINE_UNIT / self.divisor)).astype(np.int64)

    def run_batch(self, shares: list[Share]) -> Iterator[tuple[int, Any]]:
        parameters, words = self.parameters, self.parameters.lexicon.all_words()
        subgradient = _Subgradient(self.data, parameters)
        gradient = np.zeros((len(parameters.lexicon.tables[0].t), 2), np.int64)
        for group, slots in self.data.groups(shares, parameters, words):
            views = parameters.training_views(group, words, slots)
            subgradient.add(views, parameters.tables, self.divisor)
            add_by_slot(gradient, slots, views[0].t, views[1].t)
        summary = subgradient.summary(subgradient.d_gradients, sum(len(share.rows) for share in shares))
        yield from slot_blocks(gradient[:-1])
        yield summary


def _mix(trainer: Trainer, parameters: Parameters) -> Outcome:
    started, pairs = time.perf_counter(), trainer.corpus.pairs
    shards, slots = min(parameters.settings.shards, pairs), len(parameters.lexicon.tables[0].index)
    tasks = [(k, select(trainer.corpus, range(pairs * k // shards, pairs * (k + 1) // shards))) for k in range(shards)]
    blocks = trainer.engine.reduce(_Job.run_shard, _Job(trainer.data, parameters, shards), tasks, 14 * slots)
    t, summary = collect_slots(blocks, slots)
    job_seconds = time.perf_counter() - started
    return Outcome(
        _updated(parameters, t / _FINE_UNIT, [d / _FINE_UNIT for d in summary.table_counts]), summary, job_seconds
    )


def _sync(trainer: Trainer, parameters: Parameters) -> Outcome:
    settings, table = parameters.settings, parameters.lexicon.tables[0]
    d_tables = [own["d"].copy() for own in parameters.tables]
    order = shuffled(settings.seed, len(parameters.history), 0, trainer.corpus.pairs)
    total, job_seconds, kernel_seconds = None, 0.0, 0.0
    for start in range(0, len(order), settings.batch_size):
        started, batch = time.perf_counter(), np.sort(order[start : start + settings.batch_size])
        tasks = share_out(select(trainer.corpus, batch), trainer.engine.parallelism)
        blocks = trainer.engine.reduce(
            _Job.run_batch, _Job(trainer.data, parameters, len(batch)), tasks, 8 * len(table.t)
        )
        gradient, summary = collect_slots(blocks, len(table.index))
        job_seconds, kernel_seconds = job_seconds + time.perf_counter() - started, kernel_seconds + summary.seconds
        t = stepped(parameters.lexicon.tables[0], gradient, settings.step_size)
        for d, d_gradient in zip(d_tables, summary.table_counts, strict=True):
            _step_d(d, d_gradient, settings.step_size)
        parameters = _updated(parameters, t, d_tables)
        total = total.merged(summary) if total else summary
    assert total
    return Outcome(parameters, total._replace(seconds=kernel_seconds), job_seconds)


def _updated(parameters: Parameters, t: np.ndarray, d_tables: list[np.ndarray]) -> Parameters:
    lexicon = parameters.lexicon
    table = with_probabilities(lexicon.tables[0], t, tuple(side.vocabulary.counts for side in lexicon.sides))
    tables = tuple(own | {"d": d} for own, d in zip(parameters.tables, d_tables, strict=True))
    return replace(parameters, lexicon=lexicon.with_word_table(table), tables=tables)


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
