"""A trained model, or one in training: everything that is broadcast, checkpointed and saved."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sparkalign.corpus.pairs import Group
from sparkalign.lexicon.lexicon import Lexicon
from sparkalign.lexicon.side import Words
from sparkalign.models import MODELS
from sparkalign.models.base import Model, Tables, View
from sparkalign.settings import Decoding, Settings


@dataclass(frozen=True)
class Parameters:
    model_name: str  # of the stage that is running or ran last
    settings: Settings
    decoding: Decoding  # what decoding does unless told otherwise
    lexicon: Lexicon
    tables: tuple[Tables, ...]  # forward, reverse
    reading: dict[str, Any]  # how its text was read (tokenize, max_length), and so how decoding reads
    sources: list[str]  # the fingerprints of the corpora that it has learned from
    history: list[dict[str, Any]] = field(default_factory=list)  # one entry for each iteration

    @cached_property
    def model(self) -> Model:
        return MODELS[self.model_name](self.settings)

    def views(self, group: Group, words: tuple[Words, ...], slots: np.ndarray) -> tuple[View, View]:
        forward, reverse = self.lexicon.grids(group, words, slots)
        dice = self.lexicon.dice.take(slots) if self.lexicon.dice is not None and self.model.needs_dice else None
        return both_views(
            group, words[0].ids[0].take(group.left), words[1].ids[0].take(group.right), forward, reverse, dice
        )


def both_views(
    group: Group,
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
