"""The training corpus as tasks see it: parts of word ids, shared out evenly and cached on the executor."""

import functools
import heapq
import itertools
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import Group, Pairs, Sentences
from sparkalign.corpus.stored import Corpus, Part
from sparkalign.corpus.vocabulary import lookup_forms
from sparkalign.engine.scratch import ArrayTape
from sparkalign.files import Place
from sparkalign.kernels.lanes import WIDTH
from sparkalign.lexicon.side import Words
from sparkalign.parameters import Parameters


class Share(NamedTuple):
    """Some of a part's usable pairs."""

    part: Part
    rows: range | np.ndarray

    @property
    def cells(self) -> int:
        return self.part.cells * len(self.rows) // self.part.pairs


def select(corpus: Corpus, ranks: range | np.ndarray) -> list[Share]:
    """The usable pairs with these ascending ranks. Ranks do not depend on how the corpus is cut."""
    shares, firsts = [], itertools.accumulate((part.pairs for part in corpus.parts), initial=0)
    for part, first in zip(corpus.parts, firsts, strict=False):
        rows: range | np.ndarray
        if isinstance(ranks, range):
            start = max(ranks.start, first + (ranks.start - first) % ranks.step)
            rows = range(start - first, min(ranks.stop - first, part.pairs), ranks.step)
        else:
            rows = ranks[slice(*np.searchsorted(ranks, [first, first + part.pairs]))] - first
        if len(rows):
            shares.append(Share(part, rows))
    return shares


def share_out(shares: list[Share], tasks: int) -> list[list[Share]]:
    """One task for each core, as each task sends a table's worth of counts."""
    loads: list[tuple[int, int, list[Share]]] = [(0, task, []) for task in range(min(tasks, len(shares)))]
    for share in sorted(shares, key=lambda share: -share.cells):
        cells, task, assigned = loads[0]
        heapq.heapreplace(loads, (cells + share.cells, task, [*assigned, share]))
    return [assigned for _, _, assigned in sorted(loads, key=lambda load: load[1])]


@dataclass(frozen=True)
class Data:
    folder: Place
    longest: tuple[int, int]
    cache_bytes: int
    token: str = field(default_factory=lambda: uuid.uuid4().hex)  # ids and slots hold for one training only

    def new_counts(self, parameters: Parameters) -> list[np.ndarray]:
        new_counts, (forward, reverse) = parameters.model.new_counts, parameters.tables
        return [new_counts(forward, *self.longest), new_counts(reverse, *self.longest[::-1])]

    def pairs(self, share: Share, parameters: Parameters) -> Pairs:
        part = share.part

        @functools.cache
        def encoded() -> list[np.ndarray]:
            tokens, keep_case = part.tokens(self.folder), parameters.settings.keep_case
            sides = zip(parameters.lexicon.sides, tokens.distinct, strict=True)
            pairs = tokens.usable_pairs([s.vocabulary.ids(lookup_forms(d.to_pylist(), keep_case)) for s, d in sides])
            return [np.array([len(side.words) for side in pairs]), *pairs.left, *pairs.right]

        # Ids are small and dear to rebuild, so they may use the tenth of the budget that slots leave.
        with ArrayTape(f"{self.token}-ids-{part.first_line}", 200 * part.pairs, self.cache_bytes).running() as tape:
            sizes = tape.next((2,), np.int64, lambda: encoded()[0]).tolist()
            layout = [
                entry for size in sizes for entry in ((size, np.int32), (part.pairs, np.int64), (part.pairs, np.int32))
            ]
            arrays = [
                tape.next((size,), dtype, functools.partial(lambda k: encoded()[k], number))
                for number, (size, dtype) in enumerate(layout, start=1)
            ]
        rows = (
            np.arange(share.rows.start, share.rows.stop, share.rows.step)
            if isinstance(share.rows, range)
            else share.rows
        )
        return Pairs(Sentences(*arrays[:3]), Sentences(*arrays[3:])).take(rows)

    def groups(
        self, shares: list[Share], parameters: Parameters, words: tuple[Words, ...]
    ) -> Iterator[tuple[Group, np.ndarray]]:
        """Each group with its cells' slots in the word table."""
        lexicon = parameters.lexicon
        thin = [share for share in shares if 4 * len(share.rows) < share.part.pairs]
        if thin:  # grouped together, a few pairs from each part need less padding
            pairs = Pairs.concatenate([self.pairs(share, parameters).compacted() for share in thin])
            yield from ((group, lexicon.slots(group, words)) for group in pairs.groups())
        for share in (share for share in shares if 4 * len(share.rows) >= share.part.pairs):
            # A pruned table has new slots at every iteration, and is small enough to search.
            lasting = not parameters.settings.prunes and len(share.rows) == share.part.pairs
            name = f"{self.token}-{'slots' if lasting else 'none'}-{share.part.first_line}"
            with ArrayTape(name, 6 * share.cells, int(0.9 * self.cache_bytes) * lasting).running() as tape:
                for group in self.pairs(share, parameters).groups():
                    shape = len(group.left), len(group.right), WIDTH
                    yield group, tape.next(shape, np.uint32, functools.partial(lexicon.slots, group, words))
