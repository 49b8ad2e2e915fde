"""Estimates of the least time that each kernel could take: its operations, each at this machine's best speed."""

import timeit
from typing import NamedTuple

import numpy as np

from sparkalign.kernels.lanes import WIDTH
from sparkalign.kernels.matrices import aligned_copy, multiply_windows
from sparkalign.model.refiner.candidates import AROUND
from sparkalign.model.refiner.graph import CELL_FEATURES, WORD_FEATURES
from sparkalign.model.refiner.network import Shape


class Amounts(NamedTuple):
    """For each cell of the text."""

    vectors: float  # of WIDTH cells, with NULL and the padding
    words: float
    candidates: float


def best_speeds() -> tuple[float, float]:
    """Nanoseconds for an operation on WIDTH lanes, and for a read at a random place, with everything in the cache."""
    rows, inner = 400, 64
    shapes = (rows, WIDTH), (rows + 2, inner), (3 * inner, WIDTH)
    out, x, weights = (aligned_copy(np.ones(shape)) for shape in shapes)
    operation = min(timeit.repeat(lambda: multiply_windows(out, x, weights), number=1, repeat=5000)) / rows / 3 / inner
    table, places = np.zeros(2048, np.int64), np.random.default_rng(0).integers(0, 2048, 1 << 15)
    read = min(timeit.repeat(lambda: table.take(places, mode="wrap"), number=1, repeat=500)) / len(places)
    return 1e9 * operation, 1e9 * read


def limits(amounts: Amounts, shape: Shape) -> dict[str, float]:
    """Nanoseconds a cell. The operations are counted from the kernels' inner loops."""
    (operation, read), (vectors, words, candidates), (channels, blocks, _) = best_speeds(), amounts, shape
    on_grid, reads = vectors * operation, vectors * WIDTH * read
    for_a_word = 3 * WORD_FEATURES + channels * (4 * blocks + 1)
    for_a_candidate = CELL_FEATURES + blocks * (2 * channels + AROUND + 7)
    return {
        "slots of the word pairs": reads + 20 * on_grid,
        "frequency and spelling": 30 * on_grid,
        "t of the word pairs": reads + 10 * on_grid,
        "forward-backward, both ways": 120 * on_grid,
        "the same, counting jumps": 164 * on_grid,
        "agreement": 4 * on_grid,
        "counting word pairs": 3 * on_grid + 4 * words * read,
        "refiner: candidates": 25 * on_grid + AROUND * candidates * read,
        "refiner: features": 22 * on_grid + (WORD_FEATURES * words + 18 * candidates) * read,
        "refiner: network": (for_a_word * words + for_a_candidate * candidates) * channels / WIDTH * operation,
        "links over a threshold": 5 * on_grid + words * read,
    }
