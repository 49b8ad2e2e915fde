"""Any input as passages, for jobs that go through it once and so have no use for a prepared copy."""

from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa

from sparkalign.corpus.stored import Corpus, Part
from sparkalign.files import Place
from sparkalign.preparation.request import Surroundings, prepared_folder, scanned, written_in_work
from sparkalign.text.arriving import arriving_passages
from sparkalign.text.layout import Layout
from sparkalign.text.parquet import MAGIC
from sparkalign.text.passage import Passage
from sparkalign.text.pieces import Piece
from sparkalign.text.reading import Reading
from sparkalign.text.sides import PairTexts
from sparkalign.text.tokens import SIDES


class StoredPiece(NamedTuple):
    """A part of a prepared corpus, where a `Piece` is expected."""

    folder: Place
    part: Part
    layout: Layout = Layout("parquet")

    @property
    def lines(self) -> int:
        return self.part.lines

    def passage(self) -> Passage:
        table = self.part.read(self.folder, list(SIDES))
        left, right = (table[side].combine_chunks().cast(pa.list_(pa.string())) for side in SIDES)
        return Passage(str(self.folder), self.part.first_line, self.layout, PairTexts(left, right, {}))


class Pieces:
    """The input, cut so that each task can read its own share. Even stdin can be gone through more than once."""

    def __init__(self, run: Surroundings, reading: Reading) -> None:
        self._run, self._reading, folder = run, reading, prepared_folder(reading)
        self._stored = Corpus.open(folder) if folder else None
        self._parts = [] if folder else scanned(run, reading)
        self.each: list[Piece | StoredPiece] = [piece for part in self._parts for piece in part]
        if self._stored:
            self.each = [StoredPiece(self._stored.folder, part) for part in self._stored.parts]
        self.lines = sum(piece.lines for piece in self.each)

    def corpus(self) -> Corpus:
        """To train on."""
        return self._stored or written_in_work(self._run, self._parts, self._reading)


def streamed(run: Surroundings, reading: Reading) -> Iterator[Passage]:
    """One file of text is read as it arrives. Other inputs are scanned first."""
    if len(reading.input) == 1 and not reading.extensions and _is_text(reading.input[0]):
        yield from arriving_passages(reading.input[0], reading)
    else:
        yield from (piece.passage() for piece in Pieces(run, reading).each)


def _is_text(location: str) -> bool:
    if location == "-" or (place := Place.of(location)).is_stream:
        return True
    if not place.info().is_file:
        return False
    with place.open() as file:
        return file.read(len(MAGIC)) != MAGIC
