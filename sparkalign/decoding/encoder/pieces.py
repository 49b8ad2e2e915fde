"""From a sentence's words to an encoder's subword pieces, and back."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparkalign.decoding.encoder.files import EncoderFiles, library

_UNSPACED = re.compile(r"[\u3001-\u30ff\u3400-\u9fff\uf900-\ufaff\uff01-\uff9f]{2}")  # Han, kana and their punctuation
_WORD_MARKS = ("▁", "Ġ")  # pieces that only say where a word begins


class Pieces(NamedTuple):
    """One sentence as an encoder takes it."""

    ids: list[int]  # with the encoder's marks for the start and the end
    positions: np.ndarray  # int64: the first word's positions in `ids`, then the second's, and so on
    counts: np.ndarray  # int64 [words]: how many of those each has; 0 if the encoder cannot spell it


class WordTokenizer:
    """An encoder's own tokenizer, which also says which pieces belong to which word."""

    def __init__(self, files: EncoderFiles) -> None:
        self._tokenizer, self._unknown_id = library("tokenizers").Tokenizer.from_str(files.tokenizer), files.unknown_id
        self._tokenizer.no_truncation()
        self._tokenizer.no_padding()
        added = self._tokenizer.get_added_tokens_decoder()
        self._special_ids = [files.unknown_id, *(number for number, token in added.items() if token.special)]

    def pieces(self, words: Sequence[str]) -> Pieces:
        """Tokenize the words as running text. Where a script has no spaces, one piece may serve several words."""
        gaps = ["" if _UNSPACED.match(one[-1:] + after[:1]) else " " for one, after in itertools.pairwise([*words, ""])]
        spaced = [word + gap for word, gap in zip(words, gaps, strict=True)]
        starts = np.cumsum([0, *map(len, spaced)])[:-1, None]
        stops = starts + np.array(list(map(len, words)))[:, None]
        encoding = self._tokenizer.encode("".join(spaced).rstrip(" "))
        ids, is_text = np.array(encoding.ids, np.int64), np.equal(encoding.special_tokens_mask, 0)
        is_unknown = is_text & np.isin(ids, self._special_ids)  # a word such as </s> must not end the sentence
        ids[is_unknown] = self._unknown_id
        is_text &= ~is_unknown & ~np.isin(encoding.tokens, _WORD_MARKS)
        piece_starts, piece_stops = np.array(encoding.offsets, np.int64).reshape(-1, 2).T
        overlaps = (np.maximum(starts, piece_starts) < np.minimum(stops, piece_stops)) & is_text
        return Pieces(ids.tolist(), np.nonzero(overlaps)[1], overlaps.sum(axis=1))
