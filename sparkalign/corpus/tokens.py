"""A block's token columns as numbers: each side's distinct tokens, and sentences of indexes into them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.corpus.pairs import Pairs, Sentences
from sparkalign.kernels.jit import kernel
from sparkalign.kernels.strings import Strings, numbered
from sparkalign.readers.tokens import SIDES

PRIME = np.uint64(0x9E3779B97F4A7C15)


class Tokens(NamedTuple):
    """The sentence pairs of some lines, with each token as an index into its side's distinct tokens."""

    distinct: tuple[pa.Array, ...]  # for each side, its tokens as they are written
    pairs: Pairs  # one for each line, usable or not
    usable: np.ndarray  # the rows of the usable pairs

    @classmethod
    def of(cls, table: pa.Table) -> "Tokens":
        """Return the tokens of a table that has the columns left, right and usable."""
        distinct, sides = [], []
        for side in SIDES:
            column = table[side].combine_chunks()
            tokens = column.flatten()
            is_numbered = pa.types.is_dictionary(tokens.type)
            numbers, words = (tokens.indices.to_numpy(), tokens.dictionary) if is_numbered else numbered(tokens)
            distinct.append(words)
            sides.append(Sentences.packed(numbers, pc.list_value_length(column).to_numpy()))
        return cls(tuple(distinct), Pairs(*sides), np.flatnonzero(table["usable"].to_numpy()))

    def usable_pairs(self, ids: Sequence[np.ndarray]) -> Pairs:
        """Return the usable pairs, with each side's distinct token k as word ids[side][k]."""
        sides = (side._replace(words=new_ids.take(side.words)) for side, new_ids in zip(self.pairs, ids, strict=True))
        return Pairs(*sides).take(self.usable)

    def numbered_pairs(self) -> Pairs:
        """Return the usable pairs, with distinct token k as word k + 1."""
        return self.usable_pairs([np.arange(1, len(distinct) + 1, dtype=np.int32) for distinct in self.distinct])

    def counts(self) -> list[pa.Table]:
        """Return a table of (word, count) for each side of the usable pairs."""
        tables = []
        for distinct, side in zip(self.distinct, self.pairs.take(self.usable), strict=True):
            counts = _count(side, len(distinct))
            tables.append(pa.table({"word": distinct, "count": counts}).filter(counts > 0))
        return tables

    def sizes(self) -> tuple[int, int, int, int]:
        """Return the number of usable pairs, their cells, and their greatest left and right lengths."""
        left, right = (side.lengths[self.usable].astype(np.int64) for side in self.pairs)
        return len(left), int(left @ right), int(left.max(initial=0)), int(right.max(initial=0))

    def fingerprint(self, first_line: int) -> int:
        """Return a hash of the usable pairs and their line numbers, whose sum over blocks is the same for any cuts."""
        return int(self._hashed((self.usable + first_line).astype(np.uint64)).sum())

    def hashes(self) -> np.ndarray:
        """Return a hash of each usable pair's text alone, uint64 [usable pairs]."""
        return self._hashed(np.zeros(len(self.usable), np.uint64))

    def _hashed(self, hashes: np.ndarray) -> np.ndarray:
        return hashed(hashes, self.pairs.take(self.usable), [word_hashes(Strings.of(side)) for side in self.distinct])


def hashed(hashes: np.ndarray, pairs: Pairs, words: Sequence[np.ndarray]) -> np.ndarray:
    """Mix each pair's text into its entry of `hashes`, uint64 [pairs], given each side's `word_hashes`."""
    for side, side_words in zip(pairs, words, strict=True):
        _hash_sentences(hashes, side, side_words)
    return hashes


@kernel
def _count(sentences: Sentences, distinct: int) -> np.ndarray:
    words, starts, lengths = sentences.words, sentences.starts, sentences.lengths
    counts = np.zeros(distinct, np.int64)
    for pair in range(len(starts)):
        for at in range(starts[pair], starts[pair] + lengths[pair]):
            counts[words[at]] += 1
    return counts


@kernel
def word_hashes(words: Strings) -> np.ndarray:
    """Return a hash of each word, uint64 [words]."""
    ends, letters = words.ends, words.letters
    hashes = np.ones(len(ends) - 1, np.uint64)
    for word in range(len(hashes)):
        for at in range(ends[word], ends[word + 1]):
            hashes[word] = (hashes[word] ^ np.uint64(letters[at])) * PRIME
    return hashes


@kernel
def _hash_sentences(hashes: np.ndarray, sentences: Sentences, of_words: np.ndarray) -> None:
    words, starts, lengths = sentences.words, sentences.starts, sentences.lengths
    for pair in range(len(starts)):
        value = hashes[pair] * PRIME + np.uint64(lengths[pair])
        for at in range(starts[pair], starts[pair] + lengths[pair]):
            value = (value ^ of_words[words[at]]) * PRIME
            value ^= value >> np.uint64(29)
        hashes[pair] = value
