"""How likely a pair is a translation: what its links explain, less if a side is cut short or is a copy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pair_keys import overlap
from sparkalign.corpus.pairs import Pairs
from sparkalign.decoding.score_kernels import COMPLETE, ExpectedWords
from sparkalign.model.lexicon.language import Words
from sparkalign.model.lexicon.lexicon import Lexicon
from sparkalign.model.settings import Settings

DEFAULT_MIN_SCORE = 0.4
_TRANSLATED, _COPIED = 0.6, 0.9  # shares of the words that both sides have; names and titles reach the first
_EXPLAINED = 1.5  # nats a word, which the shorter side of an incomplete pair reaches and an unrelated one seldom does
_MOST_LINKED = 0.97


class PairScores(NamedTuple):
    """The three factors of each line's score."""

    gains: np.ndarray  # float32 [lines, 2]: each side's nats a word; NaN for a line without a usable pair
    complete: np.ndarray  # float32 [lines]: the probability that neither side lacks a part
    translated: np.ndarray  # float32 [lines]: from 0 for a copy to 1

    @classmethod
    def none(cls, lines: int) -> "PairScores":
        """Return the scores of so many lines without a usable pair, to be filled in."""
        return cls(np.full((lines, 2), np.nan, np.float32), np.ones(lines, np.float32), np.ones(lines, np.float32))

    def of_side(self, side: int) -> np.ndarray:
        """Return one side's score: its gain, times `complete`, times `translated`."""
        return self.gains[:, side] * self.complete * self.translated

    @property
    def total(self) -> np.ndarray:
        """Return each line's score, which is the lower of its two sides' scores."""
        return np.minimum(self.of_side(0), self.of_side(1))

    def faults(self) -> np.ndarray:
        """Return for each line what most likely lowered its score: "copy", "incomplete" or "unrelated"."""
        is_cut = (self.complete < 0.5) & (self.gains.max(axis=1) >= _EXPLAINED)
        return np.select([self.translated < 0.5, is_cut], ["copy", "incomplete"], "unrelated")


class Scoring(NamedTuple):
    """What the score needs to know of each side's words, in the rows of their `Words`."""

    expected: tuple[ExpectedWords, ExpectedWords]
    # int32 [words]: equal for one form on both sides; 0 if it has no letter to translate
    spellings: tuple[np.ndarray, ...]

    @classmethod
    def of(
        cls, lexicon: Lexicon, settings: Settings, forms: Sequence[Sequence[str]], words: Sequence[Words]
    ) -> "Scoring":
        """Gather it from the lexicon, for each side's forms and the words that they were looked up as."""
        numbers = {form: number for number, form in enumerate((*forms[0], *forms[1]), start=1)}
        spellings = ([0, *(numbers[form] if any(map(str.isalpha, form)) else 0 for form in side)] for side in forms)
        left, right = (_expected(lexicon, settings, side, words[side]) for side in (0, 1))
        return cls((left, right), tuple(np.array(side, np.int32) for side in spellings))

    def fill(self, scores: PairScores, lines: np.ndarray, pairs: Pairs, measures: np.ndarray) -> None:
        """Write these pairs' scores on these lines, from the measures that `pair_measures` gave them."""
        scores.gains[lines], scores.complete[lines] = measures[:, :COMPLETE], measures[:, COMPLETE]
        left, right = self.spellings
        words, shared, _ = overlap(pairs, left, right, np.zeros(len(left) + len(right), np.uint64))
        shares = (shared.sum(axis=0) / np.maximum(words.sum(axis=0), 1)).astype(np.float32)
        scores.translated[lines] = np.minimum(np.maximum((_COPIED - shares) / (_COPIED - _TRANSLATED), 0), 1)


def _expected(lexicon: Lexicon, settings: Settings, side: int, words: Words) -> ExpectedWords:
    """Return what training leads us to expect of one side's words.

    A word's row of t was divided by its links in training, which tells how often it has one.
    """
    ids, vocabularies = words.ids[0], [language.vocabulary for language in lexicon.languages]
    vocabulary, is_known = vocabularies[side], 1 - words.unknown
    links = np.maximum(lexicon.tables[0].mass[side].take(ids, mode="clip") - settings.smoothing, 0) * is_known
    linked = np.minimum((links + 1) / (vocabulary.counts.take(ids, mode="clip") * is_known + 2), _MOST_LINKED)
    tokens = (vocabularies[0].tokens + vocabularies[1].tokens) / 2
    words_a_nat = tokens / (vocabulary.tokens * vocabulary.entropy)
    return ExpectedWords(words.base, linked.astype(np.float32), settings.agreement, vocabulary.entropy, words_a_nat)
