"""Exponentiated gradient written out plainly (Simion 2015, section 3.3)."""

import math
from collections import defaultdict

from tests.reference.em import normalized

OFFSET = 0.001


def mean(t, d, p, beta):
    if p == -math.inf:
        return min(t, d)
    return t**beta * d ** (1 - beta) if p == 0 else (beta * t**p + (1 - beta) * d**p) ** (1 / p)


def objective(t, d, p, beta, model1_term):
    """Of one sentence pair, from its cells' t[j][i] and d[j][i]."""
    total = 0
    for t_row, d_row in zip(t, d, strict=True):
        relaxed = math.log(OFFSET + sum(mean(*cell, p, beta) for cell in zip(t_row, d_row, strict=True)))
        total += (relaxed + math.log(OFFSET + sum(t_row))) / 2 if model1_term else relaxed
    return total


def step(batch, t, d, step_size, model1_term):
    """Equations 3.14 and 3.15 for I2CR-2, or for I2CR-1 without the Model 1 term."""
    by_t, by_d, scale = defaultdict(float), defaultdict(float), 1 / len(batch) / (1 + model1_term)
    for e, f in batch:
        for j, f_word in enumerate(f, start=1):
            cells = [((word, f_word), (j, i)) for i, word in enumerate([None, *e])]
            r = OFFSET + sum(t[pair] for pair, _ in cells)
            q = OFFSET + sum(min(t[pair], d[position]) for pair, position in cells)
            for pair, position in cells:
                smaller = t[pair] <= d[position]
                by_t[pair] += scale * (model1_term / r + smaller / q)
                by_d[position] += scale * (1 - smaller) / q
    return tuple(
        normalized({key: value * math.exp(step_size * gradient[key]) for key, value in table.items()}, table)
        for table, gradient in ((t, by_t), (d, by_d))
    )
