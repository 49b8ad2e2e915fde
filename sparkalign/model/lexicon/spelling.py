"""Measure how alike two words are spelled, cheaply enough to do it for every cell.

A word's signature has one bit for each of its letter pairs, hashed to 64 bits, after romanization. Similarity is the
Dice coefficient of two signatures. Saved models hold signatures, so the hash is part of the model format.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from anyascii import anyascii

from sparkalign.kernels.bits import count_ones
from sparkalign.kernels.jit import kernel, subroutine

_CHANCE = np.float32(0.4)  # unrelated words reach this Dice coefficient now and then
_ABOVE_CHANCE = np.float32(1) - _CHANCE


def signatures_of(words: Sequence[str]) -> np.ndarray:
    """Return each word's spelling signature, uint64 [words]."""
    romanized = [
        (word if word.isascii() else anyascii(word) or word).lower().encode(errors="replace") for word in words
    ]
    lengths = np.array([len(word) for word in romanized], np.int64)
    return _letter_pair_bits(np.frombuffer(b"".join(romanized), np.uint8), lengths)


@kernel
def _letter_pair_bits(letters: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    bits = np.zeros(len(lengths), np.uint64)
    start = 0
    for word, length in enumerate(lengths):
        previous: Any = 0  # 0 stands for both ends of the word
        for position in range(length + 1):
            letter = np.int64(letters[start + position]) if position < length else 0
            mixed = (previous * 257 + letter + 1) * 0x9E3779B1 & 0xFFFFFFFF
            bits[word] |= np.uint64(1) << np.uint64((mixed ^ mixed >> 15) * 0x2C1B3C6D >> 26 & 63)
            previous = letter
        start += length
    return bits


@subroutine
def similarity(left: np.uint64, right: np.uint64) -> np.float32:
    """Return how alike two signatures are: 1 if they are equal, falling to 0 at what chance explains.

    similarity = (max(Dice - chance, 0) / (1 - chance))²
    """
    shared, total = np.float32(np.int32(count_ones(left & right))), np.int32(count_ones(left) + count_ones(right))
    excess: Any = max((shared + shared) / np.float32(total + (total == 0)) - _CHANCE, np.float32(0))
    return (excess / _ABOVE_CHANCE) * (excess / _ABOVE_CHANCE)
