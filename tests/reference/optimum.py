"""The convex objectives as sums of logarithms, maximized by scipy with no EM. NULL is None, at position 0."""

import itertools

import numpy as np
from scipy.optimize import minimize

from tests.reference import em


def word_terms(corpus, terms, offset=0):
    """Yield (weight, summands) for models of single words, with `terms` as in em.iterate.

    A summand is (constant, [(parameter, exponent), ...]), and a parameter is (kind, row, column).
    """
    for (e, f), (weight, term) in itertools.product(corpus, terms):
        for j, f_word in enumerate(f, start=1):
            summands = [(offset, [])]
            for i, word in enumerate([None, *e]):
                alpha, a, b = term(i, j, len(e), len(f), word, f_word)
                summands.append((alpha, [(("t", word, f_word), a), (("d", j, i), b)]))
            yield weight, summands


def convex_hmm_terms(corpus, tension, theta):
    """Figure 5.2 of the thesis."""
    for e, f in corpus:
        words, l, m = list(enumerate([None, *e])), len(e), len(f)
        if m == 1:
            yield 1, [(em.diagonal(i, 1, l, 1, tension), [(("t", word, f[0]), 1)]) for i, word in words]
        for j in range(1, m):
            summands = []
            for (i, first), (k, second) in itertools.product(words, repeat=2):
                constant = em.diagonal(i, j, l, m, tension) * em.transition(i, k, l, theta)
                summands.append((constant, [(("t", first, f[j - 1]), 0.5), (("t", second, f[j]), 0.5)]))
            yield 1, summands


def maximum(terms, pairs):
    """Return the highest objective for a sentence pair, and its t. Each row is a softmax of free variables."""
    terms = list(terms)
    summands = [summand for _, term in terms for summand in term]
    parameters = list(dict.fromkeys(parameter for _, factors in summands for parameter, _ in factors))
    exponents = np.zeros((len(summands), len(parameters)))
    for number, (_, factors) in enumerate(summands):
        for parameter, exponent in factors:
            exponents[number, parameters.index(parameter)] += exponent
    constants, weights = np.array([constant for constant, _ in summands]), np.array([weight for weight, _ in terms])
    term_of = np.repeat(np.arange(len(terms)), [len(term) for _, term in terms])
    same_row = np.array([[a[:2] == b[:2] for a in parameters] for b in parameters])

    def probabilities(x):
        return np.exp(x) / (same_row @ np.exp(x))

    def loss(x):
        p = probabilities(x)
        values = constants * np.exp(exponents @ np.log(p))
        sums = np.bincount(term_of, values)
        by_log = (values * (weights / sums)[term_of]) @ exponents
        return -weights @ np.log(sums), p * (same_row @ by_log) - by_log

    options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 20_000}
    bounds = [(-20, 20)] * len(parameters)
    x = np.zeros(len(parameters))
    for lift in (1, 1e-2, 1e-3, 1e-4):  # a softmax is flat near 0, so the search can stall there
        start = np.log(probabilities(x) + lift)
        x = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    t = {parameter[1:]: p for parameter, p in zip(parameters, probabilities(x), strict=True) if parameter[0] == "t"}
    return -loss(x)[0] / pairs, t
