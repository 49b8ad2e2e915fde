"""--dictionary: word pairs that count as if they had been seen linked."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sparkalign.corpus.vocabulary import Folding, Vocabulary
from sparkalign.errors import SparkalignError, log
from sparkalign.kernels.fixed import UNIT
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.model.lexicon.table import PairCounts
from sparkalign.readers.entries import read_entries
from sparkalign.readers.reading import Reading

OCCURRENCES = 2.0  # that an entry of weight 1 is worth
_LONGEST = 8  # words on a side; more make it a sentence, which belongs in the corpus


class Dictionary(NamedTuple):
    """Weighted word pairs that are known to translate each other."""

    name: str
    words: tuple[list[str], list[str]]  # the left and the right one of each pair
    weights: np.ndarray  # float64 [pairs]

    @classmethod
    def read(cls, path: str, reading: Reading) -> "Dictionary":
        """Read a dictionary file. An entry of several words is shared among all their pairs."""
        weights, used, skipped = defaultdict[tuple[str, str], float](float), 0, []
        for entry in read_entries(path, reading):
            shorter, longer = sorted(map(len, (entry.left, entry.right)))
            if not shorter or longer > _LONGEST:
                skipped.append(entry.line)
            elif entry.weight:
                used += 1
                for pair in ((left, right) for left in entry.left for right in entry.right):
                    weights[pair] += entry.weight / longer
        if not used:
            raise SparkalignError(f"{path} has no usable entry. Write one to a line, like 'house ||| maison'.")
        if skipped:
            log.warning(
                f"{len(skipped):,} entries of {path} are left out, first on line {skipped[0]}: "
                f"a side is empty or has over {_LONGEST} words."
            )
        log.info(f"read {used:,} dictionary entries")
        words = [left for left, _ in weights], [right for _, right in weights]
        return cls(path, words, np.array(list(weights.values())))

    @property
    def fingerprint(self) -> str:
        """Return a hash of the pairs and weights, which a model records among its sources."""
        return hashlib.sha256(repr(self.words).encode() + self.weights.tobytes()).hexdigest()[:16]

    def added_to(self, vocabularies: Sequence[Vocabulary], folding: Folding) -> list[Vocabulary]:
        """Return the vocabularies with the dictionary's words added.

        They get no count, so that a large dictionary does not change how frequent the corpus's words seem.
        """
        tables = (pa.table({"word": words, "count": np.zeros(len(words), np.int64)}) for words in self.words)
        return [vocabulary.including(table, folding) for vocabulary, table in zip(vocabularies, tables, strict=True)]

    def warn_if_swapped(self, vocabularies: Sequence[Vocabulary], folding: Folding) -> None:
        """Warn if the vocabularies know over twice as many of its words with the sides swapped."""
        forms = [folding.forms(words) for words in self.words]
        as_given, swapped = (
            sum(np.count_nonzero(known.ids(side) < len(known)) for known, side in zip(order, forms, strict=True))
            for order in (vocabularies, vocabularies[::-1])
        )
        if swapped > 2 * as_given:
            log.warning(f"{self.name} fits the corpus far better with its sides swapped. Put the left language first.")

    def counts(self, vocabularies: Sequence[Vocabulary], folding: Folding) -> PairCounts:
        """Return the entries as pair counts. Their sum of squares is 0, so leave-one-out takes nothing from them."""
        left, right = (vocabularies[side].ids(folding.forms(words)) for side, words in enumerate(self.words))
        keys, which = np.unique(left.astype(np.int64) << 32 | right, return_inverse=True)
        counts = np.outer(np.bincount(which, self.weights) * OCCURRENCES * UNIT, [1, 1, 0]).astype(np.float32)
        return PairCounts(PairIndex.from_keys(keys, len(vocabularies[0])), counts, prunable=True)
