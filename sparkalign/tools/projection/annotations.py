"""What the two kinds of annotation file have in common."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from sparkalign.readers.tokens import SIDES
from sparkalign.runtime.options import Options, option
from sparkalign.tools.projection.spans import Bridge


@dataclass(frozen=True)
class Projecting(Options):
    spans: str = option("", "input", "the annotations: CoNLL labels, or JSON Lines with offsets", reads=True)
    side: str = option("left", "input", "the side that they annotate", choices=SIDES)
    label_column: int = option(0, "input", "of CoNLL, from 1; 0: the last that holds a label", least=0)
    links: str | None = option(None, "model", "a file of links, in place of --load", reads=True)
    output: str | None = option(None, "output", "the other side's annotations; stdout if absent or -", short="-o")
    min_confidence: float = option(0.0, "output", "leave out spans below this", least=0, most=1)
    confidences: bool = option(False, "output", "give CoNLL a third column for them; JSON always has them")


class Sentence(NamedTuple):
    text: str
    tokens: list[str]


class Aligned(NamedTuple):
    line: int  # of the corpus
    own: Sentence  # the annotated side
    other: Sentence
    bridge: Bridge


class Annotations(ABC):
    unit = ""  # what messages call its entries

    def __init__(self, name: str, options: Projecting) -> None:
        self.name, self.options = name, options
        self.counts = Counter[str]()  # of "spans", of those "placed", and of "blank" sentences

    @abstractmethod
    def entries(self, lines: Iterable[tuple[int, str]]) -> Iterator[Any]:
        """One for each annotated pair, from numbered lines."""

    @abstractmethod
    def carried(self, entry: Any, pair: Aligned) -> str:
        """The entry for the other side, as it is written."""

    def annotates(self, pair: Aligned) -> bool:
        return True

    def is_blank(self, entry: Any) -> bool:
        """Such entries may follow the last pair's."""
        return False
