"""Sentence pairs sorted by word: every occurrence of each word of one side, with the other side's sentence."""

from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import Sentences
from sparkalign.kernels.bits import prefetch
from sparkalign.kernels.jit import kernel, leaf
from sparkalign.kernels.lanes import WIDTH
from sparkalign.runtime import buffers

_AHEAD = 12  # occurrences by which a prefetch leads
_POSITION_BITS = 16


class Occurrences(NamedTuple):
    """The occurrences of the generated words. Those of word w are entries[bounds[w] : bounds[w + 1]].

    A given sentence is NULL and its words, padded to whole vectors. Each lane pads with an id of its own past the
    vocabulary, so that no addition to one waits for another.
    """

    given: np.ndarray  # uint32 [vectors, WIDTH]
    bounds: np.ndarray  # int64 [generated words + 1]; NULL occurs at position 0 of every sentence
    entries: np.ndarray  # uint32 [occurrences, 2], which `occurrence` reads

    @classmethod
    def of(cls, given: Sentences, generated: Sentences, given_words: int, generated_words: int) -> "Occurrences":
        """Sort the pairs' generated words, given the sizes of the two vocabularies."""
        order = np.argsort((given.lengths // WIDTH).astype(np.uint16), kind="stable")  # so that branches are foreseen
        vectors, size = int((given.lengths // WIDTH + 1).sum()), int(generated.lengths.sum()) + len(order)
        text, entries = buffers.empty((vectors, WIDTH), np.uint32), buffers.empty((size, 2), np.uint32)
        bounds = np.zeros(generated_words + 2, np.int64)
        _fill(cls(text, bounds, entries), given, generated, order, given_words)
        return cls(text, bounds[:-1], entries)


@leaf
def occurrence(entries: np.ndarray, entry: int) -> tuple[int, int, int]:
    """Return an entry's first vector in Occurrences.given, its number of vectors, and its position."""
    first, rest = np.int64(entries[np.uint64(entry), 0]), np.int64(entries[np.uint64(entry), 1])
    return int(first), int(rest >> _POSITION_BITS), int(rest & (1 << _POSITION_BITS) - 1)


@leaf
def prefetch_sentence(given: np.ndarray, entries: np.ndarray, entry: int) -> None:
    """Start loading the beginning of the given sentence of an entry that comes a little after this one."""
    first = entries[np.uint64(min(entry + _AHEAD, len(entries) - 1)), 0]
    for vector in range(3):
        prefetch(given, first + vector)


@kernel
def _fill(empty: Occurrences, given: Sentences, generated: Sentences, order: np.ndarray, given_words: int) -> None:
    """Take a counting sort. `bounds` has an entry to spare, and each moves down by one word as the word is filled."""
    text, bounds, entries = empty.given.ravel(), empty.bounds, empty.entries
    bounds[2] = len(order)
    for pair in range(len(order)):
        for word in generated.words[generated.starts[pair] :][: generated.lengths[pair]]:
            bounds[np.uint64(word + 2)] += 1
    for word in range(2, len(bounds)):
        bounds[word] += bounds[word - 1]
    first = 0
    for pair in order:
        length, start, vectors = given.lengths[pair], given.starts[pair], given.lengths[pair] // WIDTH + 1
        for lane in range(WIDTH):
            text[(first + vectors - 1) * WIDTH + lane] = given_words + lane
        text[first * WIDTH] = 0
        for i in range(length):
            text[np.uint64(first * WIDTH + 1 + i)] = given.words[np.uint64(start + i)]
        for j in range(generated.lengths[pair] + 1):
            cursor = np.uint64(1 + (generated.words[np.uint64(generated.starts[pair] + j - 1)] if j else 0))
            entry = np.uint64(bounds[cursor])
            entries[entry, 0], entries[entry, 1] = first, vectors << _POSITION_BITS | j
            bounds[cursor] += 1
        first += vectors
