"""One task's part of a full table, and the ways in which it goes through its sentence pairs."""

import functools
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sparkalign.corpus.pairs import BatchRun, PaddedBatch, Pairs
from sparkalign.engine import scratch
from sparkalign.model.lexicon.cooccurrence import cooccurring
from sparkalign.model.lexicon.counting import union
from sparkalign.model.lexicon.index import PairIndex, Rows, batches_with_slots, find_run_slots
from sparkalign.model.lexicon.table import FORWARD, REVERSE
from sparkalign.model.parameters import Parameters
from sparkalign.runtime import buffers
from sparkalign.runtime.tasks import batches
from sparkalign.training.encoded_corpus import EncodedCorpus, Partition, Task
from sparkalign.training.table_split import TaskT

Value = TypeVar("Value")

_TAPE_SHARE = 0.8  # of the cache; ids and indexes are smaller and dearer to rebuild, so they get the rest
# Of both sides together. Sorted by word, they take about 11 bytes each.
_SORTED_WORDS, _MOST_SORTED_WORDS, _WORDS_A_SLOT = 1 << 25, 1 << 28, 2


class LocalTable:
    """The part of a full table that one task uses, with slots of its own, so that its cost follows its pairs."""

    def __init__(self, corpus: EncodedCorpus, task: Task, whole: Parameters, t: TaskT | None = None) -> None:
        """`t` stands in for that of the `whole` parameters, if their table is split."""
        self._corpus, self._task, self._whole = corpus, task, whole
        self._t = t or TaskT(whole.lexicon.tables[0].t)
        self._is_everything = task.pairs == corpus.size

    def find_index(self) -> PairIndex:
        """Return the word pairs that occur together in the task's sentences."""
        return self._build_index() if self._is_everything else self._cached("index", self._build_index)

    @functools.cached_property
    def index(self) -> PairIndex:
        """Return the index of its pairs. A task that has the whole corpus uses the whole table's."""
        return self._whole.lexicon.tables[0].index if self._is_everything else self.find_index()

    @functools.cached_property
    def slots(self) -> np.ndarray:
        """Return the whole table's slot for each local one, as ascending uint32."""
        return self._cached("whole-slots", lambda: self.index.slots_in(self._whole.lexicon.tables[0].index))

    def parameters(self, t: np.ndarray) -> Parameters:
        """Return parameters with only this table, which give the task's sentences the same probabilities.

        They keep those in `t`, which is given as zeros of float32 [local slots + 1, 2].
        """
        for direction in (FORWARD, REVERSE):
            self._t.take(self.slots, direction, t[:, direction])
        return replace(self._whole, lexicon=self._whole.lexicon.narrowed(self.index, self.slots, t))

    def t(self, direction: int) -> np.ndarray:
        """Return one direction's t, float32 [local slots]."""
        t = buffers.empty((len(self.index),), np.float32)
        self._t.take(self.slots, direction, t)
        return t

    def new_records(self) -> tuple[np.ndarray, np.ndarray]:
        """Return zeros for t as float32, and for counts as int64, both [local slots + 1, 2]. The last takes padding.

        A slot's t lies beside its counts, so a look-up also fetches what will be added to. The two fill half a cache
        line, so that both counts can be added at once.
        """
        records = buffers.zeros((len(self.index) + 1, 4), np.int64)
        return records.view(np.float32)[:, :2], records[:, -2:]

    def runs(self) -> Iterator[tuple[Pairs, BatchRun, np.ndarray]]:
        """Yield each run of batches with its pairs and `find_run_slots`. A task that will come again caches those."""
        ids = [side.ids[0] for side in self._whole.lexicon.languages]

        def looked_up(pairs: Pairs, run: BatchRun) -> np.ndarray:
            return find_run_slots(self.index.bitmap, pairs, run, *ids)

        budget = int(_TAPE_SHARE * self._corpus.cache_bytes)
        for number, pairs in enumerate(self._corpus.read(self._task, self._whole)):
            size = 6 * int(pairs.left.lengths.astype(np.int64) @ pairs.right.lengths)
            with scratch.ArrayTape(self._task.identity and self._name(f"slots-{number}"), size, budget) as tape:
                for run in pairs.runs():
                    compute = functools.partial(looked_up, pairs, run)
                    yield pairs, run, tape.next((run.stored_cells,), np.uint32, compute)

    def padded_batches(self) -> Iterator[tuple[PaddedBatch, np.ndarray]]:
        """Yield each batch with the local slot of each of its cells."""
        return (each for run in self.runs() for each in batches_with_slots(*run))

    def chunks(self) -> Iterator[Pairs]:
        """Yield the task's pairs, to be sorted by word. Each chunk has to walk the table, so they grow with it."""
        return self._chunks(min(max(_SORTED_WORDS, _WORDS_A_SLOT * len(self.index)), _MOST_SORTED_WORDS))

    def all_pairs(self) -> Pairs:
        """Return the task's pairs, in order."""
        return next(self._chunks(sys.maxsize))

    def _chunks(self, words: int) -> Iterator[Pairs]:
        def joined(partitions: list[Partition]) -> Pairs:
            return Pairs.concatenate([self._corpus.pairs(each, self._whole).compacted() for each in partitions])

        for partitions in batches(self._task.partitions, lambda partition: partition.words, words):
            label = f"chunk-{partitions[0].part.first_line}-{len(partitions)}"
            yield self._cached(label, functools.partial(joined, partitions))

    def rows(self, direction: int) -> Rows:
        """Return the local table's pairs by the word that this direction generates."""
        if direction == REVERSE:
            return Rows(self.index.starts, self.index.right, np.empty(0, np.int64))
        right_words = len(self._whole.lexicon.languages[1].vocabulary)
        by_right = self._cached("transposed", lambda: self.index.transposed(right_words))
        return Rows(by_right.starts, by_right.right, self.index.starts.copy())

    def _build_index(self) -> PairIndex:
        left, right = (len(side.vocabulary) for side in self._whole.lexicon.languages)

        def merged(one: PairIndex, other: PairIndex) -> PairIndex:
            return PairIndex.from_keys(union(one.keys(), other.keys()), left)

        runs = list[PairIndex]()
        for pairs in self._chunks(_SORTED_WORDS):
            runs.append(cooccurring(pairs, left, right))
            while len(runs) > 1 and len(runs[-2]) < 2 * len(runs[-1]):  # runs of like size keep the work near-linear
                runs.append(merged(runs.pop(), runs.pop()))
        return functools.reduce(merged, reversed(runs)) if runs else PairIndex.from_keys(np.empty(0, np.int64), left)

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
