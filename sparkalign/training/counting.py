"""The two ways in which the E-step counts word pairs.

A full table has a slot for every word pair that occurs together, and is counted by slot. A pruned table holds only the
pairs that earn counts, and other ones at each iteration, so it is counted by key, in a hash table.

Each way has a plan, which the driver makes and broadcasts, and a counter, of which each task has one.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sparkalign.corpus.pairs import BatchRun, PaddedBatch, Pairs
from sparkalign.engine.interface import Blocks, Traffic
from sparkalign.model.alignment.model import View
from sparkalign.model.lexicon.counting import KeyCounts, add_by_slot
from sparkalign.model.lexicon.table import PairCounts
from sparkalign.model.parameters import Parameters
from sparkalign.training.encoded_corpus import EncodedCorpus, Task
from sparkalign.training.full_table import slot_traffic
from sparkalign.training.fused_e_step import FusedStep, count_by_key, count_by_slot
from sparkalign.training.local_table import LocalTable
from sparkalign.training.packed_counts import KeyLayout, KeyTotals, SlotLayout, SlotTotals
from sparkalign.training.plan import Step
from sparkalign.training.table_split import TableSplit, TaskT
from sparkalign.training.workload import estimated_word_pairs

_PAIR_BYTES = 15  # a packed key and three counts


class SlotCounter:
    """One task's counts for the slots of its local table."""

    def __init__(self, local_table: LocalTable, layout: SlotLayout) -> None:
        self._local_table, self._layout = local_table, layout
        self._t, self._counts = local_table.new_records()
        self._parameters = local_table.parameters(self._t)
        self.words = 0  # counted since it was last cleared

    def padded_batches(self) -> Iterator[tuple[PaddedBatch, tuple[View, View]]]:
        """Yield each of the task's batches with its forward and reverse views, whose t is gathered by slot."""
        for batch, slots in self._local_table.padded_batches():
            self._slots = slots
            yield batch, self._parameters.full_table_views(batch, slots)

    def add(self, forward: np.ndarray, reverse: np.ndarray) -> None:
        """Add the link weights of the batch that was yielded last."""
        add_by_slot(self._counts, self._slots, forward, reverse)

    def runs(self) -> Iterator[tuple[Pairs, BatchRun]]:
        """Yield each of the task's runs of batches, with the pairs that it is a run of."""
        for pairs, run, slots in self._local_table.runs():
            self._slots = slots
            yield pairs, run

    def count_run(self, pairs: Pairs, run: BatchRun, step: FusedStep) -> np.ndarray:
        """Take the E-step on the run that was yielded last, and return the objectives [2, pairs]."""
        return count_by_slot(pairs, run.rows, self._slots, self._t, self._counts, step)

    def blocks(self) -> Blocks:
        """Return the counts as packed blocks."""
        return self._layout.blocks(self._local_table.slots, self._counts[:-1])

    def clear(self) -> None:
        """Start again from 0."""
        self._counts[:], self.words = 0, 0


class BySlot:
    """The plan for counting one E-step in a full table."""

    def __init__(self, parameters: Parameters, tasks: Sequence[Task], split: TableSplit | None = None) -> None:
        self.is_fused = bool(parameters.model.fused_loop) and not parameters.backs_off
        slots, self._is_common = len(parameters.lexicon.tables[0].index), split.is_common if split else None
        self.traffic = slot_traffic(slots, tasks)
        self.layout = SlotLayout.of_pairs(slots, self.traffic)

    def local_table(self, corpus: EncodedCorpus, task: Task, parameters: Parameters) -> LocalTable:
        """Return the task's part of the table."""
        if self._is_common is None or task.own_t is None:
            return LocalTable(corpus, task, parameters)
        return LocalTable(corpus, task, parameters, TaskT(parameters.lexicon.tables[0].t, self._is_common, task.own_t))

    def counter(self, corpus: EncodedCorpus, task: Task, parameters: Parameters) -> SlotCounter:
        """Return an empty counter over the task's local table."""
        return SlotCounter(self.local_table(corpus, task, parameters), self.layout)

    def new_totals(self) -> SlotTotals:
        """Return the driver's receiver for the summed blocks."""
        return SlotTotals(self.layout)

    def pair_counts(self, totals: SlotTotals, parameters: Parameters) -> PairCounts:
        """Return the totals as the M-step takes them, under the table's own index."""
        return PairCounts(parameters.lexicon.tables[0].index, totals.counts, prunable=False, room=totals.room)


class KeyCounter:
    """One task's counts for the word pairs whose links pass the --prune beam."""

    def __init__(
        self, corpus: EncodedCorpus, task: Task, parameters: Parameters, layout: KeyLayout, expected_pairs: int
    ) -> None:
        self._corpus, self._task, self._parameters, self._layout = corpus, task, parameters, layout
        self._counts = KeyCounts(expected_pairs)
        self.words = 0  # counted since it was last cleared

    def _read(self) -> Iterator[Pairs]:
        self._parameters.share_bitmaps()
        return self._corpus.read(self._task, self._parameters)

    def padded_batches(self) -> Iterator[tuple[PaddedBatch, tuple[View, View]]]:
        """Yield each of the task's batches with its forward and reverse views, whose t includes the back-off."""
        for pairs in self._read():
            for batch in pairs.padded_batches():
                self._batch = batch
                yield batch, self._parameters.training_views(batch)

    def add(self, forward: np.ndarray, reverse: np.ndarray) -> None:
        """Add the link weights of the batch that was yielded last."""
        self._counts.add_batch(self._batch, forward, reverse, self._parameters.settings.prune)

    def runs(self) -> Iterator[tuple[Pairs, BatchRun]]:
        """Yield each of the task's runs of batches, with the pairs that it is a run of."""
        return ((pairs, run) for pairs in self._read() for run in pairs.runs())

    def count_run(self, pairs: Pairs, run: BatchRun, step: FusedStep) -> np.ndarray:
        """Take the E-step on the run that was yielded last, and return the objectives [2, pairs]."""
        lexicon, beam = self._parameters.lexicon, float(self._parameters.settings.prune)
        entries, objectives = count_by_key(pairs, run.rows, lexicon.lookup(lexicon.all_words), beam, step)
        self._counts.add(entries)
        return objectives

    def blocks(self) -> Blocks:
        """Return the counts as packed blocks."""
        keys_and_counts = self._counts.sorted()
        self.clear()  # before the blocks take their own memory
        return self._layout.blocks(*keys_and_counts)

    def clear(self) -> None:
        """Start again from 0."""
        self._counts, self.words = KeyCounts(), 0


class ByKey:
    """The plan for counting one E-step of a pruned table."""

    def __init__(self, parameters: Parameters, step: Step, tasks: Sequence[Task]) -> None:
        lexicon, self.is_fused = parameters.lexicon, bool(parameters.model.fused_loop)
        self._linked_only = step.agreement and parameters.settings.prune > 0 and len(lexicon.tables[0].index) > 0
        pairs = estimated_word_pairs(sum(task.cells for task in tasks), self._linked_only)
        sent = sum(estimated_word_pairs(task.cells, self._linked_only) for task in tasks)
        self.traffic = Traffic(_PAIR_BYTES * sent, _PAIR_BYTES * pairs)
        self._layout = KeyLayout.of(lexicon.languages[0].vocabulary.counts, pairs, self.traffic)

    def counter(self, corpus: EncodedCorpus, task: Task, parameters: Parameters) -> KeyCounter:
        """Return an empty counter with room for the word pairs that the task is likely to count."""
        expected_pairs = estimated_word_pairs(task.cells, self._linked_only) * 4 // 5  # it errs on the high side
        return KeyCounter(corpus, task, parameters, self._layout, expected_pairs)

    def new_totals(self) -> KeyTotals:
        """Return the driver's receiver for the summed blocks."""
        return KeyTotals()

    def pair_counts(self, totals: KeyTotals, parameters: Parameters) -> PairCounts:
        """Return the totals as the M-step takes them, under a new index of the pairs that got a count."""
        index = totals.index(len(parameters.lexicon.languages[0].vocabulary))
        return PairCounts(index, totals.counts(columns=3), prunable=True)
