"""Words and their ids. Id 0 is NULL; the rest are numbered by falling frequency, which keeps hot table rows close."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.corpus.word_counts import sum_word_counts
from sparkalign.kernels.strings import StringIndex

_WIDE_LETTER = re.compile("[\u3400-\u9fff\uac00-\ud7a3\uf900-\ufaff\U00020000-\U0003ffff]")  # Han and Hangul


def width_of(form: str) -> int:
    """Return a form's length, with each Han or Hangul character counted as three, as it says about as much."""
    return len(form) if form.isascii() else len(form) + 2 * len(_WIDE_LETTER.findall(form))


def prefix_of(form: str, length: int, by_width: bool) -> str:
    """Return a form's first `length` letters, measured by `width_of` if `by_width`, but at least one character."""
    prefix = form[:length]
    while by_width and len(prefix) > 1 and width_of(prefix) > length:
        prefix = prefix[:-1]
    return prefix


class Folding(NamedTuple):
    """How a token becomes the word that is looked up."""

    keep_case: bool
    plain_i: bool = True  # İ becomes i. Models of format 1 have Unicode's lower case: an i and a second dot.

    def forms(self, tokens: Iterable[str]) -> list[str]:
        """Return each token's word: in NFC, and in lower case unless `keep_case`.

        The tokens are folded as one string where that is safe: neither case nor composition reaches across a line
        break.
        """
        tokens = list(tokens)
        forms = self._form("\n".join(tokens)).split("\n")
        return forms if len(forms) == len(tokens) else list(map(self._form, tokens))

    def _form(self, token: str) -> str:
        if not self.keep_case:
            token = token.lower().replace("i\u0307", "i") if self.plain_i else token.lower()
        return unicodedata.normalize("NFC", token)


class Vocabulary:
    """One side's words and how often each occurred. A word's id is its row."""

    def __init__(self, words: pa.Array, counts: np.ndarray) -> None:
        self.words = words  # string [size]; NULL is Arrow's null, so no spelling can clash with it
        self.counts = counts  # int64 [size]

    @classmethod
    def empty(cls) -> "Vocabulary":
        """Return the vocabulary that has only NULL."""
        return cls(pa.nulls(1, pa.string()), np.zeros(1, np.int64))

    def __len__(self) -> int:
        return len(self.counts)

    def __reduce__(self) -> tuple[Any, ...]:
        return Vocabulary, (self.words, self.counts)

    @cached_property
    def tokens(self) -> int:
        """Return the number of occurrences of all words together."""
        return int(self.counts.sum())

    @cached_property
    def entropy(self) -> float:
        """Return the unigram entropy in nats a word, at least 0.1.

        It is rounded, since machines differ in the last bit of a logarithm.
        """
        shares = self.counts[self.counts > 0] / self.tokens
        return max(round(float(-(shares * np.log(shares)).sum()), 3), 0.1)

    @cached_property
    def _index(self) -> StringIndex:
        return StringIndex(self.words[1:])

    def ids(self, forms: Sequence[str]) -> np.ndarray:
        """Return each form's id, int32 [forms]. Every unknown word gets len(self)."""
        ids = self._index.find(pa.array(forms, pa.string())) + 1
        ids[ids == 0] = len(self)
        return ids

    def ids_of(self, other: "Vocabulary") -> np.ndarray:
        """Return our id for each word of another vocabulary, NULL included, as int32 [its size]."""
        return np.append(np.int32(0), self.ids(other.words[1:].to_pylist()))

    def including(self, token_counts: pa.Table, folding: Folding) -> "Vocabulary":
        """Return this vocabulary with a corpus's tokens counted in. Known words keep their ids."""
        forms = pa.array(folding.forms(token_counts["word"].to_pylist()), pa.string())
        added = sum_word_counts([pa.table({"word": forms, "count": token_counts["count"]})])
        words = pa.concat_arrays([self.words, added["word"].combine_chunks()])
        return _merge_equal(words, np.concatenate([self.counts, added["count"].to_numpy()]))[0]

    def prefixes(self, length: int, by_width: bool) -> tuple["Vocabulary", np.ndarray]:
        """Return the vocabulary of the words' first `length` letters, and each word's id in it."""
        prefixes = pc.utf8_slice_codeunits(self.words, 0, length)
        if by_width:
            wide = pc.match_substring_regex(prefixes, _WIDE_LETTER.pattern).fill_null(False)
            shorter = [prefix_of(form, length, by_width) for form in prefixes.filter(wide).to_pylist()]
            prefixes = pc.replace_with_mask(prefixes, wide, pa.array(shorter, pa.string()))
        return _merge_equal(prefixes, self.counts)


def _merge_equal(words: pa.Array, counts: np.ndarray) -> tuple[Vocabulary, np.ndarray]:
    """Return the vocabulary of the distinct words, in order of first appearance, and each word's id in it."""
    encoded = pc.dictionary_encode(words, null_encoding="encode")
    ids = np.from_dlpack(encoded.indices).copy()
    return Vocabulary(encoded.dictionary, np.bincount(ids, counts).astype(np.int64)), ids
