"""The full table, which has a slot for every word pair that occurs together.

This has each task's part of it, and the jobs that set it up: they find the word pairs, and their Dice coefficients.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.engine import scratch
from sparkalign.engine.interface import Blocks, Traffic
from sparkalign.kernels.fixed import UNIT
from sparkalign.kernels.jit import kernel
from sparkalign.model.lexicon.counting import add_by_slot, union
from sparkalign.model.lexicon.index import PairIndex, cooccurring_keys
from sparkalign.model.lexicon.lexicon import Lexicon
from sparkalign.model.lexicon.table import Table
from sparkalign.model.parameters import Parameters
from sparkalign.training.encoded_corpus import EncodedCorpus, Task
from sparkalign.training.packed_counts import KeyLayout, KeyTotals, SlotLayout, SlotTotals, receive
from sparkalign.training.warm_start import PriorCounts
from sparkalign.training.workload import Workload, estimated_word_pairs

Value = TypeVar("Value")

_TAPE_SHARE = 0.8  # of the cache; ids and indexes are smaller and dearer to rebuild, so they get the rest


class LocalTable:
    """The part of a full table that one task uses, with slots of its own, so that its cost follows its pairs."""

    def __init__(self, corpus: EncodedCorpus, task: Task, whole: Parameters) -> None:
        self._corpus, self._task, self._whole = corpus, task, whole
        self._is_everything = task.pairs == corpus.size

    def find_index(self) -> PairIndex:
        """Return the word pairs that occur together in the task's sentences."""
        return self._build_index() if self._is_everything else self._cached("index", self._build_index)

    @functools.cached_property
    def _index(self) -> PairIndex:
        return self._whole.lexicon.tables[0].index if self._is_everything else self.find_index()

    @functools.cached_property
    def slots(self) -> np.ndarray:
        """Return the whole table's slot for each local one, as ascending uint32."""
        if self._is_everything:
            return np.arange(len(self._index), dtype=np.uint32)
        return self._cached("whole-slots", lambda: self._index.slots_in(self._whole.lexicon.tables[0].index))

    @functools.cached_property
    def parameters(self) -> Parameters:
        """Return parameters with only this table, which give the task's sentences the same probabilities."""
        if self._is_everything:
            return self._whole
        return replace(self._whole, lexicon=self._whole.lexicon.narrowed(self._index, self.slots))

    def new_counts(self) -> np.ndarray:
        """Return zeroed counts, int64 [local slots + 1, 2]. The last row takes the padding."""
        return np.zeros((len(self._index) + 1, 2), np.int64)

    def padded_batches(self) -> Iterator[tuple[PaddedBatch, np.ndarray]]:
        """Yield each batch with the local slot of each of its cells. A task that will come again caches the slots."""
        ids = [side.ids[0] for side in self._whole.lexicon.languages]
        for number, pairs in enumerate(self._corpus.read(self._task, self._whole)):
            if not self._task.identity:
                yield from ((batch, self._index.slots(batch, *ids)) for batch in pairs.padded_batches())
                continue
            size = 6 * int(pairs.left.lengths.astype(np.int64) @ pairs.right.lengths)
            tape = scratch.ArrayTape(self._name(f"slots-{number}"), size, int(_TAPE_SHARE * self._corpus.cache_bytes))
            with tape:
                for batch in pairs.padded_batches():
                    shape = len(batch.left), len(batch.right), batch.lanes
                    yield batch, tape.next(shape, np.uint32, functools.partial(self._index.slots, batch, *ids))

    def _build_index(self) -> PairIndex:
        left, right = (len(side.vocabulary) for side in self._whole.lexicon.languages)
        runs = [np.empty(0, np.int64)]
        for pairs in self._corpus.read(self._task, self._whole):
            runs.append(cooccurring_keys(pairs, left, right))
            while len(runs) > 1 and len(runs[-2]) < 2 * len(runs[-1]):  # runs of like size keep the work near-linear
                runs.append(union(runs.pop(), runs.pop()))
        return PairIndex.from_keys(functools.reduce(union, reversed(runs)), left)

    def _cached(self, label: str, compute: Callable[[], Value]) -> Value:
        if not (identity := self._task.identity):
            return compute()

        def computed_afresh() -> Value:
            scratch.discard(f"{self._corpus.token}-cut-", but=f"{self._corpus.token}-cut-{identity[0]}-")
            return compute()

        return scratch.cached(self._name(label), computed_afresh, self._corpus.cache_bytes)

    def _name(self, label: str) -> str:
        assert self._task.identity
        cut, number = self._task.identity
        return f"{self._corpus.token}-cut-{cut}-{number}-{label}"


def slot_traffic(slots: int, tasks: Sequence[Task], packed_bytes: int = 9) -> Traffic:
    """Estimate the bytes of two counts for each local slot. A task's word pairs grow as its cells to the power 0.6."""
    cells = max(sum(task.cells for task in tasks), 1)
    local_slots = sum(min(slots * (task.cells / cells) ** 0.6, 4 * task.cells) for task in tasks)
    return Traffic(int(packed_bytes * local_slots), 8 * slots)


def cooccurring_pairs(workload: Workload, tasks: Sequence[Task], parameters: Parameters) -> PairIndex:
    """Find the word pairs that occur together in the tasks' sentences."""
    left = parameters.lexicon.languages[0].vocabulary
    expected, totals = estimated_word_pairs(sum(task.cells for task in tasks)), KeyTotals(columns=0)
    traffic = Traffic(2 * sum(estimated_word_pairs(task.cells) for task in tasks), 2 * expected)
    job = workload.encoded, parameters, KeyLayout.of(left.counts, expected, traffic)
    receive(workload.engine.reduce(_find_pairs, job, tasks, traffic), pairs=totals)
    return PairIndex.from_keys(totals.joined()[0], len(left))


def full_lexicon(workload: Workload, parameters: Parameters, prior: PriorCounts | None) -> Lexicon:
    """Return the starting lexicon over all word pairs that occur together, and those that have prior counts."""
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
    """Return each slot's 2 c(e, f) / (c(e) + c(f)) over sentence pairs (Simion 2015, 4.6.2). NULL is in all of them."""
    index, tasks = parameters.lexicon.tables[0].index, workload.tasks()
    traffic = slot_traffic(len(index), tasks)
    layout = SlotLayout.of_pairs(len(index), traffic)
    job, totals = (workload.encoded, parameters, layout), SlotTotals(layout)
    receive(workload.engine.reduce(_count_sentences, job, tasks, traffic), pairs=totals)
    together, left = totals.counts[:, 0].astype(np.float64) / UNIT, index.left()
    of_left = np.bincount(left, together * (index.right == 0))
    of_right = np.bincount(index.right, together * (left == 0))
    return np.append(2 * together / np.maximum(of_left[left] + of_right[index.right], 1), 0).astype(np.float32)


def _count_sentences(job: tuple[EncodedCorpus, Parameters, SlotLayout], task: Task) -> Blocks:
    corpus, parameters, layout = job
    local_table = LocalTable(corpus, task, parameters)
    counts = local_table.new_counts()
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
