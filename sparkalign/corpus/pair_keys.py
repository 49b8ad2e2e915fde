"""What a sentence pair says about translation, as a key: the words of each side that the other side lacks.

Numbers, punctuation, web addresses and names are carried over, not translated. So pairs that differ only in those
have one key, and a copy of the source has none.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.corpus.pairs import Pairs, Sentences
from sparkalign.corpus.tokens import PRIME, Tokens, word_hashes
from sparkalign.corpus.vocabulary import Folding
from sparkalign.kernels.jit import kernel, subroutine
from sparkalign.kernels.strings import Strings, numbered

_COPIED = 0.75  # of a side's words
_NUMBER = r"^\PL*(\pN|$)"  # a digit before any letter, or no letter at all
_ADDRESS = r"^www\.|\w@\w|/.*/|\w\w\.[a-z]{2,4}($|/)"
_NO_WORD = f"{_NUMBER}|{_ADDRESS}"
_HALF = np.uint64(32)


class PairKeys(NamedTuple):
    """Hashes of what some pairs say."""

    is_translation: np.ndarray  # bool [pairs]: each side has words, and enough of its own
    sides: np.ndarray  # uint64 [2, pairs]: of each side's own words, without any digits in them
    pairs: np.ndarray  # uint64 [pairs]: of both sides' own words


class Overlap(NamedTuple):
    """How the two sides of some pairs compare. Each array is [2, pairs], with the left side first."""

    words: np.ndarray  # int32
    shared: np.ndarray  # int32: those of them that the other side has too
    sums: np.ndarray  # uint64: of the other words' hashes


def skeletons(forms: pa.Array) -> pa.Array:
    """Return the forms without their digits, so that item12 and item345 are one.

    A number, punctuation, or a web, mail or file address is no word, and becomes empty.
    """
    is_odd = pc.invert(pc.utf8_is_alpha(forms))  # few are, and the patterns are slow
    odd = forms.filter(is_odd)
    odd = pc.if_else(pc.match_substring_regex(odd, _NO_WORD), "", pc.replace_substring_regex(odd, r"\pN+", ""))
    return pc.replace_with_mask(forms, is_odd, odd)


def keys_of(tokens: Tokens) -> PairKeys:
    """Return the keys of the usable pairs."""
    forms = Folding(keep_case=False).forms(pa.concat_arrays(tokens.distinct).to_pylist())
    numbers, distinct = numbered(pa.array(forms, pa.string()))
    bare = Strings.of(skeletons(distinct))
    left, right = np.split((numbers + 1) * (np.diff(bare.ends) > 0)[numbers], [len(tokens.distinct[0])])
    # The low half of a sum does not depend on the high halves, so one sum gives a key without digits and one with.
    whole, digitless = (_scrambled(word_hashes(each)) for each in (Strings.of(distinct), bare))
    hashes = np.append(np.uint64(0), (whole << _HALF) | (digitless >> _HALF))
    words, shared, sums = overlap(tokens.pairs.take(tokens.usable), left, right, hashes)
    return PairKeys((shared < _COPIED * words).all(axis=0), sums << _HALF, _scrambled(_scrambled(sums[0]) + sums[1]))


def _scrambled(hashes: np.ndarray) -> np.ndarray:
    """Return hashes in which every bit depends on all of these ones' bits, so that their sums seldom collide."""
    for _ in range(2):
        hashes = (hashes ^ (hashes >> _HALF)) * PRIME
    return hashes ^ (hashes >> _HALF)


@kernel
def overlap(pairs: Pairs, left_spellings: np.ndarray, right_spellings: np.ndarray, hashes: np.ndarray) -> Overlap:
    """Compare each pair's sides.

    The spellings, int32, number each side's ids so that one form has one number, and 0 is no word. `hashes` is
    uint64 [spellings].
    """
    size = len(pairs.left.starts)
    found = Overlap(np.empty((2, size), np.int32), np.empty((2, size), np.int32), np.empty((2, size), np.uint64))
    _compare(found, 0, pairs.left, left_spellings, pairs.right, right_spellings, hashes)
    _compare(found, 1, pairs.right, right_spellings, pairs.left, left_spellings, hashes)
    return found


@subroutine
def _compare(
    found: Overlap,
    side: int,
    own: Sentences,
    own_spellings: np.ndarray,
    other: Sentences,
    other_spellings: np.ndarray,
    hashes: np.ndarray,
) -> None:
    own_words, other_words = own.words.view(np.uint32), other.words.view(np.uint32)  # unsigned indexes are quicker
    last_seen = np.full(len(hashes), -1, np.int32)  # the last pair that had it on the other side
    for pair in range(len(own.starts)):
        for at in range(np.uint64(other.starts[pair]), np.uint64(other.starts[pair] + other.lengths[pair])):
            last_seen[np.uint32(other_spellings[other_words[at]])] = pair
        words, shared, total = 0, 0, np.uint64(0)
        for at in range(np.uint64(own.starts[pair]), np.uint64(own.starts[pair] + own.lengths[pair])):
            spelling = np.uint32(own_spellings[own_words[at]])
            is_word, is_shared = spelling > 0, last_seen[spelling] == pair
            words, shared = words + int(is_word), shared + int(is_word & is_shared)
            total += hashes[spelling] * np.uint64(is_word & ~is_shared)
        found.words[side, pair], found.shared[side, pair], found.sums[side, pair] = words, shared, total
