"""Read any input as chunks, for jobs that go through it once and so have no use for a prepared copy."""

from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa

from sparkalign.corpus.opening import prepare_in_work, prepared_folder, scan_parts
from sparkalign.corpus.stored import Corpus, Part
from sparkalign.engine.run import Run
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import Layout, PairTexts
from sparkalign.readers.splits import InputSplit
from sparkalign.readers.streaming import can_stream, streamed_chunks
from sparkalign.readers.tokens import SIDES, Chunk
from sparkalign.storage.locations import Location


class StoredSplit(NamedTuple):
    """A part of a prepared corpus, which can be read as an `InputSplit` is."""

    folder: Location
    part: Part
    layout: Layout = Layout("parquet")

    @property
    def lines(self) -> int:
        """The number of lines in the part."""
        return self.part.lines

    def chunk(self) -> Chunk:
        """Read the part. Its sides are lists of tokens already."""
        table = self.part.read(self.folder, list(SIDES))
        left, right = (table[side].combine_chunks().cast(pa.list_(pa.string())) for side in SIDES)
        return Chunk(str(self.folder), self.part.first_line, self.layout, PairTexts(left, right, {}))


class InputSplits:
    """The input, cut so that each task can read its own split. Even stdin can be gone through more than once."""

    def __init__(self, run: Run, reading: Reading) -> None:
        self._run, self._reading, folder = run, reading, prepared_folder(reading)
        self._stored = Corpus.open(folder) if folder else None
        self._parts = [] if folder else scan_parts(run, reading)
        self.each: list[InputSplit | StoredSplit] = [split for part in self._parts for split in part]
        if self._stored:
            self.each = [StoredSplit(self._stored.folder, part) for part in self._stored.parts]
        self.lines = sum(split.lines for split in self.each)

    def corpus(self) -> Corpus:
        """Return the input as a prepared corpus to train on, which is written now if it is text."""
        return self._stored or prepare_in_work(self._run, self._parts, self._reading)


def streamed(run: Run, reading: Reading) -> Iterator[Chunk]:
    """Yield the input in order. One file of text is read as it arrives, and other inputs are scanned first."""
    if len(reading.input) == 1 and not reading.extensions and can_stream(reading.input[0]):
        yield from streamed_chunks(reading.input[0], reading)
    else:
        yield from (split.chunk() for split in InputSplits(run, reading).each)
