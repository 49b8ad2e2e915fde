"""Any input as passages, for jobs that go through it once and so have no use for a prepared copy."""

from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa

from sparkalign.corpus.opening import prepared_folder, scanned, written_in_work
from sparkalign.corpus.stored import Corpus, Part
from sparkalign.engine.run import Run
from sparkalign.readers.chunk import Chunk
from sparkalign.readers.layout import Layout
from sparkalign.readers.parquet import MAGIC
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import PairTexts
from sparkalign.readers.splits import InputSplit
from sparkalign.readers.streaming import streamed_chunks
from sparkalign.readers.tokens import SIDES
from sparkalign.storage.locations import Location


class StoredSplit(NamedTuple):
    """A part of a prepared corpus, where a `InputSplit` is expected."""

    folder: Location
    part: Part
    layout: Layout = Layout("parquet")

    @property
    def lines(self) -> int:
        return self.part.lines

    def chunk(self) -> Chunk:
        table = self.part.read(self.folder, list(SIDES))
        left, right = (table[side].combine_chunks().cast(pa.list_(pa.string())) for side in SIDES)
        return Chunk(str(self.folder), self.part.first_line, self.layout, PairTexts(left, right, {}))


class InputSplits:
    """The input, cut so that each task can read its own share. Even stdin can be gone through more than once."""

    def __init__(self, run: Run, reading: Reading) -> None:
        self._run, self._reading, folder = run, reading, prepared_folder(reading)
        self._stored = Corpus.open(folder) if folder else None
        self._parts = [] if folder else scanned(run, reading)
        self.each: list[InputSplit | StoredSplit] = [piece for part in self._parts for piece in part]
        if self._stored:
            self.each = [StoredSplit(self._stored.folder, part) for part in self._stored.parts]
        self.lines = sum(piece.lines for piece in self.each)

    def corpus(self) -> Corpus:
        """To train on."""
        return self._stored or written_in_work(self._run, self._parts, self._reading)


def streamed(run: Run, reading: Reading) -> Iterator[Chunk]:
    """One file of text is read as it arrives. Other inputs are scanned first."""
    if len(reading.input) == 1 and not reading.extensions and _is_text(reading.input[0]):
        yield from streamed_chunks(reading.input[0], reading)
    else:
        yield from (piece.chunk() for piece in InputSplits(run, reading).each)


def _is_text(location: str) -> bool:
    if location == "-" or (place := Location.of(location)).is_stream:
        return True
    if not place.info().is_file:
        return False
    with place.open() as file:
        return file.read(len(MAGIC)) != MAGIC
