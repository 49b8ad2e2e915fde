"""The parameters of a model, trained or in training: everything that is broadcast, checkpointed and saved."""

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
from sparkalign.model.lexicon.lookup import lookup_grids
from sparkalign.model.lexicon.table import FORWARD, REVERSE
from sparkalign.model.refiner.refiner import Network, Refiner
from sparkalign.model.refiner.word_statistics import WordStatistics
from sparkalign.model.settings import Decoding, Settings
from sparkalign.runtime.tasks import without_cache

_SHARED_BITMAP_FROM = 2_000_000  # word pairs; a small bitmap is quicker in a worker's own huge pages


@dataclass(frozen=True)
class Parameters:
    """An immutable model of both directions, with its settings and history. Each iteration makes a new one."""

    model_name: str  # of the stage that is running or ran last
    settings: Settings
    decoding: Decoding  # the defaults for decoding
    lexicon: Lexicon
    positional: tuple[Positional, ...]  # forward, reverse
    reading: dict[str, Any]  # how its text was read (tokenize, max_length), and so how decoding reads
    sources: list[str]  # the fingerprints of the corpora that it has learned from
    history: list[dict[str, Any]] = field(default_factory=list)  # one entry for each iteration
    plain_i: bool = True  # see Folding
    refiner: Refiner | None = None  # none in a checkpoint, or a model of format 1
    unrefined: Decoding | None = None  # the default under --no-refine, if `decoding` refines
    start: dict[str, Any] | None = None  # None if uniform; else where it came `from`, and its `iterations`
    samples: tuple[np.ndarray, ...] = ()  # of each text that it has learned from, as corpus/pair_sample.py makes them

    @property
    def iterations(self) -> int:
        """Return how many iterations led to these parameters, those of the --start model included."""
        return len(self.history) + (self.start["iterations"] if self.start else 0)

    @property
    def plain_decoding(self) -> Decoding:
        """Return the defaults for decoding without the refiner."""
        return self.unrefined or self.decoding

    @functools.cached_property
    def refiner_or_shipped(self) -> Refiner:
        """Return the model's refiner or, if it has none, the large shipped network without word statistics."""
        return self.refiner or Refiner(Network.shipped("large"), (WordStatistics.unknown(),) * 2)

    def __reduce__(self) -> tuple[Any, ...]:
        return without_cache(self)

    def with_network(self, network: Network) -> "Parameters":
        """Return a copy whose refiner uses `network` with the same word statistics."""
        return replace(self, refiner=replace(self.refiner_or_shipped, network=network))

    def with_t(self, t: np.ndarray) -> "Parameters":
        """Return a copy whose word table has this array as its t."""
        return replace(self, lexicon=self.lexicon.with_word_table(replace(self.lexicon.tables[0], t=t)))

    def without_probabilities(self) -> "Parameters":
        """Return a copy with the words and their pairs, for a job that should be sent no t and no d."""
        return replace(self.with_t(np.empty((0, 2), np.float32)), positional=({}, {}))

    @property
    def folding(self) -> Folding:
        """Return the rule by which this model turns a token into the word that it looks up."""
        return Folding(self.settings.keep_case, self.plain_i)

    @functools.cached_property
    def model(self) -> Model:
        """Return the alignment model that `model_name` names, set up with these settings."""
        return MODELS[self.model_name](self.settings)

    def views(self, batch: PaddedBatch, words: tuple[Words, ...]) -> tuple[View, View]:
        """Return the forward and reverse views of a batch whose ids are rows of `words`, known to the model or not."""
        left, right = words[0].ids[0].take(batch.left), words[1].ids[0].take(batch.right)
        dice = self._dice(self.lexicon.slots(batch, words)) if self.model.needs_dice else None
        forward, reverse = lookup_grids(batch, self.lexicon.lookup(words))
        return view_of(batch, FORWARD, forward, left, dice), view_of(batch, REVERSE, reverse, right, dice)

    def training_views(self, batch: PaddedBatch) -> tuple[View, View]:
        """Return both views of a batch of the training corpus, whose ids are the vocabulary's."""
        return self.views(batch, self.lexicon.all_words)

    @property
    def backs_off(self) -> bool:
        """Whether even a full table leaves some probability to the back-off."""
        return bool(self.settings.smoothing) or len(self.sources) > 1

    def full_table_views(self, batch: PaddedBatch, slots: np.ndarray) -> tuple[View, View]:
        """Return the same as `training_views`, but faster, from a full table and each cell's slot in it."""
        if self.backs_off:
            grids = self.lexicon.full_grids(batch, slots)
        else:
            grids = table_grids(batch, self.lexicon.tables[0].t, slots)
        dice = self._dice(slots)
        return view_of(batch, FORWARD, grids.forward, dice=dice), view_of(batch, REVERSE, grids.reverse, dice=dice)

    def is_finite(self) -> bool:
        """Return whether the lexical and positional parameters are free of NaN and +inf."""
        lexical = [array for table in self.lexicon.tables for array in (table.t, *table.rest, *table.mass)]
        positional = [array for direction in self.positional for array in direction.values()]
        return all(np.isfinite(array.max(initial=0)) for array in (*lexical, *positional))  # max passes a NaN on

    def share_bitmaps(self) -> None:
        """Build each large index's bitmap once for all workers of an executor. Call it in a task."""
        for level, table in enumerate(self.lexicon.tables):
            if len(table.index) > _SHARED_BITMAP_FROM:
                table.index.take_bitmap_from(functools.partial(scratch.shared_in_job, f"bitmap-{level}"))

    def _dice(self, slots: np.ndarray) -> np.ndarray | None:
        return self.lexicon.dice.take(slots) if self.lexicon.dice is not None and self.model.needs_dice else None


def view_of(
    batch: PaddedBatch, direction: int, t: np.ndarray, ids: np.ndarray | None = None, dice: np.ndarray | None = None
) -> View:
    """Return one direction's view of a batch, given its grid of t.

    `ids` are the given side's words as vocabulary ids, if the batch's own are not. `dice` is laid out for REVERSE.
    """
    if direction == REVERSE:
        return View(
            t, batch.right_lengths, batch.left_lengths, batch.right.view(np.int32) if ids is None else ids, dice
        )
    dice = None if dice is None else np.ascontiguousarray(dice.transpose(1, 0, 2))
    return View(t, batch.left_lengths, batch.right_lengths, batch.left.view(np.int32) if ids is None else ids, dice)
