"""Which sentence pairs each task takes."""

import itertools
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.stored import Corpus, Part


class Partition(NamedTuple):
    """Some of a part's usable pairs."""

    part: Part
    rows: range | np.ndarray

    @property
    def cells(self) -> int:
        return self.part.cells * len(self.rows) // self.part.pairs


class Task(NamedTuple):
    shares: list[Partition]
    # If the same pairs will come again: the name of the way the corpus was cut, and this task's number in it.
    identity: tuple[str, int] | None = None

    @property
    def pairs(self) -> int:
        return sum(len(share.rows) for share in self.shares)

    @property
    def cells(self) -> int:
        return sum(share.cells for share in self.shares)


def even_bounds(corpus: Corpus, tasks: int) -> list[int]:
    """The ranks at which tasks of about equal cells start, and the end. A rank counts the usable pairs before it."""
    cells = np.cumsum([0] + [part.cells for part in corpus.parts if part.pairs])
    ranks = np.cumsum([0] + [part.pairs for part in corpus.parts if part.pairs])
    return np.unique(np.interp(np.linspace(0, cells[-1], tasks + 1), cells, ranks).round().astype(np.int64)).tolist()


def select(corpus: Corpus, ranks: range | np.ndarray, bounds: list[int]) -> list[list[Partition]]:
    """The usable pairs with these ascending ranks, between each two bounds. Ranks do not depend on the parts."""
    firsts = list(itertools.accumulate((part.pairs for part in corpus.parts), initial=0))
    tasks: list[list[Partition]] = [[] for _ in bounds[1:]]
    edges = np.union1d(firsts, bounds)
    parts, owners = (np.searchsorted(starts, edges[:-1], side="right") - 1 for starts in (firsts, bounds))
    for (start, stop), part, owner in zip(itertools.pairwise(edges.tolist()), parts, owners, strict=True):
        rows: range | np.ndarray
        if isinstance(ranks, range):
            rows = range(start + (ranks.start - start) % ranks.step - firsts[part], stop - firsts[part], ranks.step)
        else:
            rows = ranks[slice(*np.searchsorted(ranks, [start, stop]))] - firsts[part]
        if len(rows):
            tasks[owner].append(Partition(corpus.parts[part], rows))
    return tasks
