"""Counting in a full table, which has a slot for every word pair that occurs together."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.engine.interface import Blocks, Traffic
from sparkalign.model.alignment import MODELS
from sparkalign.model.alignment.model import View
from sparkalign.model.lexicon.counting import add_by_slot
from sparkalign.model.lexicon.table import PairCounts
from sparkalign.model.parameters import Parameters
from sparkalign.training.counting.full_table import dice, full_lexicon, slot_traffic
from sparkalign.training.counting.interface import Counter, Counting, Need, counted_pairs
from sparkalign.training.encoded_corpus import EncodedCorpus
from sparkalign.training.local_table import LocalTable
from sparkalign.training.packed_counts import SlotLayout, SlotTotals
from sparkalign.training.partitions import Task
from sparkalign.training.plan import Plan, Step, uses_gradient
from sparkalign.training.warm_start import PriorCounts
from sparkalign.training.workload import Workload


class SlotCounter(Counter):
    def __init__(self, local_table: LocalTable, layout: SlotLayout) -> None:
        self._local_table, self._layout = local_table, layout
        self._counts: np.ndarray | None = None

    def padded_batches(self) -> Iterator[tuple[PaddedBatch, tuple[View, View]]]:
        parameters = self._local_table.parameters
        for group, slots in self._local_table.padded_batches():
            self._slots = slots
            yield group, parameters.full_table_views(group, slots)

    def add(self, forward: np.ndarray, reverse: np.ndarray) -> None:
        if self._counts is None:
            self._counts = self._local_table.new_counts()
        add_by_slot(self._counts, self._slots, forward, reverse)

    def sent(self) -> Blocks:
        counts, self._counts = self._counts, None
        return iter(()) if counts is None else self._layout.blocks(self._local_table.slots, counts[:-1])


class BySlot(Counting):
    def __init__(self, parameters: Parameters, step: Step, tasks: Sequence[Task]) -> None:
        slots = len(parameters.lexicon.tables[0].index)
        self.traffic: Traffic = slot_traffic(slots, tasks)
        self._layout = SlotLayout.of_pairs(slots, self.traffic)

    @classmethod
    def need(cls, workload: Workload, plan: Plan) -> Need:
        cells, by_gradient = workload.corpus.cells, any(uses_gradient(step.model) for step in plan.steps)
        pairs, core = counted_pairs(cells), 50 * counted_pairs(cells // workload.task_count())
        if by_gradient and plan.settings.eg_mode == "mix":
            core = max(core, 84 * counted_pairs(cells // plan.settings.shards))
        remedy = (
            "start on a sample and bound the table (a --schedule of two stages, --sample, --agreement, --max-pairs), "
            "use the default recipe"
        )
        return Need(pairs, (72 if by_gradient else 40) * pairs, 12 * pairs, core, remedy)

    @classmethod
    def prepared(cls, workload: Workload, plan: Plan, parameters: Parameters, prior: PriorCounts | None) -> Parameters:
        parameters = replace(parameters, lexicon=full_lexicon(workload, parameters, prior))
        if any(MODELS[step.model](plan.settings).needs_dice for step in plan.steps):
            lexicon, found = parameters.lexicon, dice(workload, parameters)
            return replace(
                parameters, lexicon=replace(lexicon, dice=prior.with_dice(lexicon, found) if prior else found)
            )
        return parameters

    @classmethod
    def constants(cls, parameters: Parameters) -> list[Any]:
        lexicon = parameters.lexicon
        return [*lexicon.languages, lexicon.tables[0].index, *([] if lexicon.dice is None else [lexicon.dice])]

    def counter(self, corpus: EncodedCorpus, task: Task, parameters: Parameters) -> Counter:
        return SlotCounter(LocalTable(corpus, task, parameters), self._layout)

    def receiver(self) -> SlotTotals:
        return SlotTotals(self._layout)

    def pair_counts(self, receiver: SlotTotals, parameters: Parameters) -> PairCounts:
        return PairCounts(parameters.lexicon.tables[0].index, receiver.counts, prunable=False)
