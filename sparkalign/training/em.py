"""One EM iteration: executors sum expected counts, the driver normalizes them."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparkalign.kernels.fixed import UNIT
from sparkalign.lexicon.counting import KeyCounter, add_by_slot, merge_sorted
from sparkalign.lexicon.index import PairIndex
from sparkalign.lexicon.table import Table
from sparkalign.models.grid_math import agree
from sparkalign.parameters import Parameters
from sparkalign.training.blocks import (
    SUMMARY,
    Summary,
    collect_keys,
    collect_slots,
    fixed_objective,
    key_blocks,
    slot_blocks,
)
from sparkalign.training.data import Data, Share
from sparkalign.training.memory import counted_pairs
from sparkalign.training.plan import Step
from sparkalign.training.trainer import Outcome, Trainer


@dataclass(frozen=True)
class _Expectation:
    data: Data
    parameters: Parameters
    agreement: bool
    expected_pairs: int

    def run(self, shares: list[Share]) -> Iterator[tuple[int, Any]]:
        started, parameters = time.perf_counter(), self.parameters
        model, settings, lexicon = parameters.model, parameters.settings, parameters.lexicon
        words, by_key = lexicon.all_words(), KeyCounter()
        by_slot = np.zeros((0 if settings.prunes else len(lexicon.tables[0].index) + 1, 2), np.int64)
        table_counts = self.data.new_counts(parameters)
        objectives: tuple[list[np.ndarray], ...] = [], []
        for group, slots in self.data.groups(shares, parameters, words):
            directions = list(
                zip(parameters.training_views(group, words, slots), parameters.tables, table_counts, strict=True)
            )
            (forward, forward_objective), (reverse, reverse_objective) = (model.expect(*d) for d in directions)
            objectives[0].append(forward_objective)
            objectives[1].append(reverse_objective)
            if self.agreement:
                agree(forward, reverse, settings.null_remainder)
            for (view, tables, counts), posteriors in zip(directions, (forward, reverse), strict=True):
                model.count(view, posteriors, tables, counts)
            if settings.prunes:
                by_key.add_group(group, forward, reverse, settings.prune)
            else:
                add_by_slot(by_slot, slots, forward, reverse)
        if settings.prunes:
            blocks: Any = key_blocks(*by_key.sorted(), lexicon.sides[0].vocabulary.counts, self.expected_pairs)
        else:
            blocks = slot_blocks(by_slot[:-1])
        pairs, seconds = sum(len(share.rows) for share in shares), time.perf_counter() - started
        yield from blocks
        yield SUMMARY, Summary(table_counts, list(map(fixed_objective, objectives)), pairs, seconds)


def iterate(trainer: Trainer, parameters: Parameters, step: Step, earlier: Table | None) -> Outcome:
    """`earlier` is the word table of a model that is being continued; its counts stay in."""
    started, settings, lexicon = time.perf_counter(), parameters.settings, parameters.lexicon
    tasks, index = trainer.tasks(settings.sample * step.sampled), lexicon.tables[0].index
    cells = sum(share.cells for task in tasks for share in task)
    expected = counted_pairs(cells, step.agreement and len(index) > 0) if settings.prunes else len(index)
    job = _Expectation(trainer.data, parameters, step.agreement, expected)
    blocks = trainer.engine.reduce(_Expectation.run, job, tasks, expected * (16 if settings.prunes else 8))
    if settings.prunes:
        keys, counts, summary = collect_keys(blocks)
    else:
        counts, summary = collect_slots(blocks, len(index))
    job_seconds = time.perf_counter() - started

    if settings.prunes:
        if earlier:
            keys, counts = merge_sorted(
                keys, counts, earlier.index.keys(), _fixed_counts(earlier, settings.leave_one_out)
            )
        index = PairIndex.from_keys(keys, len(lexicon.sides[0].vocabulary))
    elif earlier:
        counts[np.searchsorted(index.keys(), earlier.index.keys())] += _fixed_counts(earlier, 0)[:, :2]
    tables = tuple(
        tables | parameters.model.maximize(tables, table_counts, step.iteration)
        for tables, table_counts in zip(parameters.tables, summary.table_counts, strict=True)
    )
    lexicon = parameters.model.estimate_lexicon(lexicon, index, counts)
    return Outcome(replace(parameters, lexicon=lexicon, tables=tables), summary, job_seconds)


def _fixed_counts(table: Table, leave_out: float) -> np.ndarray:
    """The three columns that would give this table again."""
    counts = table.counts()
    left_out = 0 if table.kept is None or not leave_out else (1 - table.kept.astype(np.float64)) / leave_out
    return (np.column_stack([counts, left_out * counts.sum(axis=1) ** 2]) * UNIT).astype(np.int64)
