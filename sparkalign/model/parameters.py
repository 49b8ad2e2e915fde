"""A trained model, or one in training: everything that is broadcast, checkpointed and saved."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.corpus.vocabulary import Folding
from sparkalign.engine import scratch
from sparkalign.model.alignment import MODELS
from sparkalign.model.alignment.model import Model, Positional, View
from sparkalign.model.lexicon.grids import table_grids
from sparkalign.model.lexicon.language import Words
from sparkalign.model.lexicon.lexicon import Lexicon
from sparkalign.model.lexicon.lookup import looked_up
from sparkalign.model.refiner.refiner import Network, Refiner
from sparkalign.model.refiner.word_statistics import WordStatistics
from sparkalign.model.settings import Decoding, Settings
from sparkalign.runtime.tasks import without_cache

_SHARED_BITMAP_FROM = 2_000_000  # word pairs; a small bitmap is quicker in a worker's own huge pages


@dataclass(frozen=True)
class Parameters:
    model_name: str  # of the stage that is running or ran last
    settings: Settings
    decoding: Decoding  # what decoding does unless told otherwise
    lexicon: Lexicon
    positional: tuple[Positional, ...]  # forward, reverse
    reading: dict[str, Any]  # how its text was read (tokenize, max_length), and so how decoding reads
    sources: list[str]  # the fingerprints of the corpora that it has learned from
    history: list[dict[str, Any]] = field(default_factory=list)  # one entry for each iteration
    plain_i: bool = True  # see Folding
    refiner: Refiner | None = None  # none in a checkpoint, or a model of format 1
    unrefined: Decoding | None = None  # the default under --no-refine, if `decoding` refines
    start: dict[str, Any] | None = None  # unless it was uniform: what it was `from`, and the `iterations` behind that

    @property
    def iterations(self) -> int:
        """Return how many iterations led to these parameters, those of the --start model included."""
        return len(self.history) + (self.start["iterations"] if self.start else 0)

    @property
    def plain_decoding(self) -> Decoding:
        return self.unrefined or self.decoding

    @functools.cached_property
    def some_refiner(self) -> Refiner:
        return self.refiner or Refiner(Network.shipped("large"), (WordStatistics.unknown(),) * 2)

    def __reduce__(self) -> tuple[Any, ...]:
        return without_cache(self)

    def with_network(self, network: Network) -> "Parameters":
        return replace(self, refiner=replace(self.some_refiner, network=network))

    @property
    def folding(self) -> Folding:
        return Folding(self.settings.keep_case, self.plain_i)

    @functools.cached_property
    def model(self) -> Model:
        return MODELS[self.model_name](self.settings)

    def views(self, group: PaddedBatch, words: tuple[Words, ...]) -> tuple[View, View]:
        """For any words."""
        ids = words[0].ids[0].take(group.left), words[1].ids[0].take(group.right)
        dice = self._dice(self.lexicon.slots(group, words)) if self.model.needs_dice else None
        return both_views(group, *ids, *looked_up(group, self.lexicon.lookup(words)), dice)

    def training_views(self, group: PaddedBatch) -> tuple[View, View]:
        """For a group of the training corpus, whose ids are the vocabulary's."""
        return self.views(group, self.lexicon.all_words)

    def full_table_views(self, group: PaddedBatch, slots: np.ndarray) -> tuple[View, View]:
        """The same, quicker, from a table that has a slot for every cell."""
        if self.settings.smoothing or len(self.sources) > 1:
            grids = self.lexicon.full_grids(group, slots)
        else:
            grids = table_grids(group, self.lexicon.tables[0].t, slots)
        return both_views(group, group.left.view(np.int32), group.right.view(np.int32), *grids, self._dice(slots))

    def is_finite(self) -> bool:
        lexical = [array for table in self.lexicon.tables for array in (table.t, *table.rest, *table.mass)]
        positional = [array for own in self.positional for array in own.values()]
        return all(np.isfinite(array.max(initial=0)) for array in (*lexical, *positional))  # max passes a NaN on

    def share_bitmaps(self) -> None:
        """In a task: one worker of each executor builds a large index's bitmap for all."""
        for level, table in enumerate(self.lexicon.tables):
            if len(table.index) > _SHARED_BITMAP_FROM:
                table.index.take_bitmap_from(functools.partial(scratch.shared_in_job, f"bitmap-{level}"))

    def _dice(self, slots: np.ndarray) -> np.ndarray | None:
        return self.lexicon.dice.take(slots) if self.lexicon.dice is not None and self.model.needs_dice else None


def both_views(
    group: PaddedBatch,
    left: np.ndarray,
    right: np.ndarray,
    forward: np.ndarray,
    reverse: np.ndarray,
    dice: np.ndarray | None = None,
) -> tuple[View, View]:
    """`left` and `right` are the group's words as vocabulary ids; `dice` is laid out like `reverse`."""
    forward_dice = None if dice is None else np.ascontiguousarray(dice.transpose(1, 0, 2))
    return (
        View(forward, group.left_lengths, group.right_lengths, left, forward_dice),
        View(reverse, group.right_lengths, group.left_lengths, right, dice),
    )
