"""Which tokens of one tokenization share letters with which of another. Most sentences need only the first try."""

import functools

import numpy as np
import pyarrow as pa

from sparkalign.kernels.strings import Strings, numbered
from sparkalign.tools.remapping.byte_match import Bare, Cover, bare, cover_of
from sparkalign.tools.remapping.fuzzy_match import fuzzy_cover
from sparkalign.tools.remapping.normalization import SPECIAL, folded, unescaped


def match_tokens(old: pa.Array, new: pa.Array) -> Cover:
    """Both are list<string> [sentences]."""
    cover, starts = cover_of(_bare(old), _bare(new)), first_tokens(old)
    for loosely in (False, True):
        if len(rows := np.flatnonzero(~cover.is_same)):
            found = cover_of(_bare(old.take(rows), loosely), _bare(new.take(rows), loosely))
            tokens = np.repeat(~cover.is_same, np.diff(starts))
            cover.firsts[tokens], cover.stops[tokens], cover.is_same[rows] = found
    for row in np.flatnonzero(~cover.is_same).tolist():
        if (ranges := fuzzy_cover(old[row].as_py(), new[row].as_py())) is not None:
            own = slice(starts[row], starts[row + 1])
            cover.firsts[own], cover.stops[own] = np.reshape(ranges, (-1, 2)).T
            cover.is_same[row] = True
    return cover


def first_tokens(sentences: pa.Array) -> np.ndarray:
    """int64 [sentences + 1]."""
    offsets = sentences.offsets.to_numpy().astype(np.int64)
    return offsets - offsets[0]


def _bare(sentences: pa.Array, loosely: bool | None = None) -> Bare:
    """Of the tokens as they are, or folded."""
    tokens = sentences.flatten()
    if loosely is not None:
        numbers, distinct = numbered(tokens)
        tokens = pa.array([_plain(token, loosely) for token in distinct.to_pylist()], pa.string()).take(numbers)
    return bare(Strings.of(tokens), first_tokens(sentences))


@functools.lru_cache(1 << 17)
def _plain(token: str, loosely: bool) -> str:
    return "" if token in SPECIAL else folded.__wrapped__(unescaped(token), loosely)
