"""The part of a full table that one task touches, with slots of its own, so that its cost follows its pairs."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.engine import scratch
from sparkalign.kernels.lanes import WIDTH
from sparkalign.model.lexicon.counting import union
from sparkalign.model.lexicon.index import PairIndex, cooccurring_keys
from sparkalign.model.parameters import Parameters
from sparkalign.training.encoded_corpus import EncodedCorpus
from sparkalign.training.partitions import Task

Value = TypeVar("Value")

_TAPE_SHARE = 0.8  # of the cache; ids and indexes are smaller and dearer to rebuild, so they get the rest


class LocalTable:
    def __init__(self, corpus: EncodedCorpus, task: Task, whole: Parameters) -> None:
        self._corpus, self._task, self._whole = corpus, task, whole
        self._is_everything = task.pairs == corpus.size

    def find_index(self) -> PairIndex:
        """The word pairs that occur together in the task's sentences."""
        return self._found_index() if self._is_everything else self._cached("index", self._found_index)

    @functools.cached_property
    def _index(self) -> PairIndex:
        return self._whole.lexicon.tables[0].index if self._is_everything else self.find_index()

    @functools.cached_property
    def slots(self) -> np.ndarray:
        """uint32, ascending: for each of our slots, the whole table's."""
        if self._is_everything:
            return np.arange(len(self._index), dtype=np.uint32)
        return self._cached("places", lambda: self._index.slots_in(self._whole.lexicon.tables[0].index))

    @functools.cached_property
    def parameters(self) -> Parameters:
        """They give the task's sentences the same probabilities as the whole ones."""
        if self._is_everything:
            return self._whole
        return replace(self._whole, lexicon=self._whole.lexicon.narrowed(self._index, self.slots))

    def new_counts(self) -> np.ndarray:
        """int64 [our slots + 1, 2]; the last row takes the padding."""
        return np.zeros((len(self._index) + 1, 2), np.int64)

    def padded_batches(self) -> Iterator[tuple[PaddedBatch, np.ndarray]]:
        """Each group with our slot for each of its cells."""
        ids = [side.ids[0] for side in self._whole.lexicon.languages]
        for number, pairs in enumerate(self._corpus.batches(self._task, self._whole)):
            if not self._task.identity:
                yield from ((group, self._index.slots(group, *ids)) for group in pairs.padded_batches())
                continue
            size = 6 * int(pairs.left.lengths.astype(np.int64) @ pairs.right.lengths)
            tape = scratch.ArrayTape(self._name(f"slots-{number}"), size, int(_TAPE_SHARE * self._corpus.cache_bytes))
            with tape.running():
                for group in pairs.padded_batches():
                    shape = len(group.left), len(group.right), WIDTH
                    yield group, tape.next(shape, np.uint32, functools.partial(self._index.slots, group, *ids))

    def _found_index(self) -> PairIndex:
        left, right = (len(side.vocabulary) for side in self._whole.lexicon.languages)
        runs = [np.empty(0, np.int64)]
        for pairs in self._corpus.batches(self._task, self._whole):
            runs.append(cooccurring_keys(pairs, left, right))
            while len(runs) > 1 and len(runs[-2]) < 2 * len(runs[-1]):  # runs of like size keep the work near-linear
                runs.append(union(runs.pop(), runs.pop()))
        return PairIndex.from_keys(functools.reduce(union, reversed(runs)), left)

    def _cached(self, kind: str, compute: Callable[[], Value]) -> Value:
        if not (identity := self._task.identity):
            return compute()

        def computed_afresh() -> Value:
            scratch.discard(f"{self._corpus.token}-cut-", but=f"{self._corpus.token}-cut-{identity[0]}-")
            return compute()

        return scratch.cached(self._name(kind), computed_afresh, self._corpus.cache_bytes)

    def _name(self, kind: str) -> str:
        assert self._task.identity
        cut, number = self._task.identity
        return f"{self._corpus.token}-cut-{cut}-{number}-{kind}"
