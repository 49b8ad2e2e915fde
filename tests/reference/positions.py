"""The probability of one whole alignment under each position model, for enumeration. t is t[j][i], j from 1."""

import math

from tests.reference.em import diagonal, transition


def bucket(offset, weights):
    radius = len(weights) // 2
    return max(-radius, min(radius, offset)) + radius


def bucketed(offset, offsets, weights):
    """Liang et al., footnote 3: a bucket's weight is divided among the valid offsets in it."""
    buckets = [bucket(other, weights) for other in offsets]
    chosen = bucket(offset, weights)
    return weights[chosen] / buckets.count(chosen) / sum(weights[b] for b in set(buckets))


def hmm_jumps(alignment, l, rows_by_position):
    """(table row, offset, the valid offsets) for each jump, the last one too."""
    position, jumps = 0, []
    for i in filter(None, alignment):
        jumps.append((rows_by_position[position], i - position, [k - position for k in range(1, l + 1)]))
        position = i
    return [*jumps, (1, l + 1 - position, list(range(1, l + 2)))]


def hmm(alignment, t, l, weights, rows_by_position):
    p0 = 1 / (l + 1)
    emitted = math.prod(t[j][i] * (1 - p0 if i else p0) for j, i in enumerate(alignment, start=1))
    jumps = hmm_jumps(alignment, l, rows_by_position)
    return emitted * math.prod(bucketed(offset, valid, weights[row]) for row, offset, valid in jumps)


def offset_model(alignment, t, l, weights):
    def d(i, j):
        origin = j * l // len(alignment)
        return l / (l + 1) * bucketed(i - origin, [k - origin for k in range(1, l + 1)], weights) if i else 1 / (l + 1)

    return math.prod(t[j][i] * d(i, j) for j, i in enumerate(alignment, start=1))


def pair_rule(alignment, t, l, rule, tension, theta):
    """Section 5.7."""
    m, first = len(alignment), alignment[0]
    if m == 1:
        return t[1][first] * diagonal(first, 1, l, 1, tension)
    value = t[1][first] * (diagonal(first, 1, l, m, tension) ** 2 if rule == "joint" else 1)
    for j in range(2, m + 1):
        i = alignment[j - 1]
        value *= transition(alignment[j - 2], i, l, theta) * t[j][i]
        value *= t[j][i] * diagonal(i, j, l, m, tension) if rule == "joint" else 1
    return value
