"""What every kind of document does: give its records as lines."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from sparkalign.readers.layout import Layout
from sparkalign.readers.lines import Lines
from sparkalign.readers.reading import Reading
from sparkalign.readers.stream import TextStream

Record: TypeAlias = Sequence[str]  # the two sides; or one text, which is one side of a pair of files, or MALFORMED
MALFORMED = ("?",)


class Contents(NamedTuple):
    """What reading a document has shown. It may be read on an executor, whose log the user does not see."""

    layout: Layout
    warnings: list[str]
    ids: int  # a checksum of the segments' ids, or 0


class Document(ABC):
    def __init__(self, stream: TextStream, reading: Reading) -> None:
        self.stream, self.name, self.reading = stream, stream.name, reading
        self.header, self.ids = 0, 0
        self.names: tuple[str, ...] = ()
        self.warnings: list[str] = []

    @abstractmethod
    def records(self) -> Iterator[Sequence[Record]]:
        """In batches. Bytes outside UTF-8 may pass as surrogates, for the stream's evidence to settle later."""

    def blocks(self) -> Iterator[Lines]:
        """A line for each record. Tabs and line breaks within a text become spaces, so offsets into it still hold."""
        first = 1
        for batch in filter(None, self.records()):
            text = "\n".join("\t".join(map(_on_one_line, record)) for record in batch)
            data = text.encode("utf-8", "surrogateescape") + b"\n"
            yield Lines(data, np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1, first)
            first += len(batch)

    @property
    def contents(self) -> Contents:
        return Contents(Layout("records", (0, 1), self.header, "\t", names=self.names), self.warnings, self.ids)


def _on_one_line(text: str) -> str:
    return text.replace("\t", " ").replace("\n", " ")
