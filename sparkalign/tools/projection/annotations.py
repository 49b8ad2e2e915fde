"""What the two formats of annotation, CoNLL and JSON Lines, have in common."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from sparkalign.readers.tokens import SIDES
from sparkalign.runtime.options import Options, option
from sparkalign.tools.projection.spans import PairLinks


@dataclass(frozen=True)
class Projecting(Options):
    """The options of `project`."""

    spans: str = option("", "input", "the annotations: CoNLL labels, or JSON Lines with offsets", reads=True)
    side: str = option("left", "input", "the side that they annotate", choices=SIDES)
    label_column: int = option(0, "input", "of CoNLL, from 1; 0: the last that holds a label", least=0)
    links: str | None = option(None, "model", "a file of links, in place of --load", reads=True)
    output: str | None = option(None, "output", "the other side's annotations; stdout if absent or -", short="-o")
    min_confidence: float = option(0.0, "output", "leave out spans below this", least=0, most=1)
    confidences: bool = option(False, "output", "give CoNLL a third column for them; JSON always has them")


class Sentence(NamedTuple):
    """One side of a pair, as it was written and as it was aligned."""

    text: str
    tokens: list[str]


class AlignedPair(NamedTuple):
    """A sentence pair with its links, seen from the annotated side."""

    line: int  # of the corpus
    annotated: Sentence
    other: Sentence
    links: PairLinks


class Annotations(ABC):
    """A file of annotations in one format, with counts of what has been projected from it."""

    unit = ""  # what messages call its entries

    def __init__(self, name: str, options: Projecting) -> None:
        self.name, self.options = name, options
        self.counts = Counter[str]()  # of "spans", of those "placed", and of "blank" sentences

    @abstractmethod
    def entries(self, lines: Iterable[tuple[int, str]]) -> Iterator[Any]:
        """Yield an entry for each annotated pair, from the file's numbered lines."""

    @abstractmethod
    def project(self, entry: Any, pair: AlignedPair) -> str:
        """Return the entry's annotations for the other side, as the text to write."""

    def annotates(self, pair: AlignedPair) -> bool:
        """Return whether the file has an entry for this pair."""
        return True

    def is_blank(self, entry: Any) -> bool:
        """Return whether an entry is empty, and so may follow the last pair's."""
        return False
