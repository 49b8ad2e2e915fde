"""Tokens of raw text, by rules that need no language name or downloaded model."""

import functools
from typing import Any

from sparkalign.errors import SparkalignError

# The first that matches is a token: a number with its inner marks; a Han character, as Chinese has no spaces; a run
# of one Japanese syllabary; an elided French or Italian word; an English clitic; a word with its inner hyphens;
# dots; any other character but spaces, controls and invisible marks.
_LETTER = r"[\p{L}\p{N}\p{M}\u200c\u200d\u00ad&&[^\p{Han}\p{Hiragana}\p{Katakana}]]"
_TOKEN = "|".join(
    [
        r"\p{N}+(?:[.,:]\p{N}+)+",
        r"\p{Han}",
        r"\p{Hiragana}+|[\p{Katakana}ー]+",
        r"(?i:[cdjlmnst]|\p{L}*qu|(?:a|de|da|ne|su)ll|un)['’](?=\p{L}{2}|[aày])",
        rf"(?<=\p{{L}})['’](?i:s|t|re|ve|ll|d|m)(?!{_LETTER})",
        rf"{_LETTER}+(?:-{_LETTER}+)*",
        r"\.+",
        r"[^\s\p{Z}\p{Cc}\p{Cf}]",
    ]
)


@functools.cache
def _tokenizer() -> Any:
    try:
        from tokenizers import Regex, pre_tokenizers
    except ImportError:
        raise SparkalignError("--tokenize needs the 'tokenizers' package, on every executor too. Install it.") from None
    return pre_tokenizers.Split(Regex(_TOKEN), behavior="removed", invert=True)


def tokenize_raw(sentence: str) -> list[tuple[str, tuple[int, int]]]:
    """Each token with its character offsets: sentence[start:end] is the token."""
    return _tokenizer().pre_tokenize_str(sentence)
