"""Subsampling: of the pairs that have only frequent words, train on a few, and let each stand for the others.

A pair of weight w is taken with probability 1 / w, and its links count w times. So counts keep their expected values,
and every pair with a rare word is still read.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sparkalign.corpus.pairs import Pairs, Sentences
from sparkalign.corpus.tokens import hashed
from sparkalign.corpus.vocabulary import Vocabulary
from sparkalign.kernels.jit import kernel
from sparkalign.runtime.threads import heartbeat

WEIGHTS = 1, 2, 4, 8


def subsampled(pairs: Pairs, vocabularies: Sequence[Vocabulary], least: int) -> Iterator[tuple[Pairs, int]]:
    """Yield the pairs that are taken, with their weight. Each word is met about `least` times or more, or always."""
    rarest = np.minimum(*(_least_counts(side, each.counts) for side, each in zip(pairs, vocabularies, strict=True)))
    weights = np.take(WEIGHTS, np.searchsorted(WEIGHTS[1:], rarest // least, side="right"))
    # Ids follow from the words' counts and spellings, so the choice depends on no order of lines, parts or tasks.
    ids = [np.arange(1, len(vocabulary) + 1, dtype=np.uint64) for vocabulary in vocabularies]
    draws = (hashed(np.zeros(pairs.size, np.uint64), pairs, ids) >> np.uint64(40)).astype(np.int64)
    is_taken = draws % weights == 0
    heartbeat(int(np.count_nonzero(~is_taken)))
    for weight in WEIGHTS:
        if len(rows := np.flatnonzero(is_taken & (weights == weight))):
            yield pairs.take(rows), weight


@kernel
def _least_counts(sentences: Sentences, counts: np.ndarray) -> np.ndarray:
    """Return the count of each sentence's rarest word, int64 [pairs]."""
    least = np.empty(len(sentences.starts), np.int64)
    for pair in range(len(least)):
        count = np.iinfo(np.int64).max
        for word in sentences.words[sentences.starts[pair] :][: sentences.lengths[pair]]:
            count = min(count, counts[np.uint32(word)])
        least[pair] = count
    return least
