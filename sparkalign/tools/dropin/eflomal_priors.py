"""A file of eflomal's priors as a warm start. We have no fertilities, so those lines are passed over."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.corpus.vocabulary import Folding, Vocabulary
from sparkalign.errors import SparkalignError
from sparkalign.kernels.fixed import UNIT
from sparkalign.model.alignment.hmm import Hmm
from sparkalign.model.alignment.model import Positional
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.model.lexicon.language import Language
from sparkalign.model.lexicon.lexicon import Lexicon
from sparkalign.model.lexicon.table import PairCounts
from sparkalign.model.parameters import Parameters
from sparkalign.tools.dropin.eflomal import read_priors
from sparkalign.tools.dropin.eflomal_text import Stem, lines_of
from sparkalign.training.plan import Plan

_NULL = "<NULL>"
_MOST_COUNT = 1e9  # that fixed point holds
# Of a pair's occurrences. Not a whole one, so that a single link, or a dictionary's entry, still counts.
_LEFT_OUT = 0.5
_LINKED = 0.75  # the share of words that usually have a link
_JUMP_PRIOR = 10.0


class Priors(NamedTuple):
    """The counts of linked words and of jumps in a file of priors."""

    words: list[pa.Array]  # the left and the right one of each pair; NULL is Arrow's null
    counts: np.ndarray  # float64 [pairs]
    jumps: Sequence[Mapping[int, float]]  # forward, reverse

    @classmethod
    def read(cls, path: str, stems: Sequence[Stem]) -> "Priors":
        """Read the file, and cut its words to the same stems as the text's."""
        try:
            pairs, forward, reverse, *_ = read_priors(lines_of(path))
        except ValueError as error:
            raise SparkalignError(f"{path}, {error}.") from None
        sides = [pa.array([pair[side] for pair in pairs], pa.string()) for side in (0, 1)]
        words = [
            pc.if_else(pc.equal(side, _NULL), None, stem.of(side)) for side, stem in zip(sides, stems, strict=True)
        ]
        return cls(words, np.minimum([pair[2] for pair in pairs], _MOST_COUNT), (forward, reverse))

    def model(self, plan: Plan) -> Parameters:
        """Return an HMM that is estimated from the priors, for training to continue."""
        settings, folding = plan.settings, Folding(plan.settings.keep_case)
        vocabularies, (left, right) = zip(*(self._numbered(words, folding) for words in self.words), strict=True)
        keys, which = np.unique(left << 32 | right, return_inverse=True)
        # Each direction, where it generates a word; and the sum of squares, for links that both directions made.
        weights = right > 0, left > 0, 4 * _LEFT_OUT
        counts = np.column_stack([np.bincount(which, self.counts * weight) for weight in weights])
        index = PairIndex.from_keys(keys, len(vocabularies[0]))
        pair_counts = PairCounts(index, (counts * UNIT).astype(np.float32), True)
        languages = tuple(Language.of(vocabulary, settings) for vocabulary in vocabularies)
        lexicon = Lexicon.empty(languages, settings.spelling).estimate(pair_counts, settings)
        positional = tuple(_positional(Hmm(settings), jumps) for jumps in self.jumps)
        return Parameters(Hmm.name, settings, plan.decoding, lexicon, positional, {}, ["priors"])

    def _numbered(self, words: pa.Array, folding: Folding) -> tuple[Vocabulary, np.ndarray]:
        """Return one side's vocabulary, and each word's id in it.

        Priors count only links, so a word's frequency is estimated from those.
        """
        encoded = pc.dictionary_encode(words)
        numbers = encoded.indices.fill_null(-1).to_numpy() + 1
        counts = np.bincount(numbers, self.counts / _LINKED, len(encoded.dictionary) + 1)[1:].round().astype(np.int64)
        vocabulary = Vocabulary.empty().including(pa.table({"word": encoded.dictionary, "count": counts}), folding)
        ids = np.append(0, vocabulary.ids(folding.forms(encoded.dictionary.to_pylist())))
        return vocabulary, ids.astype(np.int64)[numbers]


def _positional(model: Hmm, jumps: Mapping[int, float]) -> Positional:
    """Return the HMM's jumps. Every row gets the one distribution that the priors have."""
    if not any(jumps.values()):
        return {}
    start = model.initial_positional(0, 0)["jumps"]
    weights, radius = _JUMP_PRIOR * start[0], start.shape[1] // 2
    for jump, count in jumps.items():
        weights[min(max(jump, -radius), radius) + radius] += count
    return {"jumps": np.tile(weights / weights.sum(), (len(start), 1))}
