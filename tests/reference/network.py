"""The formulas at the top of refiner/network.py, in float64."""

import numpy as np


def logits(graph, weights):
    left, right = graph.ends.astype(np.int64).T
    is_word, x = graph.word_features[:, :1], graph.cell_features[:, : len(left)].T.astype(np.float64)
    is_left = np.arange(len(is_word))[:, None] < graph.first_right

    def relu(values):
        return np.maximum(values, 0)

    def window(rows):
        return np.hstack([np.roll(rows, 1, axis=0), rows, np.roll(rows, -1, axis=0)]).astype(np.float64)

    def messages(words, matrices):
        sent = np.where(is_left, words @ matrices[0], words @ matrices[1])
        return sent[left] + sent[right]

    u = relu(window(graph.word_features) @ weights.word_in + weights.frequent_words[graph.frequent_words]) * is_word
    h = relu(x @ weights.cell_in + messages(u, weights.to_cells[0]))
    for block in range(len(weights.cell_bias)):
        strongest = np.zeros_like(u)
        np.maximum.at(strongest, left, h)
        np.maximum.at(strongest, right, h)
        u = (u + relu(window(u + strongest) @ weights.word_mix[block] + weights.word_bias[block])) * is_word
        nearby = (np.vstack([h, np.zeros_like(h[:1])])[graph.around] * weights.around[block]).sum(axis=1)
        mixed = h @ weights.cell_mix[block] + nearby @ weights.around_mix[block] + weights.cell_bias[block]
        h = h + relu(mixed + messages(u, weights.to_cells[block + 1]))
    return h @ weights.out + x @ weights.skip
