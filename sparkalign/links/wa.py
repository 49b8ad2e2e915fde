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
    """int64 [entries] each, in the file's order."""

    numbers: np.ndarray
    left: np.ndarray
    right: np.ndarray
    sure: np.ndarray

    def where(self, kept: np.ndarray) -> "Entries":
        return Entries(*(column[kept] for column in self))

    def links(self, sentences: int, rows: np.ndarray, only_sure: bool = False) -> Links:
        """Entry k belongs to sentence rows[k]."""
        kept = (self.left > 0) & (self.right > 0) & (self.sure >= only_sure)
        return Links.of(sentences, rows[kept], self.left[kept] - 1, self.right[kept] - 1)


def is_wa(lines: pa.Array) -> bool:
    return bool(re.match(_LINE, next((text for line in lines if (text := line.as_py()).strip()), "")))


def parse_wa(name: str, first_line: int, lines: pa.Array) -> Entries:
    parts = pc.extract_regex(lines, _LINE)
    bad = pc.and_(parts.is_null(), pc.match_substring_regex(lines, r"\S")).to_numpy(zero_copy_only=False)
    if bad.any():
        line = first_line + bad.argmax()
        raise SparkalignError(f"{name}, line {line}: expected 'sentence left right [S|P]', as in '0001 3 4 S'.")
    parts = parts.drop_null()
    numbers, left, right = (parts.field(key).cast(pa.int64()).to_numpy() for key in ("number", "left", "right"))
    sure = pc.not_equal(pc.ascii_upper(parts.field("label")), "P").cast(pa.int64()).to_numpy()
    return Entries(numbers, left, right, sure)


def joined(parts: Iterable[Entries]) -> Entries:
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))
