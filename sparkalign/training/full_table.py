"""The full table, which has a slot for every word pair that occurs together.

These are the jobs that set it up: they find the word pairs, which task reads each, and their Dice coefficients.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sparkalign.engine.interface import Blocks, Traffic, described
from sparkalign.kernels.fixed import UNIT
from sparkalign.kernels.jit import kernel
from sparkalign.model.lexicon.counting import add_by_slot
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.model.lexicon.lexicon import Lexicon
from sparkalign.model.lexicon.table import Table
from sparkalign.model.parameters import Parameters
from sparkalign.training.encoded_corpus import EncodedCorpus, Task
from sparkalign.training.local_table import LocalTable
from sparkalign.training.packed_counts import KeyLayout, KeyTotals, SlotLayout, SlotTotals, receive
from sparkalign.training.table_split import MOST_READERS, ReaderBlock, TableSplit
from sparkalign.training.warm_start import PriorCounts
from sparkalign.training.workload import Workload, estimated_word_pairs

_LEAST_SPLIT_SLOTS = 1 << 22  # the broadcast of a smaller table takes no longer than its calls


def slot_traffic(slots: int, tasks: Sequence[Task], packed_bytes: int = 9) -> Traffic:
    """Estimate the bytes of two counts for each local slot. A task's word pairs grow as its cells to the power 0.6."""
    cells = max(sum(task.cells for task in tasks), 1)
    local_slots = sum(min(slots * (task.cells / cells) ** 0.6, 4 * task.cells) for task in tasks)
    return Traffic(int(packed_bytes * local_slots), 8 * slots)


def cooccurring_pairs(workload: Workload, tasks: Sequence[Task], parameters: Parameters) -> PairIndex:
    """Find the word pairs that occur together in the tasks' sentences."""
    left = parameters.lexicon.languages[0].vocabulary
    expected, totals = estimated_word_pairs(sum(task.cells for task in tasks)), KeyTotals()
    traffic = Traffic(2 * sum(estimated_word_pairs(task.cells) for task in tasks), 2 * expected)
    job = workload.encoded, parameters.without_probabilities(), KeyLayout.of(left.counts, expected, traffic)
    receive(workload.engine.reduce(_find_pairs, job, tasks, traffic), pairs=totals)
    return totals.index(len(left))


def full_lexicon(workload: Workload, parameters: Parameters, prior: PriorCounts | None) -> Lexicon:
    """Return the starting lexicon over all word pairs that occur together, and those that have prior counts."""
    lexicon, index = parameters.lexicon, cooccurring_pairs(workload, workload.tasks(), parameters)
    table = Table.uniform(index, len(lexicon.languages[1].vocabulary), workload.engine.driver_threads)
    if prior:
        return prior.with_t(lexicon, table)
    flat = parameters.model.flat_start
    return lexicon.with_word_table(replace(table, t=(table.t > 0) * np.float32(1e-3)) if flat else table)


def _find_pairs(job: tuple[EncodedCorpus, Parameters, KeyLayout], task: Task) -> Blocks:
    corpus, parameters, layout = job
    return layout.index_blocks(LocalTable(corpus, task, parameters).find_index())


def table_split(workload: Workload, parameters: Parameters, tasks: Sequence[Task]) -> TableSplit | None:
    """Return which of these tasks reads each slot, or None if the whole table should be broadcast.

    Finding out takes a job, once for each way in which the corpus is cut.
    """
    index, identity = parameters.lexicon.tables[0].index, tasks[0].identity
    if workload.engine.is_local or len(index) < _LEAST_SPLIT_SLOTS or not (identity and 1 < len(tasks) < MOST_READERS):
        return None
    if not workload.split or workload.split[:2] != (index, identity):
        traffic = Traffic(slot_traffic(len(index), tasks, packed_bytes=2).sent, 2 * len(index))
        layout = SlotLayout.of_pairs(len(index), traffic)._replace(shape=(len(index), 1), dtype=np.uint16)
        job, readers = (workload.encoded, parameters.without_probabilities(), layout), SlotTotals(layout)
        with described("find the word pairs that only one task reads"):
            receive(workload.engine.reduce(_list_slots, job, tasks, traffic), pairs=readers)
        workload.split = index, identity, TableSplit(readers.counts.ravel(), len(tasks))
    return workload.split[2]


def _list_slots(job: tuple[EncodedCorpus, Parameters, SlotLayout], task: Task) -> Blocks:
    assert task.identity
    corpus, parameters, layout = job
    slots = LocalTable(corpus, task, parameters).slots
    for label, block in layout.blocks(slots, np.empty((len(slots), 0), np.int64)):
        yield label, ReaderBlock(task.identity[1], block)


def dice(workload: Workload, parameters: Parameters) -> np.ndarray:
    """Return each slot's 2 c(e, f) / (c(e) + c(f)) over sentence pairs (Simion 2015, 4.6.2). NULL is in all of them."""
    index, tasks = parameters.lexicon.tables[0].index, workload.tasks()
    traffic = slot_traffic(len(index), tasks)
    layout = SlotLayout.of_pairs(len(index), traffic)
    job, totals = (workload.encoded, parameters.without_probabilities(), layout), SlotTotals(layout)
    receive(workload.engine.reduce(_count_sentences, job, tasks, traffic), pairs=totals)
    together, left = totals.counts[:, 0].astype(np.float64) / UNIT, index.left()
    of_left = np.bincount(left, together * (index.right == 0))
    of_right = np.bincount(index.right, together * (left == 0))
    return np.append(2 * together / np.maximum(of_left[left] + of_right[index.right], 1), 0).astype(np.float32)


def _count_sentences(job: tuple[EncodedCorpus, Parameters, SlotLayout], task: Task) -> Blocks:
    corpus, parameters, layout = job
    local_table = LocalTable(corpus, task, parameters)
    _, counts = local_table.new_records()
    for batch, slots in local_table.padded_batches():
        left, right = (_first_occurrences(side)[:, : batch.lanes] for side in (batch.left, batch.right))
        add_by_slot(counts, slots, right[:, None] * left, np.zeros(slots.shape, np.float32))
    return layout.blocks(local_table.slots, counts[:-1])


@kernel
def _first_occurrences(sentences: np.ndarray) -> np.ndarray:
    """Return float32 [positions, WIDTH]: 1, or 0 where the word has occurred earlier in its sentence."""
    first = np.ones(sentences.shape, np.float32)
    for position in range(len(sentences)):
        for before in range(position):
            for lane in range(sentences.shape[1]):
                first[position, lane] *= sentences[before, lane] != sentences[position, lane]
    return first
