"""Back-propagate through network.py, step for step in reverse. A name `by_x` is the loss's derivative by x."""

import numpy as np

from sparkalign.kernels.jit import kernel, subroutine
from sparkalign.kernels.lanes import WIDTH, as_lanes, multiply_add
from sparkalign.kernels.matrices import multiply, multiply_windows, new_matrices, rows_of, zero_matrix
from sparkalign.model.refiner.candidates import AROUND
from sparkalign.model.refiner.graph import WORD_FEATURES, Graph
from sparkalign.model.refiner.network import Activations, NetworkWeights, pool


@kernel
def add_gradients(
    sums: NetworkWeights, graph: Graph, weights: NetworkWeights, activations: Activations, errors: np.ndarray
) -> None:
    """Add the loss's gradient for one graph to `sums`, which is laid out like the weights.

    `errors` is float32 [candidates]: the loss's derivative by each logit. `activations` must hold every block.
    """
    rows, size, (blocks, channels) = len(graph.word_features), len(graph.ends), weights.cell_bias.shape
    words, cells, features = activations.words, activations.cells, graph.cell_features
    by_word, by_cell = zero_matrix(rows, channels), zero_matrix(size + 1, channels)  # derivatives by u and by h
    multiply(sums.out.reshape(1, channels), errors, 0, 1, cells[blocks, :size], True)
    multiply(by_cell[:size], errors, 1, 0, weights.out.reshape(1, channels), False)
    for feature in range(len(features)):
        for cell in range(size):
            sums.skip[feature] += errors[cell] * features[feature, cell]

    for block in range(blocks - 1, -1, -1):
        inner = _where_grown(by_cell, cells[block + 1], cells[block])[:size]
        _add_rows(sums.cell_bias[block], inner)
        _through_messages(
            sums.to_cells[block + 1], by_word, inner, graph, words[block + 1], weights.to_cells[block + 1]
        )
        multiply(sums.cell_mix[block], cells[block].ravel(), 1, channels, inner, True)
        multiply(sums.around_mix[block], activations.nearby[block].ravel(), 1, channels, inner, True)
        multiply(by_cell[:size], inner.ravel(), channels, 1, weights.cell_mix[block].T.copy(), True)
        by_nearby = new_matrices(1, size, channels)[0]
        multiply(by_nearby, inner.ravel(), channels, 1, weights.around_mix[block].T.copy(), False)
        _through_neighbours(sums.around[block], by_cell, by_nearby, graph.around, cells[block], weights.around[block])

        inner = _where_grown(by_word, words[block + 1], words[block])
        _add_rows(sums.word_bias[block], inner)
        multiply(sums.word_mix[block], activations.pooled[block].ravel(), 1, channels, inner[1:-1], True)
        by_pooled = zero_matrix(rows, channels)
        multiply_windows(by_pooled[1:-1], inner, _mirrored(weights.word_mix[block]))
        _through_pool(by_word, by_cell, by_pooled, cells[block], graph.ends)

    inner = _where_grown(by_cell, cells[0], zero_matrix(size + 1, channels))[:size]
    multiply(sums.cell_in, features.ravel(), features.shape[1], 1, inner, True)
    _through_messages(sums.to_cells[0], by_word, inner, graph, words[0], weights.to_cells[0])
    inner = _where_grown(by_word, words[0], zero_matrix(rows, channels))
    multiply(sums.word_in, graph.word_features.ravel(), 1, WORD_FEATURES, inner[1:-1], True)
    embedding_sums, by_embedding, ids = rows_of(sums.frequent_words), rows_of(inner), graph.frequent_words
    for row in range(rows):
        for v in range(embedding_sums.shape[1] if ids[row] else 0):
            embedding_sums[ids[row], v] += by_embedding[row, v]


@subroutine
def _where_grown(derivatives: np.ndarray, after: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Return the derivatives by the argument of a ReLU whose result was added to `before` to give `after`."""
    result = new_matrices(1, len(after), after.shape[1])[0]
    inner, outer, new, old = rows_of(result), rows_of(derivatives), rows_of(after), rows_of(before)
    for row in range(len(inner)):
        for v in range(inner.shape[1]):
            inner[row, v] = outer[row, v] * (new[row, v] > old[row, v])
    return result


@subroutine
def _add_rows(sums: np.ndarray, matrix: np.ndarray) -> None:
    total, rows = as_lanes(sums.reshape(-1, WIDTH)), rows_of(matrix)
    for row in range(len(rows)):
        for v in range(len(total)):
            total[v] += rows[row, v]


@subroutine
def _mirrored(window: np.ndarray) -> np.ndarray:
    """Return the weights [3 C, C] that carry derivatives back through a window."""
    channels = window.shape[1]
    result = np.empty_like(window)
    for offset in range(3):
        for before in range(channels):
            for after in range(channels):
                result[(2 - offset) * channels + after, before] = window[offset * channels + before, after]
    return result


@subroutine
def _through_messages(
    sums: np.ndarray, by_word: np.ndarray, by_cell: np.ndarray, graph: Graph, words: np.ndarray, weights: np.ndarray
) -> None:
    """Carry derivatives back through the messages m, from the candidates to their words and to `to_cells`."""
    (rows, channels), ends = words.shape, graph.ends
    by_message = zero_matrix(rows, channels)
    totals, inner = rows_of(by_message), rows_of(by_cell)
    for cell in range(len(ends)):
        for v in range(inner.shape[1]):
            totals[ends[cell, 0], v] += inner[cell, v]
            totals[ends[cell, 1], v] += inner[cell, v]
    for side, (start, stop) in enumerate(((0, graph.first_right), (graph.first_right, rows))):
        multiply(sums[side], words[start:].ravel(), 1, channels, by_message[start:stop], True)
        multiply(by_word[start:stop], by_message[start:].ravel(), channels, 1, weights[side].T.copy(), True)


@subroutine
def _through_neighbours(
    sums: np.ndarray,
    by_cell: np.ndarray,
    by_nearby: np.ndarray,
    around: np.ndarray,
    cells: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Carry derivatives back through the weighted sum of a candidate's neighbours.

    What goes to a missing neighbour lands in the last row of `by_cell`, which is never read.
    """
    outer, inner, h = rows_of(by_cell), rows_of(by_nearby), rows_of(cells)
    totals, weight = rows_of(sums), rows_of(weights)
    for cell in range(len(around)):
        for k in range(AROUND):
            other = around[cell, k]
            for v in range(inner.shape[1]):
                totals[k, v] = multiply_add(inner[cell, v], h[other, v], totals[k, v])
                outer[other, v] = multiply_add(inner[cell, v], weight[k, v], outer[other, v])


@subroutine
def _through_pool(
    by_word: np.ndarray, by_cell: np.ndarray, by_pooled: np.ndarray, cells: np.ndarray, ends: np.ndarray
) -> None:
    """Carry derivatives back through u + the maximum of its h, to the word and to its strongest candidates."""
    maxima = new_matrices(1, len(by_word), by_word.shape[1])[0]
    pool(maxima, cells, ends)
    best, h, inner = rows_of(maxima), rows_of(cells), rows_of(by_pooled)
    to_word, to_cell = rows_of(by_word), rows_of(by_cell)
    for row in range(len(best)):
        for v in range(best.shape[1]):
            to_word[row, v] += inner[row, v]
    for cell in range(len(ends)):
        for row in (ends[cell, 0], ends[cell, 1]):
            for v in range(h.shape[1]):
                to_cell[cell, v] += inner[row, v] * (h[cell, v] >= best[row, v])
