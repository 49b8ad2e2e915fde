"""What is known before the corpus is read: the --init model and the dictionary. It stays in every iteration."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.stored import Corpus
from sparkalign.corpus.vocabulary import Folding, Vocabulary
from sparkalign.kernels.fixed import UNIT
from sparkalign.model.lexicon.counting import merge_sorted
from sparkalign.model.lexicon.grids import LEAST_T
from sparkalign.model.lexicon.language import Language
from sparkalign.model.lexicon.lexicon import Lexicon
from sparkalign.model.lexicon.table import FORWARD, REVERSE, LevelPrior, PairCounts, Table
from sparkalign.model.parameters import Parameters
from sparkalign.model.settings import Settings
from sparkalign.training.dictionary import Dictionary

_NULL_SHARE = 0.1  # of the words, where no count says how many NULL has generated
_LISTED_PREFIX_SHARE = 0.1  # of an entry's count, for its prefixes; a dictionary says nothing of frequency


class WarmStart(NamedTuple):
    """The --init model and the dictionary, either of which may be absent."""

    init: Parameters | None = None
    dictionary: Dictionary | None = None

    def sources(self, corpus: Corpus) -> list[str]:
        """Return the fingerprints of all that the new model will have learned from, with the corpus last."""
        listed = [self.dictionary.fingerprint] if self.dictionary else []
        return [*(self.init.sources if self.init else []), *listed, corpus.fingerprint]

    def languages(self, corpus: Corpus, settings: Settings, folding: Folding) -> tuple[Language, ...]:
        """Return each side's language, with the --init model's words, then the corpus's, then the dictionary's."""
        init = self.init
        known = [language.vocabulary for language in init.lexicon.languages] if init else [Vocabulary.empty()] * 2
        vocabularies = [old.including(new, folding) for old, new in zip(known, corpus.token_counts(), strict=True)]
        if self.dictionary:
            self.dictionary.warn_if_swapped(vocabularies, folding)
            vocabularies = self.dictionary.added_to(vocabularies, folding)
        return tuple(Language.of(vocabulary, settings) for vocabulary in vocabularies)

    def prior(self, parameters: Parameters) -> "PriorCounts | None":
        """Return the prior counts in the word ids of these parameters, or None if there is no warm start."""
        lexicon, init, parts = parameters.lexicon, self.init, []
        if init:
            parts.append([_counts_of(init, lexicon, level) for level in range(len(lexicon.tables))])
        if self.dictionary:
            listed = self.dictionary.counts([language.vocabulary for language in lexicon.languages], parameters.folding)
            parts.append([_listed_at(lexicon, level, listed) for level in range(len(lexicon.tables))])
        if not parts:
            return None
        totals = [language.vocabulary.counts for language in lexicon.languages]
        known = [language.vocabulary.counts for language in init.lexicon.languages] if init else [totals[0][:0]] * 2
        new = tuple(total - np.pad(old, (0, len(total) - len(old))) for total, old in zip(totals, known, strict=True))
        return PriorCounts(tuple(map(_joined, *parts)), init, new)


@dataclass(frozen=True)
class PriorCounts:
    """The counts of a warm start, which every M-step adds to those of the corpus."""

    counts: tuple[LevelPrior, ...]  # for each level
    init: Parameters | None
    new_words: tuple[np.ndarray, ...]  # int64 [words]: each side's counts in the corpus that is being learned

    def counts_beside(self, parameters: Parameters) -> tuple[LevelPrior, ...]:
        """Return the prior counts for the M-step that follows these parameters.

        The old text cannot be aligned again, and a full table's rare words have collected links that more text would
        take from them. So each generated word's old count moves among its given words, as their t has moved.
        """
        if not self.init or parameters.settings.prunes or self.init.model.is_bayesian or parameters.model.is_bayesian:
            return self.counts
        (words,), old, table = self.counts, self.init.lexicon.tables[0], parameters.lexicon.tables[0]
        now, rows = table.t[old.index.slots_in(table.index)], np.searchsorted(words.keys, old.index.keys())
        counts = words.counts.copy()
        for direction, generated in ((FORWARD, old.index.right), (REVERSE, old.index.left())):
            before = counts[rows, direction]
            # Square roots, unlike powers, round alike everywhere. The exponent is 3/4; at 1, the old text is forgotten.
            root = np.sqrt(now[:, direction] / np.maximum(old.t[:-1, direction], LEAST_T).astype(np.float64))
            moved = before * root * np.sqrt(root)
            scale = np.bincount(generated, before) / np.maximum(np.bincount(generated, moved), 1e-30)
            counts[rows, direction] = moved * scale[generated]
        return (words._replace(counts=counts),)

    def with_t(self, lexicon: Lexicon, table: Table) -> Lexicon:
        """Return a lexicon whose full table weighs `table`, which has only the new text's t, against these counts."""
        index, t = table.index, table.t
        rows = zip(map(_with_null, self.new_words), (index.left(), index.right), strict=True)
        counts = t[:-1] * np.column_stack([(UNIT * words).astype(np.float32)[row] for words, row in rows])
        return lexicon.estimate(PairCounts(index, counts, False, self.counts), Settings())

    def with_dice(self, lexicon: Lexicon, dice: np.ndarray) -> np.ndarray:
        """Return the mean of the new text's Dice coefficients [slots + 1] and the old ones.

        Each is weighted by how often its text has the two words.
        """
        if not self.init or (old := self.init.lexicon).dice is None:
            return dice
        index, totals = lexicon.tables[0].index, [language.vocabulary.counts for language in lexicon.languages]
        new, total = (
            _with_null(left)[index.left()] + _with_null(right)[index.right] for left, right in (self.new_words, totals)
        )
        share, slots = new / np.maximum(total, 1), old.tables[0].index.slots_in(index)
        dice = dice[:-1] * share
        dice[slots] += (1 - share[slots]) * old.dice[:-1]
        return np.append(dice, 0).astype(np.float32)

    def with_positional(self, parameters: Parameters) -> Parameters:
        """Replace each positional row by its mean with the --init model's, weighted by their amounts of text.

        Models do not store the counts of their positional parameters, and this needs none.
        """
        if not self.init:
            return parameters
        blended = []
        for side, (new, old) in enumerate(zip(parameters.positional, self.init.positional, strict=True)):
            words, new = parameters.lexicon.languages[side].vocabulary.counts, dict(new)
            for name in old.keys() & parameters.model.initial_positional(1, 1).keys():
                share, (rows, columns) = np.ones((len(new[name]), 1)), old[name].shape
                share[:rows] = parameters.model.new_text_share(self.new_words[side], words)
                new[name] = share * new[name]
                new[name][:rows, :columns] += (1 - share[:rows]) * old[name]
            blended.append(new)
        return replace(parameters, positional=tuple(blended))


def _with_null(counts: np.ndarray) -> np.ndarray:
    return np.append(counts[0] or _NULL_SHARE * counts.sum(), counts[1:])


def _counts_of(init: Parameters, lexicon: Lexicon, level: int) -> LevelPrior:
    """Return the counts behind one level of the --init model.

    Each level keeps its own, because a table of prefixes has counted word pairs that the word table dropped.
    """
    table, settings = init.lexicon.tables[level], init.settings
    table = replace(table, mass=tuple(map(_with_null, table.mass)))
    counts = table.counts() if level else init.model.counts_behind(table)
    left_out = 0 if table.kept is None else (1 - table.kept.astype(np.float64)) / settings.leave_one_out
    unlisted = []
    for side, rows in ((FORWARD, table.index.left()), (REVERSE, table.index.right)):
        mass, words = table.mass[side], len(lexicon.languages[side].vocabularies[level])
        missing = mass - settings.smoothing - np.bincount(rows, counts[:, side], len(mass))
        unlisted.append(np.pad(np.maximum(missing, 0) * settings.prunes, (0, words - len(mass))))
    counts = np.column_stack([counts, left_out * counts.sum(axis=1) ** 2])
    return LevelPrior(table.index.keys(), (counts * UNIT).astype(np.float32), tuple(unlisted))


def _listed_at(lexicon: Lexicon, level: int, listed: PairCounts) -> LevelPrior:
    index, counts = lexicon.counts_at(level, listed)
    counts = counts * np.float32(_LISTED_PREFIX_SHARE if level else 1)
    unlisted = tuple(np.zeros(len(side.vocabularies[level])) for side in lexicon.languages)
    return LevelPrior(index.keys(), counts, unlisted)


def _joined(first: LevelPrior, listed: LevelPrior | None = None) -> LevelPrior:
    if not listed:
        return first
    return LevelPrior(*merge_sorted(first.keys, first.counts, listed.keys, listed.counts), first.unlisted)
