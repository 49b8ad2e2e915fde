"""Tokens of raw text, by ICU's word boundaries. They need no language name, and cover Chinese, Japanese and Thai."""

import re

from sparkalign.errors import SparkalignError

# ICU keeps words with an apostrophe whole. An elided article or an English clitic has a translation of its own.
_CLITIC = re.compile(
    r"(?:[cdjlmnst]|\w*qu|(?:a|de|da|ne|su)ll|un)['’](?=\w\w|[aày])|.+(?=['’](?:s|t|re|ve|ll|d|m)$)", re.IGNORECASE
)


def tokenize_raw(sentence: str) -> list[tuple[str, tuple[int, int]]]:
    """Each token with its character offsets: sentence[start:end] is the token."""
    try:
        from icu4py.breakers import WordBreaker  # executors need it only under --tokenize
    except ImportError:
        raise SparkalignError("--tokenize needs the icu4py package, on every executor too. Install it.") from None
    tokens, reached = [], 0
    for token in WordBreaker(sentence, "und"):  # its own offsets count UTF-16 units
        start, end = reached, reached + len(token)
        reached = end
        if not token.isalnum():
            start, token = end - len(token.lstrip()), token.strip()  # a stray accent clings to the space before it
            end = start + len(token)
            if not any(map(str.isprintable, token)):
                continue
            if clitic := _CLITIC.match(token):
                tokens.append((clitic[0], (start, start + clitic.end())))
                start, token = start + clitic.end(), token[clitic.end() :]
        tokens.append((token, (start, end)))
    return tokens
