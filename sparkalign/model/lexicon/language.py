"""What the lexicon knows about one language, and the per-word features that its kernels read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.vocabulary import Vocabulary, prefix_of
from sparkalign.model.lexicon.spelling import signatures_of
from sparkalign.model.lexicon.table import LEAST_REST
from sparkalign.model.settings import Settings


class Words(NamedTuple):
    """Features of the words that some sentences' ids refer to. Row 0 is NULL; level 0 is whole words."""

    ids: np.ndarray  # int32 [levels, words]: the word's or its prefix's id in each level's table
    weights: np.ndarray  # float32 [levels + 1, words]: of each level, and then of the base, when this word is given
    shares: np.ndarray  # float32 [levels, words]: p(word | its prefix)
    base: np.ndarray  # float32 [words]: the word's relative frequency, which lies below the last level
    signatures: np.ndarray  # uint64 [words]
    unknown: np.ndarray  # float32 [words]: 1 for a word that training never saw


@dataclass(frozen=True)
class Language:
    """One side's vocabulary at every level of the lexicon, with each word's prefixes and spelling signature."""

    vocabularies: tuple[Vocabulary, ...]  # one for each level
    prefix_lengths: tuple[int, ...]  # one for each level but the first
    wide_letters: bool
    ids: np.ndarray  # int32 [levels, words]
    signatures: np.ndarray  # uint64 [words]

    @classmethod
    def of(cls, vocabulary: Vocabulary, settings: Settings, signatures: np.ndarray | None = None) -> "Language":
        """Return the language of a vocabulary. The spelling signatures are computed unless they are given."""
        lengths, wide = settings.prefix_lengths, settings.wide_letters
        levels = [(vocabulary, np.arange(len(vocabulary), dtype=np.int32))]
        levels += [vocabulary.prefixes(length, wide) for length in lengths]
        if signatures is None:
            signatures = np.append(np.uint64(0), signatures_of(vocabulary.words[1:].to_pylist()))
        return cls(tuple(level[0] for level in levels), lengths, wide, np.stack([ids for _, ids in levels]), signatures)

    @property
    def vocabulary(self) -> Vocabulary:
        """Return the vocabulary of whole words, which is level 0."""
        return self.vocabularies[0]

    def all_words(self, rest: Sequence[np.ndarray]) -> Words:
        """Return the features of the whole vocabulary, given each level's `rest` for this side."""
        return self._features(self.ids, self.signatures, rest)

    def features_of_forms(self, forms: Sequence[str], rest: Sequence[np.ndarray]) -> Words:
        """Return the features of NULL and then of `forms`, known or not, given each level's `rest` for this side."""
        ids = np.zeros((len(self.vocabularies), len(forms) + 1), np.int32)
        ids[0, 1:] = self.vocabulary.ids(forms)
        ids[1:] = self.ids[1:].take(ids[0], axis=1, mode="clip")
        signatures = self.signatures.take(ids[0], mode="clip")
        unknown = np.flatnonzero(ids[0] == len(self.vocabulary))
        if len(unknown):
            new_forms = [forms[row - 1] for row in unknown.tolist()]
            signatures[unknown] = signatures_of(new_forms)
            for level, length in enumerate(self.prefix_lengths, start=1):
                prefixes = [prefix_of(form, length, self.wide_letters) for form in new_forms]
                ids[level, unknown] = self.vocabularies[level].ids(prefixes)
        return self._features(ids, signatures, rest)

    def frequency(self, ids: np.ndarray) -> np.ndarray:
        """Return each word's count in training. A word that is unknown, or only in a dictionary, counts as 0.5."""
        counts = self.vocabulary.counts
        return np.maximum(counts.take(ids, mode="clip") * (ids < len(counts)), 0.5 * (ids > 0))

    def _features(self, ids: np.ndarray, signatures: np.ndarray, rest: Sequence[np.ndarray]) -> Words:
        frequency = self.frequency(ids[0])
        word_rest, share = np.empty((2, *ids.shape), np.float32)
        for level, vocabulary in enumerate(self.vocabularies):
            word_rest[level] = np.where(ids[level] < len(vocabulary), rest[level].take(ids[level], mode="clip"), 1)
            share[level] = frequency / np.maximum(vocabulary.counts.take(ids[level], mode="clip"), 1)
        share[0] = ids[0] > 0
        base = (frequency / self.vocabulary.tokens).astype(np.float32)
        unknown = (ids[0] == len(self.vocabulary)).astype(np.float32)
        weights = np.maximum(np.cumprod([np.ones_like(base), *word_rest], axis=0), LEAST_REST)
        return Words(ids, weights, share, base, signatures, unknown)
