"""Forward-backward and the Viterbi rules against enumeration of every alignment."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparkalign.kernels.fixed import UNIT
from sparkalign.model.alignment.buckets import USES
from tests.helpers import small_corpora, train, views_of
from tests.reference import positions


def with_random_weights(parameters, name, seed):
    weights = np.random.default_rng(seed).uniform(0.05, 1, parameters.positional[0][name].shape)
    return replace(parameters, positional=({name: weights},) * 2), weights


def lanes(parameters, corpus, rule="natural"):
    """For each pair and direction: t, l, every alignment, the words, and the model's three answers."""
    for rows, views in views_of(parameters, corpus):
        for view, positional in zip(views, parameters.positional, strict=True):
            posteriors, objectives = parameters.model.expect(view._replace(t=view.t.copy()), positional, None)
            best = parameters.model.decode(view._replace(t=view.t.copy()), positional, rule)
            for lane in range(len(rows)):
                l, m = int(view.l[lane]), int(view.m[lane])
                alignments = list(itertools.product(range(l + 1), repeat=m))
                answers = posteriors[1 : m + 1, : l + 1, lane], objectives[lane], tuple(map(int, best[1 : m + 1, lane]))
                yield view.t[:, :, lane].astype(float), l, alignments, view.given[:, lane], *answers


def assert_enumerated(probabilities, l, posteriors, objective, best):
    total = sum(probabilities.values())
    expected = [
        [sum(p for alignment, p in probabilities.items() if alignment[j] == i) / total for i in range(l + 1)]
        for j in range(len(best))
    ]
    assert objective == pytest.approx(np.log(total), abs=1e-4)
    assert posteriors == pytest.approx(np.array(expected), abs=1e-5)
    assert probabilities[best] == pytest.approx(max(probabilities.values()), rel=1e-5, abs=0)


def jump_rows(words, jump_words):
    return [0, *(2 + word if word <= jump_words else 2 for word in words[1:])]


@pytest.mark.parametrize(("buckets", "jump_words"), [(5, 0), (5, 2), (11, 0)])
@given(corpus=small_corpora(longest=4, most=5), seed=st.integers(0, 99))
def test_hmm(buckets, jump_words, corpus, seed):
    trained = train(corpus, schedule="ibm1:2,hmm:1", buckets=buckets, jump_words=jump_words)
    parameters, weights = with_random_weights(trained, "jumps", seed)
    uses = np.zeros(weights.shape)
    for t, l, alignments, words, *answers in lanes(parameters, corpus):
        rows = jump_rows(words, jump_words)
        probabilities = {a: positions.hmm(a, t, l, weights, rows) for a in alignments}
        assert_enumerated(probabilities, l, *answers)
        total = sum(probabilities.values())
        for alignment, p in probabilities.items():
            for row, offset, _ in positions.hmm_jumps(alignment, l, rows):
                uses[row, positions.bucket(offset, weights[row])] += p / total
    counts = parameters.model.new_counts(parameters.positional[0], 4, 4)
    for _, views in views_of(parameters, corpus):
        for view in views:
            parameters.model.expect(view, parameters.positional[0], counts)
    assert counts[:, USES] / UNIT == pytest.approx(uses, abs=1e-4)


@given(corpus=small_corpora(longest=4, most=5), seed=st.integers(0, 99))
def test_offset_model(corpus, seed):
    parameters, weights = with_random_weights(train(corpus, schedule="ibm2-offset:1", buckets=5), "offsets", seed)
    for t, l, alignments, _, *answers in lanes(parameters, corpus):
        assert_enumerated({a: positions.offset_model(a, t, l, weights[0]) for a in alignments}, l, *answers)


@pytest.mark.parametrize("rule", ["hmm", "joint"])
@given(corpus=small_corpora(longest=4, most=5))
def test_pair_model_rules(rule, corpus):
    parameters = train(corpus, schedule="ibm1:2,ibm2-hmm:1", pair_lambda=3, pair_theta=5)
    for t, l, alignments, _, _, _, best in lanes(parameters, corpus, rule):
        values = {a: positions.pair_rule(a, t, l, rule, 3, 5) for a in alignments}
        assert values[best] == pytest.approx(max(values.values()), rel=1e-5, abs=0)
