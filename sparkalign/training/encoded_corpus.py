"""The training corpus as tasks see it: word ids, cached on the executor."""

import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sparkalign.corpus.pairs import Pairs
from sparkalign.engine import scratch
from sparkalign.model.parameters import Parameters
from sparkalign.storage.locations import Location
from sparkalign.training.partitions import Partition, Task

_BATCH_PAIRS = 20_000  # enough that nearly every pair finds fifteen others of its shape
_LONG = 80  # words; few pairs of a part have more


@dataclass(frozen=True)
class EncodedCorpus:
    folder: Location
    size: int  # usable pairs
    cache_bytes: int
    token: str = field(default_factory=lambda: uuid.uuid4().hex)  # ids and slots hold for one training only

    def pairs(self, share: Partition, parameters: Parameters) -> Pairs:
        def encoded() -> Pairs:
            tokens, forms = share.part.tokens(self.folder), parameters.folding.forms
            sides = zip(parameters.lexicon.languages, tokens.distinct, strict=True)
            return tokens.usable_pairs([s.vocabulary.ids(forms(d.to_pylist())) for s, d in sides])

        pairs, rows = scratch.cached(f"{self.token}-ids-{share.part.first_line}", encoded, self.cache_bytes), share.rows
        return pairs.take(np.arange(rows.start, rows.stop, rows.step) if isinstance(rows, range) else rows)

    def batches(self, task: Task, parameters: Parameters) -> Iterator[Pairs]:
        """The task's pairs. Small shares are joined, and so are very long pairs, which need more padding apart."""
        waiting: list[Pairs] = []
        for share in task.shares:
            pairs = self.pairs(share, parameters)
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
