"""Run the refiner's network on a graph of words and candidate links.

In each block a word takes in its strongest candidates, and a candidate its words and its neighbours.
With u for a word, h for a candidate, r for ReLU and window() for a word between its two neighbours:

    u = r(window(features) · word_in + frequent_words)
    h = r(features · cell_in + m),  where m = u_left · to_cells[left] + u_right · to_cells[right]
    in each block:
        u += r(window(u + the maximum of its h) · word_mix + word_bias)
        h += r(h · cell_mix + (Σ_k around[k] ∘ h of neighbour k) · around_mix + m + cell_bias)
    logit = h · out + features · skip
"""

import math
from typing import NamedTuple

import numpy as np

from sparkalign.kernels.functions import exp
from sparkalign.kernels.jit import sequence, subroutine
from sparkalign.kernels.lanes import WIDTH, as_lanes, every, larger, multiply_add, zero_grid, zero_row
from sparkalign.kernels.matrices import multiply, multiply_windows, new_matrices, rows_of, transpose
from sparkalign.model.refiner.candidates import AROUND
from sparkalign.model.refiner.graph import CELL_FEATURES, FREQUENT_WORDS, WORD_FEATURES, Graph


class NetworkWeights(NamedTuple):
    """The weights in the formulas above, as float32 views of one flat array. Shape.shapes gives their sizes."""

    word_in: np.ndarray
    frequent_words: np.ndarray  # an embedding for each frequent word, and in row 0 one for all others
    cell_in: np.ndarray
    to_cells: np.ndarray
    word_mix: np.ndarray
    word_bias: np.ndarray
    around: np.ndarray
    cell_mix: np.ndarray
    around_mix: np.ndarray
    cell_bias: np.ndarray
    out: np.ndarray
    skip: np.ndarray


class Shape(NamedTuple):
    """The width and depth of a network, and the size of a candidate's input."""

    channels: int  # a multiple of WIDTH
    blocks: int
    cell_features: int = CELL_FEATURES

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """Return the shape of each array of NetworkWeights, in the order in which they are stored."""
        c, b, features = self
        return [
            (3 * WORD_FEATURES, c),
            (2 * FREQUENT_WORDS + 1, c),
            (features, c),
            (b + 1, 2, c, c),
            (b, 3 * c, c),
            (b, c),
            (b, AROUND, c),
            (b, c, c),
            (b, c, c),
            (b, c),
            (c,),
            (features,),
        ]

    @property
    def size(self) -> int:
        """Return the number of weights in all."""
        return sum(map(math.prod, self.shapes))

    def views(self, flat: np.ndarray) -> NetworkWeights:
        """Return an array [size] cut into the named weights, which share its memory."""
        parts = np.split(flat, np.cumsum([math.prod(shape) for shape in self.shapes[:-1]]))
        return NetworkWeights(*(part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)))


class Activations(NamedTuple):
    """What the network computes for a graph.

    Fitting needs every block's values. Otherwise two blocks are kept, and block b has index b % 2.
    """

    words: np.ndarray  # float32 [kept, rows, channels]: u
    pooled: np.ndarray  # the same: u + the maximum of its h
    cells: np.ndarray  # float32 [kept, candidates + 1, channels]: h, and a row of zeros
    nearby: np.ndarray  # the same: the weighted sum of the neighbours' h
    probabilities: np.ndarray  # float32 [candidates]


@sequence
def run_network(graph: Graph, weights: NetworkWeights, keep_all: bool | np.bool_) -> Activations:
    """Return a graph's activations and probabilities, by the formulas above. Fitting needs `keep_all`."""
    rows, size, (blocks, channels) = len(graph.word_features), len(graph.ends), weights.cell_bias.shape
    kept, features = blocks + 1 if keep_all else 2, graph.cell_features
    words, pooled = new_matrices(kept, rows, channels), new_matrices(kept, rows, channels)
    cells, nearby = new_matrices(kept, size + 1, channels), new_matrices(kept, size + 1, channels)
    messages = new_matrices(1, rows, channels)[0]
    for block in range(kept):
        _clear(cells[block, size])

    multiply_windows(words[0, 1:-1], graph.word_features, weights.word_in)
    _start_words(words[0], graph, weights.frequent_words)
    multiply(cells[0, :size], features.ravel(), 1, features.shape[1], weights.cell_in, False)
    _send(messages, words[0], graph.first_right, weights.to_cells[0])
    _start_cells(cells[0], messages, graph.ends)
    for block in range(blocks):
        old, new = block % kept, (block + 1) % kept
        pool(pooled[old], cells[old], graph.ends)
        _add(pooled[old], words[old])
        multiply_windows(words[new, 1:-1], pooled[old], weights.word_mix[block])
        _update_words(words[new], words[old], graph.word_features, weights.word_bias[block])
        _send(messages, words[new], graph.first_right, weights.to_cells[block + 1])
        _gather(nearby[old], cells[old], graph.around, weights.around[block])
        multiply(cells[new, :size], cells[old].ravel(), channels, 1, weights.cell_mix[block], False)
        multiply(cells[new, :size], nearby[old].ravel(), channels, 1, weights.around_mix[block], True)
        _update_cells(cells[new], cells[old], messages, graph.ends, weights.cell_bias[block])
    return Activations(words, pooled, cells, nearby, _probabilities(cells[blocks % kept], features, weights)[:size])


@subroutine
def _clear(row: np.ndarray) -> None:
    for channel in range(len(row)):
        row[channel] = 0


@subroutine
def _start_words(words: np.ndarray, graph: Graph, word_embeddings: np.ndarray) -> None:
    u, embeddings, features, ids = rows_of(words), rows_of(word_embeddings), graph.word_features, graph.frequent_words
    for row in range(len(u)):
        for v in range(u.shape[1]):
            u[row, v] = larger(u[row, v] + embeddings[ids[row], v], 0) if features[row, 0] else every(0)


@subroutine
def _update_words(words: np.ndarray, before: np.ndarray, features: np.ndarray, biases: np.ndarray) -> None:
    u, old, bias = rows_of(words), rows_of(before), as_lanes(biases.reshape(-1, WIDTH))
    for row in range(len(u)):
        for v in range(u.shape[1]):
            u[row, v] = old[row, v] + larger(u[row, v] + bias[v], 0) if features[row, 0] else every(0)


@subroutine
def _send(messages: np.ndarray, words: np.ndarray, first_right: int | np.int64, weights: np.ndarray) -> None:
    """Set messages [rows, channels] to u · to_cells, with each side's matrix for its own rows."""
    multiply(messages[:first_right], words.ravel(), words.shape[1], 1, weights[0], False)
    multiply(messages[first_right:], words[first_right:].ravel(), words.shape[1], 1, weights[1], False)


@subroutine
def _start_cells(cells: np.ndarray, messages: np.ndarray, ends: np.ndarray) -> None:
    h, m = rows_of(cells), rows_of(messages)
    for v in range(h.shape[1]):
        for cell in range(len(ends)):
            h[cell, v] = larger(h[cell, v] + m[ends[cell, 0], v] + m[ends[cell, 1], v], 0)


@subroutine
def _update_cells(
    cells: np.ndarray, before: np.ndarray, messages: np.ndarray, ends: np.ndarray, biases: np.ndarray
) -> None:
    h, old, m, bias = rows_of(cells), rows_of(before), rows_of(messages), as_lanes(biases.reshape(-1, WIDTH))
    for cell in range(len(ends)):
        left, right = ends[cell, 0], ends[cell, 1]
        for v in range(h.shape[1]):
            h[cell, v] = old[cell, v] + larger(h[cell, v] + m[left, v] + m[right, v] + bias[v], 0)


@subroutine
def pool(maxima: np.ndarray, cells: np.ndarray, ends: np.ndarray) -> None:
    """Set maxima [rows, channels] to each word's maximum of h over its candidates; h is never negative."""
    best, h = rows_of(maxima), rows_of(cells)
    for row in range(len(best)):
        for v in range(best.shape[1]):
            best[row, v] = every(0)
    for cell in range(len(ends)):
        left, right = ends[cell, 0], ends[cell, 1]
        for v in range(h.shape[1]):
            best[left, v], best[right, v] = larger(best[left, v], h[cell, v]), larger(best[right, v], h[cell, v])


@subroutine
def _add(matrix: np.ndarray, addend: np.ndarray) -> None:
    total, more = as_lanes(matrix.reshape(-1, WIDTH)), as_lanes(addend.reshape(-1, WIDTH))
    for at in range(len(total)):
        total[at] += more[at]


@subroutine
def _gather(sums: np.ndarray, cells: np.ndarray, around: np.ndarray, weights: np.ndarray) -> None:
    """Set sums [candidates, channels] to Σ_k around[k] ∘ h of neighbour k."""
    nearby, h, weight = rows_of(sums), as_lanes(cells.reshape(-1, WIDTH)), rows_of(weights)
    vectors, neighbours = np.uint64(nearby.shape[1]), around.ravel()
    for v in range(vectors):
        column = weight[:, v]
        w = column[0], column[1], column[2], column[3], column[4], column[5], column[6], column[7]
        for cell in range(len(around)):  # with w in registers
            total = every(0)
            for k in range(AROUND):
                total = multiply_add(h[neighbours[np.uint64(cell * AROUND + k)] * vectors + v], w[k], total)
            nearby[cell, v] = total


@subroutine
def _probabilities(cells: np.ndarray, features: np.ndarray, weights: NetworkWeights) -> np.ndarray:
    """Return the sigmoid of each candidate's logit, float32 [candidates, rounded up to WIDTH]."""
    h, x, out, skip = rows_of(cells), rows_of(features), as_lanes(weights.out.reshape(-1, WIDTH)), weights.skip
    grid, terms = zero_grid(1, x.shape[1])[0], zero_row(WIDTH)
    probabilities = as_lanes(grid)
    for vector in range(len(probabilities)):
        for k in range(min(WIDTH, len(h) - vector * WIDTH)):
            total = every(0)
            for v in range(h.shape[1]):
                total = multiply_add(h[vector * WIDTH + k, v], out[v], total)
            terms[k] = total
        transpose(terms)  # from a candidate in each row to one in each lane
        logit = every(0)
        for k in range(WIDTH):
            logit += terms[k]
        for feature in range(len(skip)):
            logit = multiply_add(x[feature, vector], skip[feature], logit)
        probabilities[vector] = 1 / (1 + exp(0 - logit))
    return grid.ravel()
