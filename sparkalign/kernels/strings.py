"""Arrow strings split, numbered and looked up.

Arrow's own functions are slow on short words. These save a fifth of the default run on the full Hansards.
"""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sparkalign.kernels.bits import load_word, prefetch
from sparkalign.kernels.jit import kernel, leaf, subroutine

_MIXER = -0x61C8864680B583EB  # Fibonacci hashing
_SHORT = 7  # bytes that fit into a key beside their number
_AHEAD = 12  # strings by which a prefetch leads


class Strings(NamedTuple):
    """Arrow strings in the form that kernels take: string k is letters[ends[k] : ends[k + 1]]."""

    ends: np.ndarray  # int32 [strings + 1]
    letters: np.ndarray  # uint8

    @classmethod
    def of(cls, strings: pa.Array) -> "Strings":
        """Return views of the array's own buffers, all read-only so that kernels are compiled once."""
        assert strings.type == pa.string()
        _, offsets, data = strings.buffers()
        ends = np.frombuffer(offsets or bytes(4), np.int32)[strings.offset :][: len(strings) + 1]
        letters = np.frombuffer(data or b"", np.uint8)
        ends.flags.writeable = letters.flags.writeable = False
        return cls(ends, letters)


class StringIndex:
    """A hash table from each of some distinct strings to its row among them."""

    def __init__(self, strings: pa.Array) -> None:
        self._strings = Strings.of(strings)
        self._table = _numbered(self._strings)[2]

    def find(self, wanted: pa.Array) -> np.ndarray:
        """Return the row of each wanted string, as int32 [wanted]; -1 for a string that is absent."""
        return _look_up(self._table, self._strings, Strings.of(wanted))


def numbered(strings: pa.Array) -> tuple[np.ndarray, pa.Array]:
    """Return each string's number in order of first appearance, as int32 [strings], and the distinct strings."""
    numbers, firsts, _ = _numbered(Strings.of(strings))
    return numbers, strings.take(firsts)


def split_at_blanks(texts: pa.Array) -> pa.ListArray:
    """Split each text into tokens at spaces, tabs and line ends only.

    Other tools disagree about the other kinds of white space, which shifts their positions.
    """
    firsts, ends, letters = _split(Strings.of(texts))
    tokens = pa.StringArray.from_buffers(len(ends) - 1, pa.py_buffer(ends), pa.py_buffer(letters))
    return pa.ListArray.from_arrays(firsts, tokens)


@kernel
def _split(texts: Strings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    bounds, source = texts.ends, texts.letters
    length = bounds[-1] - bounds[0]
    firsts, ends = np.zeros(len(bounds), np.int32), np.empty((length + len(bounds)) // 2 + 2, np.int32)
    letters, size, tokens = np.empty(length + 1, np.uint8), np.uint64(0), np.uint64(0)
    for text in range(len(bounds) - 1):
        after_blank = True
        for at in range(np.uint64(bounds[text]), np.uint64(bounds[text + 1])):  # no branch: words end at random
            letter = source[at]
            is_blank = (letter == 32) | (letter == 9) | (letter == 10) | (letter == 13)
            letters[size], ends[tokens] = letter, size
            tokens += np.uint64(after_blank & ~is_blank)
            size += np.uint64(~is_blank)
            after_blank = is_blank
        firsts[text + 1] = tokens
    ends[tokens] = size
    return firsts, ends[: np.int64(tokens) + 1], letters[: np.int64(size)]


@leaf
def _bytes_at(letters: np.ndarray, start: int, count: int) -> int:
    """Return `count` bytes, at most seven, as one number."""
    if start + 8 <= len(letters):
        return load_word(letters, start) & (1 << 8 * count) - 1
    word: Any = 0
    for at in range(count):
        word |= np.int64(letters[start + at]) << 8 * at
    return word


@subroutine
def _keys(strings: Strings) -> np.ndarray:
    """Return int64 keys [strings], never 0. A short string's is positive and unique; a long one's is a hash."""
    ends, letters = strings.ends, strings.letters
    keys = np.empty(len(ends) - 1, np.int64)
    for string in range(len(keys)):
        start, stop = ends[string], ends[string + 1]
        key = _bytes_at(letters, start, min(stop - start, _SHORT)) | min(stop - start, _SHORT) + 1 << 56
        for at in range(start + _SHORT, stop, _SHORT):
            key = (key ^ key >> 29) * _MIXER + _bytes_at(letters, at, min(stop - at, _SHORT)) | -1 << 63
        keys[string] = key
    return keys


@leaf
def _same(one: Strings, a: int, other: Strings, b: int) -> bool:
    start, other_start, length = one.ends[a], other.ends[b], one.ends[a + 1] - one.ends[a]
    if length != other.ends[b + 1] - other_start:
        return False
    difference = 0
    for at in range(0, length, _SHORT):
        count = min(length - at, _SHORT)
        difference |= _bytes_at(one.letters, start + at, count) ^ _bytes_at(other.letters, other_start + at, count)
    return difference == 0


@leaf
def _first_bucket(table: np.ndarray, key: int) -> int:
    return (key ^ key >> 29) * _MIXER >> 32 & len(table) - 1


@leaf
def _bucket(table: np.ndarray, known: Strings, key: int, strings: Strings, string: int) -> int:
    """Return the bucket where the string is or belongs, by linear probing.

    table [2^n, 2] holds a key, and its string's row in `known`.
    """
    bucket = _first_bucket(table, key)
    while table[bucket, 0] and not (
        table[bucket, 0] == key and (key > 0 or _same(known, table[bucket, 1], strings, string))
    ):
        bucket = bucket + 1 & len(table) - 1
    return bucket


@kernel
def _numbered(strings: Strings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each string's number, each number's first string, and the hash table."""
    keys, table, size = _keys(strings), np.zeros((64, 2), np.int64), 0
    numbers, firsts = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    string = 0
    while string < len(keys):
        table = np.zeros((4 * len(table), 2), np.int64)
        for first in firsts[:size]:
            bucket = _bucket(table, strings, keys[first], strings, first)
            table[bucket, 0], table[bucket, 1] = keys[first], first
        while string < len(keys) and 2 * size < len(table):
            prefetch(table, _first_bucket(table, keys[min(string + _AHEAD, len(keys) - 1)]))
            bucket = _bucket(table, strings, keys[string], strings, string)
            if not table[bucket, 0]:
                table[bucket, 0], table[bucket, 1], numbers[string], firsts[size] = keys[string], string, size, string
                size += 1
            numbers[string] = numbers[table[bucket, 1]]
            string += 1
    return numbers, firsts[:size], table


@kernel
def _look_up(table: np.ndarray, known: Strings, wanted: Strings) -> np.ndarray:
    keys = _keys(wanted)
    rows = np.empty(len(keys), np.int32)
    for string in range(len(keys)):
        prefetch(table, _first_bucket(table, keys[min(string + _AHEAD, len(keys) - 1)]))
        bucket = _bucket(table, known, keys[string], wanted, string)
        rows[string] = table[bucket, 1] if table[bucket, 0] else -1
    return rows
