"""Compute what the network knows about a word before it sees the sentence. No feature depends on the language."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.corpus.vocabulary import width_of
from sparkalign.kernels.functions import log
from sparkalign.kernels.jit import kernel
from sparkalign.kernels.lanes import WIDTH, as_lanes
from sparkalign.kernels.matrices import zero_matrix
from sparkalign.model.lexicon.language import Language, Words
from sparkalign.model.refiner.word_statistics import WORD_STATISTICS, WordStatistics
from sparkalign.readers.raw import PLAIN_WORD

_WORTH_ARROW = 500  # words
RARITY, PUNCTUATION = 1, 3  # columns of WordFeatures.values
TYPE_FEATURES = 6 + WORD_STATISTICS  # those of a word type; graph.py adds those of an occurrence


class WordFeatures(NamedTuple):
    """The refiner's features of some words, in the same rows as their `Words`."""

    values: np.ndarray  # float32 [rows, 2 * WIDTH]: TYPE_FEATURES, and then zeros
    ids: np.ndarray  # int32 [rows]: the row in the language's word statistics
    counts: np.ndarray  # float32 [rows]: occurrences in the training text
    base: np.ndarray  # float32 [rows]: relative frequency
    signatures: np.ndarray  # uint64 [rows]
    sampled: np.ndarray  # float32 [rows]: occurrences in the text that the word statistics come from
    bigrams: np.ndarray  # as WordStatistics.hashed_bigrams


def word_features_of(
    forms: Sequence[str], words: Words, language: Language, statistics: WordStatistics
) -> WordFeatures:
    """Return the refiner's features of `words`. `forms` are their spellings, without NULL."""
    ids, counts = np.minimum(words.ids[0], len(statistics.sums)), language.frequency(words.ids[0]).astype(np.float32)
    values, sampled = _values(_shapes(forms), counts, words.base, ids, statistics.means), statistics.means[ids, 0]
    return WordFeatures(values, ids, counts, words.base, words.signatures, sampled, statistics.hashed_bigrams)


def _shapes(forms: Sequence[str]) -> np.ndarray:
    """Return the `_shape` of NULL and of each form, float32 [forms + 1, 3]."""
    shapes, others = np.zeros((len(forms) + 1, 3), np.float32), list(range(len(forms)))
    shapes[0, 0] = 1
    if len(forms) > _WORTH_ARROW:
        words = pa.array(forms, pa.string())
        shapes[1:, 0] = pc.utf8_length(words).to_numpy()
        others = np.flatnonzero(~pc.match_substring_regex(words, PLAIN_WORD).to_numpy(zero_copy_only=False)).tolist()
    if others:
        shapes[1:][others] = [_shape(forms[number]) for number in others]
    return shapes


def _shape(form: str) -> tuple[int, bool, bool]:
    """Return a form's length, whether it is punctuation, and whether it has a digit."""
    if form.isalpha():
        return width_of(form), False, False
    return max(width_of(form), 1), not any(map(str.isalnum, form)), any(map(str.isdigit, form))


@kernel
def _values(shapes: np.ndarray, counts: np.ndarray, base: np.ndarray, ids: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return WordFeatures.values: a 1, two measures of rarity, the word's shape, and its statistics."""
    values, work = zero_matrix(len(ids), 2 * WIDTH), np.ones((2, WIDTH), np.float32)
    plain, logs, both = work[0], work[1], as_lanes(work)
    for row in range(len(ids)):
        plain[0], plain[1], plain[2] = max(base[row], 1e-6), shapes[row, 0], 1 + means[ids[row], 0]
        both[1] = log(both[0])  # our own logarithm, which every machine rounds alike
        values[row, 0] = 1
        values[row, RARITY] = -0.1 * logs[0]
        values[row, 2] = 1 / np.sqrt(max(counts[row], np.float32(1)))
        values[row, PUNCTUATION], values[row, 4] = shapes[row, 1], shapes[row, 2]
        values[row, 5] = 0.5 * logs[1]
        values[row, 6] = 0.2 * min(logs[2], 5)
        for statistic in range(1, WORD_STATISTICS):
            values[row, 6 + statistic] = min(means[ids[row], statistic], 3)
    return values
