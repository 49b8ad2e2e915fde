"""The public gold that the shipped weights learn from. docs/refiner.md credits those who labelled it."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sparkalign.links.gold import Gold, GoldOptions, read_gold


class Source(NamedTuple):
    """A corpus with gold links, and the range of its lines that the weights may learn from."""

    corpus: str
    gold: str
    first: int  # line, from 1. Those before it are for testing, and are not even read as text
    last: int
    share: float  # its weight when training examples are drawn

    def lines(self, folder: Path, most: int = sys.maxsize) -> tuple[Sequence[str], Gold]:
        """Read all text but the test lines, and return it with the gold of its leading lines, or of `most` of them."""
        text = (folder / f"{self.corpus}.txt").read_text(encoding="utf-8").split("\n")[:-1]
        gold = read_gold(GoldOptions(gold=str(folder / f"{self.gold}.gold")))
        gold = gold.take(np.flatnonzero((gold.lines >= self.first) & (gold.lines <= self.last)))
        return [*(text[line - 1] for line in gold.lines), *text[self.last :]], gold.between(0, most)


SOURCES = {
    "hansards": Source("hansards-full", "hansards-development", 1, 484, 2.0),
    "ro-en": Source("ro-en", "ro-en", 249, 447, 2.0),
    "ja-en": Source("ja-en", "ja-en", 583, 1219, 2.5),
    "cs-en": Source("cs-en", "cs-en", 1, 340, 1.5),
    "sv-en": Source("sv-en", "sv-en", 1, 972, 1.5),
    "grc-en": Source("grc-en", "grc-en", 1, 7121, 1.0),
    "grc-ar": Source("grc-ar", "grc-ar", 1, 7159, 1.0),
}
