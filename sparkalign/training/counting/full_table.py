"""The jobs that set up a full table: find the word pairs that occur together, and their Dice coefficients."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sparkalign.engine.interface import Blocks, Traffic
from sparkalign.kernels.fixed import UNIT
from sparkalign.kernels.jit import kernel
from sparkalign.model.lexicon.counting import add_by_slot
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.model.lexicon.lexicon import Lexicon
from sparkalign.model.lexicon.table import Table
from sparkalign.model.parameters import Parameters
from sparkalign.training.counting.interface import counted_pairs
from sparkalign.training.encoded_corpus import EncodedCorpus
from sparkalign.training.local_table import LocalTable
from sparkalign.training.packed_counts import KeyLayout, KeyTotals, SlotLayout, SlotTotals, receive
from sparkalign.training.partitions import Task
from sparkalign.training.warm_start import PriorCounts
from sparkalign.training.workload import Workload


def slot_traffic(slots: int, tasks: Sequence[Task], packed_bytes: int = 9) -> Traffic:
    """Of two counts for each slot that a task touches. A task's pairs grow as its cells to the power 0.6."""
    cells = max(sum(task.cells for task in tasks), 1)
    local_table = sum(min(slots * (task.cells / cells) ** 0.6, 4 * task.cells) for task in tasks)
    return Traffic(int(packed_bytes * local_table), 8 * slots)


def cooccurring_pairs(workload: Workload, tasks: Sequence[Task], parameters: Parameters) -> PairIndex:
    """Find the word pairs that occur together in the tasks' sentences."""
    left = parameters.lexicon.languages[0].vocabulary
    expected, found = counted_pairs(sum(task.cells for task in tasks)), KeyTotals(columns=0)
    traffic = Traffic(2 * sum(counted_pairs(task.cells) for task in tasks), 2 * expected)
    job = workload.encoded, parameters, KeyLayout.of(left.counts, expected, traffic)
    receive(workload.engine.reduce(_find_pairs, job, tasks, traffic), pairs=found)
    return PairIndex.from_keys(found.joined()[0], len(left))


def full_lexicon(workload: Workload, parameters: Parameters, prior: PriorCounts | None) -> Lexicon:
    """Over all word pairs that occur together, and those that have counts already."""
    lexicon, index = parameters.lexicon, cooccurring_pairs(workload, workload.tasks(), parameters)
    table = Table.uniform(index, len(lexicon.languages[1].vocabulary))
    if prior:
        return prior.with_t(lexicon, table)
    flat = parameters.model.flat_start
    return lexicon.with_word_table(replace(table, t=(table.t > 0) * np.float32(1e-3)) if flat else table)


def _find_pairs(job: tuple[EncodedCorpus, Parameters, KeyLayout], task: Task) -> Blocks:
    corpus, parameters, layout = job
    keys = LocalTable(corpus, task, parameters).find_index().keys()
    return layout.blocks(keys, np.empty((len(keys), 0), np.int64))


def dice(workload: Workload, parameters: Parameters) -> np.ndarray:
    """2 c(e, f) / (c(e) + c(f)) over sentence pairs (Simion 2015, 4.6.2). NULL is in every sentence."""
    index, tasks = parameters.lexicon.tables[0].index, workload.tasks()
    traffic = slot_traffic(len(index), tasks)
    layout = SlotLayout.of_pairs(len(index), traffic)
    totals = SlotTotals(layout)
    receive(
        workload.engine.reduce(_count_sentences, (workload.encoded, parameters, layout), tasks, traffic), pairs=totals
    )
    together, left = totals.counts[:, 0].astype(np.float64) / UNIT, index.left()
    of_left = np.bincount(left, together * (index.right == 0))
    of_right = np.bincount(index.right, together * (left == 0))
    return np.append(2 * together / np.maximum(of_left[left] + of_right[index.right], 1), 0).astype(np.float32)


def _count_sentences(job: tuple[EncodedCorpus, Parameters, SlotLayout], task: Task) -> Blocks:
    corpus, parameters, layout = job
    local_table = LocalTable(corpus, task, parameters)
    counts = local_table.new_counts()
    for group, slots in local_table.padded_batches():
        left, right = _first_occurrences(group.left), _first_occurrences(group.right)
        add_by_slot(counts, slots, right[:, None] * left, np.zeros(slots.shape, np.float32))
    return layout.blocks(local_table.slots, counts[:-1])


@kernel
def _first_occurrences(sentences: np.ndarray) -> np.ndarray:
    """float32 [positions, WIDTH]: 0 where the word has occurred earlier in its sentence."""
    first = np.ones(sentences.shape, np.float32)
    for position in range(len(sentences)):
        for earlier in range(position):
            for lane in range(sentences.shape[1]):
                first[position, lane] *= sentences[earlier, lane] != sentences[position, lane]
    return first
