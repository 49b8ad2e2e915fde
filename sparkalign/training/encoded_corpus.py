"""The training corpus as a task sees it: which sentence pairs it takes, and their word ids, cached on the executor."""

import math
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import Pairs
from sparkalign.corpus.stored import Part
from sparkalign.engine import scratch
from sparkalign.model.parameters import Parameters
from sparkalign.storage.locations import Location

_BATCH_PAIRS = 20_000  # enough that nearly every pair finds fifteen others of its shape
_LONG = 80  # words; few pairs of a part have more


class Partition(NamedTuple):
    """Some of a part's usable pairs."""

    part: Part
    rows: range | np.ndarray

    @property
    def cells(self) -> int:
        """Return an estimate of these pairs' cells, from their share of the part's pairs."""
        return self.part.cells * len(self.rows) // self.part.pairs

    @property
    def words(self) -> int:
        """Return an estimate of these pairs' words, on both sides together."""
        return 2 * math.isqrt(self.cells * len(self.rows))


class Task(NamedTuple):
    """The sentence pairs that one task of a training job takes."""

    partitions: list[Partition]
    # If the same pairs will come again: the name of the way the corpus was cut, and this task's number in it.
    identity: tuple[str, int] | None = None
    own_t: np.ndarray | None = None  # in an E-step whose table is split, as in TaskT

    @property
    def pairs(self) -> int:
        """Return the number of sentence pairs in all its partitions."""
        return sum(len(partition.rows) for partition in self.partitions)

    @property
    def cells(self) -> int:
        """Return an estimate of its cells, to which its work is proportional."""
        return sum(partition.cells for partition in self.partitions)


@dataclass(frozen=True)
class EncodedCorpus:
    """A handle on the stored corpus that is small enough to broadcast, and that reads it as word ids."""

    folder: Location
    size: int  # usable pairs
    longest: tuple[tuple[int, int], ...]  # for each direction: the longest given sentence, and generated one
    cache_bytes: int
    token: str = field(default_factory=lambda: uuid.uuid4().hex)  # ids and slots hold for one training only

    def pairs(self, partition: Partition, parameters: Parameters) -> Pairs:
        """Return a partition's pairs as vocabulary ids. The ids of its whole part are cached."""

        def encoded() -> Pairs:
            tokens, forms = partition.part.tokens(self.folder), parameters.folding.forms
            sides = zip(parameters.lexicon.languages, tokens.distinct, strict=True)
            return tokens.usable_pairs([side.vocabulary.ids(forms(words.to_pylist())) for side, words in sides])

        pairs = scratch.cached(f"{self.token}-ids-{partition.part.first_line}", encoded, self.cache_bytes)
        rows = partition.rows
        return pairs.take(np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows)

    def read(self, task: Task, parameters: Parameters) -> Iterator[Pairs]:
        """Yield the task's pairs, many thousands at a time.

        Small partitions are joined, and so are very long pairs, which need more padding apart.
        """
        waiting: list[Pairs] = []
        for partition in task.partitions:
            pairs = self.pairs(partition, parameters)
            if pairs.size >= _BATCH_PAIRS:
                is_long = np.maximum(pairs.left.lengths, pairs.right.lengths) > _LONG
                yield pairs.take(np.flatnonzero(~is_long))
                pairs = pairs.take(np.flatnonzero(is_long))
            waiting.append(pairs.compacted())
            if sum(pairs.size for pairs in waiting) >= _BATCH_PAIRS:
                yield Pairs.concatenate(waiting)
                waiting = []
        if any(pairs.size for pairs in waiting):
            yield Pairs.concatenate(waiting)
