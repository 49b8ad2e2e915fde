"""NAACL 2003 .wa lines: `sentence left right [S|P] [confidence]`, with positions from 1 and 0 for NULL."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.errors import SparkalignError
from sparkalign.links.links import Links

_LINE = (
    r"^\s*(?P<number>\d{1,18})\s+(?P<left>\d{1,6})\s+(?P<right>\d{1,6})(?:\s+(?P<label>[SsPp]))?(?:\s+[\d.eE+-]+)?\s*$"
)


class Entries(NamedTuple):
    """The lines of a .wa file as columns, each int64 [entries], in the file's order."""

    numbers: np.ndarray
    left: np.ndarray
    right: np.ndarray
    sure: np.ndarray

    def where(self, kept: np.ndarray) -> "Entries":
        """Return the entries that are marked in `kept`, bool [entries]."""
        return Entries(*(column[kept] for column in self))

    def links(self, sentences: int, rows: np.ndarray, only_sure: bool = False) -> Links:
        """Return the entries as links, without those to NULL. Entry k belongs to sentence rows[k]."""
        kept = (self.left > 0) & (self.right > 0)
        if only_sure:
            kept &= self.sure > 0
        return Links.of(sentences, rows[kept], self.left[kept] - 1, self.right[kept] - 1)


def is_wa(lines: pa.Array) -> bool:
    """Return whether the first line that is not blank is a .wa line."""
    return bool(re.match(_LINE, next((text for line in lines if (text := line.as_py()).strip()), "")))


def parse_wa(name: str, first_line: int, lines: pa.Array) -> Entries:
    """Return the entries on these lines. `name` and `first_line` are for the error that a malformed line raises."""
    parts = pc.extract_regex(lines, _LINE)
    bad = pc.and_(parts.is_null(), pc.match_substring_regex(lines, r"\S")).to_numpy(zero_copy_only=False)
    if bad.any():
        line = first_line + bad.argmax()
        raise SparkalignError(f"{name}, line {line}: expected 'sentence left right [S|P]', as in '0001 3 4 S'.")
    parts = parts.drop_null()
    numbers, left, right = (parts.field(key).cast(pa.int64()).to_numpy() for key in ("number", "left", "right"))
    sure = pc.not_equal(pc.ascii_upper(parts.field("label")), "P").cast(pa.int64()).to_numpy()
    return Entries(numbers, left, right, sure)


def concatenate_entries(parts: Iterable[Entries]) -> Entries:
    """Return the entries of all parts, in order."""
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))
