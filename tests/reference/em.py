"""The EM algorithms written out plainly, one direction at a time. NULL is None, at position 0."""

import itertools
import math
from collections import defaultdict


def start(corpus):
    partners = defaultdict(set)
    for e, f in corpus:
        for word in [None, *e]:
            partners[word].update(f)
    t = {(word, other): 1 / len(others) for word, others in partners.items() for other in others}
    longest_e, longest_f = (max(map(len, side)) for side in zip(*corpus, strict=True))
    d = {(j, i): 1 / (longest_e + 1) for j in range(1, longest_f + 1) for i in range(longest_e + 1)}
    return t, d


def normalized(counts, keys):
    totals = defaultdict(float)
    for (row, _), count in counts.items():
        totals[row] += count
    return {key: counts.get(key, 0) / totals[key[0]] if totals[key[0]] else 0 for key in keys}


def diagonal(i, j, l, m, tension, null=None):
    null = 1 / (l + 1) if null is None else null
    weights = [math.exp(-tension * abs(k / l - j / m)) for k in range(1, l + 1)]
    return null if i == 0 else (1 - null) * weights[i - 1] / sum(weights)


def dice(corpus, e_word, f_word):
    has_e, has_f = [e_word in [None, *e] for e, _ in corpus], [f_word in f for _, f in corpus]
    return 2 * sum(a and b for a, b in zip(has_e, has_f, strict=True)) / (sum(has_e) + sum(has_f))


def iterate(corpus, t, d, terms):
    """Figures 2.2, 4.2 and 4.4. A term is (weight, cell -> (α, exponent of t, exponent of d))."""
    t_counts, d_counts, objective = defaultdict(float), defaultdict(float), 0
    for (e, f), (weight, term) in itertools.product(corpus, terms):
        for j, f_word in enumerate(f, start=1):
            cells = [(i, word, *term(i, j, len(e), len(f), word, f_word)) for i, word in enumerate([None, *e])]
            delta = [alpha * t[word, f_word] ** a * d[j, i] ** b for i, word, alpha, a, b in cells]
            objective += weight * math.log(sum(delta))
            for (i, word, _, a, b), value in zip(cells, delta, strict=True):
                t_counts[word, f_word] += a * value / sum(delta)
                d_counts[j, i] += b * value / sum(delta)
    return normalized(t_counts, t), normalized(d_counts, d) if any(d_counts.values()) else d, objective / len(corpus)


def transition(i, k, l, theta):
    """Section 5.2.2."""
    if i == 0 or k == 0:
        return 1 / (l + 1)
    return (
        l / (l + 1) * math.exp(-theta * abs(k - 1 - i) / l) / sum(math.exp(-theta * abs(n - i) / l) for n in range(l))
    )


def iterate_pairs(corpus, t, exponent, tension, theta):
    """Figure 5.3."""
    counts, objective = defaultdict(float), 0
    for e, f in corpus:
        words, l, m = [None, *e], len(e), len(f)
        if m == 1:
            delta = [t[word, f[0]] * diagonal(i, 1, l, 1, tension) for i, word in enumerate(words)]
            objective += math.log(sum(delta))
            for word, value in zip(words, delta, strict=True):
                counts[word, f[0]] += value / sum(delta) / exponent
        for j in range(1, m):
            delta = {
                (i, k): (t[words[i], f[j - 1]] * t[words[k], f[j]]) ** exponent
                * diagonal(i, j, l, m, tension)
                * transition(i, k, l, theta)
                for i, k in itertools.product(range(l + 1), repeat=2)
            }
            objective += math.log(sum(delta.values()))
            for (i, k), value in delta.items():
                counts[words[i], f[j - 1]] += value / sum(delta.values())
                counts[words[k], f[j]] += value / sum(delta.values())
    return normalized(counts, t), objective / len(corpus)


def iterate_jointly(corpus, forward, reverse):
    """Model 1 by agreement (Liang et al. 3.2), with the remainder given to NULL."""
    counts = defaultdict(float), defaultdict(float)
    for e, f in corpus:
        for a, b in itertools.product(e, f):
            p = forward[a, b] / sum(forward[word, b] for word in [None, *e])
            q = reverse[b, a] / sum(reverse[word, a] for word in [None, *f])
            counts[0][a, b] += p * q
            counts[1][b, a] += p * q
            counts[0][None, b] -= p * q
            counts[1][None, a] -= p * q
        for direction_counts, sentence in zip(counts, (f, e), strict=True):
            for word in sentence:
                direction_counts[None, word] += 1
    return normalized(counts[0], forward), normalized(counts[1], reverse)
