"""Consecutive lines of one input, cut into their sides but not yet into tokens."""

from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.readers.layout import Layout
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import PairTexts
from sparkalign.readers.tokens import Block, to_block


class Chunk(NamedTuple):
    name: str  # of the user's file, for messages
    first_line: int  # within that file, from 1
    layout: Layout
    sides: PairTexts
    lines: pa.Array | None = None  # that the sides were cut from, if they come from one file of text

    @property
    def header_lines(self) -> int:
        """How many of its first lines hold no pair."""
        return min(max(self.layout.header - self.first_line + 1, 0), len(self.sides.left))

    def block(self, reading: Reading) -> Block:
        return to_block(self.sides, reading, self.name, self.first_line, self.layout.header)

    def sentences(self) -> list[pa.Array]:
        """Each side as the user wrote it, less a line's end and the spaces around `|||`. Listed tokens are joined."""
        texts = [pc.binary_join(side, " ") if pa.types.is_list(side.type) else side for side in self.sides[:2]]
        if self.layout.format == "bars":
            return [pc.ascii_trim(text, " \t\r") for text in texts]
        return [pc.ascii_rtrim(text.fill_null(""), "\r") for text in texts]
