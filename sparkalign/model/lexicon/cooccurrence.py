"""List the word pairs that occur together."""

import numpy as np

from sparkalign.corpus.occurrences import Occurrences, occurrence, prefetch_sentence
from sparkalign.corpus.pairs import Pairs
from sparkalign.kernels.bits import lowest_one
from sparkalign.kernels.jit import kernel
from sparkalign.kernels.lanes import WIDTH
from sparkalign.model.lexicon.index import PairIndex


def cooccurring(pairs: Pairs, left_words: int, right_words: int) -> PairIndex:
    """Return the index of all word pairs that share a sentence pair, NULL included."""
    occurrences = Occurrences.of(pairs.right, pairs.left, right_words, left_words)
    starts, right, word = np.zeros(left_words + 2, np.int64), np.empty(0, np.int32), 0
    while word < left_words:
        larger = np.empty(2 * len(right) + 2 * len(occurrences.entries) + right_words, np.int32)
        larger[: starts[word]] = right[: starts[word]]
        word = _list_partners(occurrences, word, right_words, starts, right := larger)
    starts[-1] = starts[-2]
    return PairIndex(starts, right[: starts[-1]])


@kernel
def _list_partners(
    occurrences: Occurrences, first_word: int, right_words: int, starts: np.ndarray, right: np.ndarray
) -> int:
    """Fill an index's rows from this left word on. Return the first for which `right` may have no room."""
    given, entries, bounds, text = occurrences.given, occurrences.entries, occurrences.bounds, occurrences.given.ravel()
    last_seen_with, partners = np.full(right_words + WIDTH, -1, np.int32), np.empty(right_words + WIDTH + 1, np.uint32)
    bits, size = np.zeros(right_words // 64 + 1, np.int64), starts[first_word]
    for word in range(first_word, len(bounds) - 1):
        if size + right_words > len(right):
            return word
        found = np.uint64(0)
        for entry in range(bounds[word], bounds[word + 1]):
            prefetch_sentence(given, entries, entry)
            first, vectors, _ = occurrence(entries, entry)
            for at in range(np.uint64(first * WIDTH), np.uint64((first + vectors) * WIDTH)):
                other = text[at]
                if last_seen_with[other] != word:
                    partners[found], last_seen_with[other] = other, word
                    found += np.uint64(other < right_words)
        for other in partners[: np.int64(found)]:  # a set of bits sorts them
            bits[other >> np.uint32(6)] |= 1 << (other & 63)
        for block in range(len(bits) if found else 0):
            while bits[block]:
                right[size] = block * 64 + lowest_one(bits[block])
                bits[block] &= bits[block] - 1
                size += 1
        starts[word + 1] = size
    return len(bounds) - 1
