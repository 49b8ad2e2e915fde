"""Two tokenizations compared byte by byte, once the marks of SentencePiece, BPE and WordPiece are left out."""

from typing import NamedTuple

import numpy as np

from sparkalign.kernels.jit import kernel
from sparkalign.kernels.strings import Strings
from sparkalign.tools.remapping.normalization import SPACE

_SPACE = tuple(SPACE.encode())
_HASH, _AT = b"#@"


class Bare(NamedTuple):
    """Sentences as bytes without marks. Token k is letters[starts[k] : stops[k]]."""

    letters: np.ndarray  # uint8
    starts: np.ndarray  # int32 [tokens]
    stops: np.ndarray  # int32 [tokens]
    first_tokens: np.ndarray  # int64 [sentences + 1]
    first_letters: np.ndarray  # int64 [sentences + 1]


class Cover(NamedTuple):
    """Old token k shares letters with the new tokens from firsts[k] to before stops[k], counted in its sentence."""

    firsts: np.ndarray  # int32 [old tokens]
    stops: np.ndarray  # int32 [old tokens]
    is_same: np.ndarray  # bool [sentences]; where the texts differ, no token is covered


@kernel
def bare(tokens: Strings, first_tokens: np.ndarray) -> Bare:
    """A lone ▁ begins the next word among SentencePiece's pieces. Among ICU's tokens it is a space, and is nothing."""
    ends, source = tokens.ends, tokens.letters
    letters, first_letters = np.empty(ends[-1] - ends[0] + 1, np.uint8), np.zeros(len(first_tokens), np.int64)
    starts, stops, size = np.empty(len(ends) - 1, np.int32), np.empty(len(ends) - 1, np.int32), 0
    for sentence in range(len(first_tokens) - 1):
        are_pieces = False
        for token in range(first_tokens[sentence], first_tokens[sentence + 1]):
            at, end = np.int64(ends[token]), np.int64(ends[token + 1])
            if end - at > 2 and source[at] == _HASH and source[at + 1] == _HASH:
                at += 2
            if end - at > 2 and source[end - 1] == _AT and source[end - 2] == _AT:
                end -= 2
            starts[token], has_space = size, False
            while at < end:
                letter = source[at]
                if letter == _SPACE[0] and at + 2 < end and (source[at + 1], source[at + 2]) == _SPACE[1:]:
                    at, has_space = at + 3, True
                else:
                    letters[size], size, at = letter, size + 1, at + 1
            are_pieces |= has_space and (size > starts[token] or token == first_tokens[sentence])
            stops[token] = size + (has_space and size == starts[token])
        for token in range(first_tokens[sentence], first_tokens[sentence + 1]):
            following = starts[token + 1] if token + 1 < first_tokens[sentence + 1] else size
            stops[token] = min(stops[token], size if are_pieces else following)
        first_letters[sentence + 1] = size
    return Bare(letters, starts, stops, first_tokens, first_letters)


@kernel
def cover_of(old: Bare, new: Bare) -> Cover:
    firsts, stops = np.zeros(len(old.starts), np.int32), np.zeros(len(old.starts), np.int32)
    is_same = np.zeros(len(old.first_tokens) - 1, np.bool_)
    old_letters, old_starts, old_stops = old.letters, old.starts, old.stops
    new_letters, new_starts, new_stops = new.letters, new.starts, new.stops
    for sentence in range(len(is_same)):
        start, stop = old.first_letters[sentence], old.first_letters[sentence + 1]
        shift = new.first_letters[sentence] - start
        if stop + shift != new.first_letters[sentence + 1]:
            continue
        difference = 0
        for at in range(start, stop):
            difference |= old_letters[np.uint64(at)] ^ new_letters[np.uint64(at + shift)]
        if difference:
            continue
        is_same[sentence] = True
        base, end = new.first_tokens[sentence], new.first_tokens[sentence + 1]
        first = last = base
        for token in range(old.first_tokens[sentence], old.first_tokens[sentence + 1]):
            if old_stops[token] > old_starts[token]:
                while new_stops[first] <= old_starts[token] + shift:
                    first += 1
                while last < end and new_starts[last] < old_stops[token] + shift:
                    last += 1
                firsts[token], stops[token] = first - base, last - base
    return Cover(firsts, stops, is_same)
