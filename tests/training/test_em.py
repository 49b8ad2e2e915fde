"""Each EM model against a plain transcription of its paper's pseudocode."""

import numpy as np
import pytest
from hypothesis import given
from scipy.special import digamma

import sparkalign
from tests.helpers import cipher_corpus, oriented, small_corpora, t_table, train
from tests.reference import em


def near(i, j, l, m):
    return em.diagonal(i, j, l, m, 16)


def strict(alpha, beta):
    return {"model": "strict-ibm1", "strict_alpha": alpha, "strict_beta": beta}


CASES = [
    ({"schedule": "ibm1:1"}, [(1, lambda *_: (1, 1, 0))]),
    ({"schedule": "ibm2:1"}, [(1, lambda *_: (1, 1, 1))]),
    ({"model": "i2cr3"}, [(1, lambda *_: (1, 0.5, 0.5))]),
    ({"model": "i2cr3", "beta": 0.3, "d_exponent": 0.6}, [(1, lambda *_: (1, 0.3, 0.6))]),
    ({"model": "i2cr4"}, [(0.5, lambda *_: (1, 1, 0)), (0.5, lambda *_: (1, 0.5, 0.5))]),
    ({"model": "i2cr4", "beta": 0.8}, [(0.5, lambda *_: (1, 1, 0)), (0.5, lambda *_: (1, 0.8, 0.2))]),
    (strict("1", "1"), [(1, lambda *_: (1, 1, 0))]),
    (strict("d", "1"), [(1, lambda *cell: (near(*cell[:4]), 1, 0))]),
    (strict("1", "1-d"), [(1, lambda *cell: (1, 1 - near(*cell[:4]), 0))]),
    (strict("d", "1-d"), [(1, lambda *cell: (near(*cell[:4]), 1 - near(*cell[:4]), 0))]),
]


def assert_follows(corpus, options, terms_for):
    parameters = train(corpus, **options, iterations=3)
    for direction in (0, 1):
        pairs = oriented(corpus, direction)
        t, d = em.start(pairs)
        for entry in parameters.history:
            t, d, objective = em.iterate(pairs, t, d, terms_for(pairs))
            assert entry["objective"][direction] == pytest.approx(objective, abs=2e-3)
        assert t_table(parameters, direction) == pytest.approx(t, abs=1e-3)
        if "d" in parameters.positional[direction]:
            assert {cell: parameters.positional[direction]["d"][cell] for cell in d} == pytest.approx(d, abs=1e-4)


@pytest.mark.parametrize(("options", "terms"), CASES)
@given(corpus=small_corpora())
def test_follows_the_pseudocode(options, terms, corpus):
    assert_follows(corpus, options, lambda pairs: terms)


@given(corpus=small_corpora())
def test_dice_follows_the_pseudocode(corpus):
    corpus = [*corpus, (["a", "b"], ["u"]), (["c"], ["u", "v"]), (["a"], ["w"])]  # no word is in every sentence

    def terms(pairs):
        return [(1, lambda *cell: (1, 1 - em.dice(pairs, *cell[4:]), 0))]

    assert_follows(corpus, strict("1", "1-dice"), terms)


@pytest.mark.parametrize(("model", "exponent"), [("ibm2-hmm", 1), ("convex-hmm", 0.5)])
@given(corpus=small_corpora())
def test_pair_models_follow_the_enumerated_pairs(model, exponent, corpus):
    parameters = train(corpus, schedule=f"{model}:2", pair_lambda=3, pair_theta=7)
    for direction in (0, 1):
        t, _ = em.start(oriented(corpus, direction))
        for entry in parameters.history:
            t, objective = em.iterate_pairs(oriented(corpus, direction), t, exponent, 3, 7)
            assert entry["objective"][direction] == pytest.approx(objective, abs=1e-4)
        assert t_table(parameters, direction) == pytest.approx(t, abs=1e-5)


@given(corpus=small_corpora())
def test_agreement_counts_the_product_of_the_posteriors(corpus):
    tables = em.start(corpus)[0], em.start(oriented(corpus, 1))[0]
    for _ in range(2):
        tables = em.iterate_jointly(corpus, *tables)
    parameters = train(corpus, schedule="ibm1:2", agreement=True)
    for direction, table in enumerate(tables):
        assert t_table(parameters, direction) == pytest.approx(table, abs=1e-5)


@given(corpus=small_corpora())
def test_fast_align_takes_the_variational_bayes_step(corpus):
    counts = dict.fromkeys(em.start(corpus)[0], 0.01)
    for e, f in corpus:
        for j, f_word in enumerate(f, start=1):
            for i, word in enumerate([None, *e]):
                counts[word, f_word] += em.diagonal(i, j, len(e), len(f), 4, 0.08)
    totals = {word: sum(count for (e, _), count in counts.items() if e == word) for word, _ in counts}
    expected = {pair: np.exp(digamma(count) - digamma(totals[pair[0]])) for pair, count in counts.items()}
    assert t_table(train(corpus, schedule="fast-align:1")) == pytest.approx(expected, abs=1e-5)


def test_fast_align_raises_its_tension_on_monotone_text():
    tension = train(cipher_corpus(200)[0], model="fast-align").positional[0]["tension"]
    assert tension[0, 0] > 8


def test_one_iteration_of_model_1_by_hand():
    # t starts at 1/2 for NULL and a, and at 1 for b.
    # Pair 1: x is shared 1/4, 1/4, 1/2 among NULL, a, b. Pair 2: y is shared 1/2, 1/2 between NULL and a.
    parameters = train([("a b", "x"), ("a", "y")], schedule="ibm1:1")
    expected = {(None, "x"): 1 / 3, (None, "y"): 2 / 3, ("a", "x"): 1 / 3, ("a", "y"): 2 / 3, ("b", "x"): 1}
    assert t_table(parameters) == pytest.approx(expected)
    assert parameters.history[0]["objective"][0] == pytest.approx((np.log(2) + np.log(1)) / 2, abs=1e-5)


def test_a_seeding_model_1_trains_without_agreement_unless_asked():
    def objectives(**options):
        return [entry["objective"] for entry in train(cipher_corpus(50)[0], schedule="ibm1:2,hmm:2", **options).history]

    independent, seeded, throughout = objectives(), objectives(agreement=True), objectives(agreement=True, warm_up=0)
    assert seeded[:3] == independent[:3] and seeded[3] != independent[3] and throughout[1] != independent[1]


def test_i2cr3_with_beta_1_is_model_1():
    corpus, _ = cipher_corpus(50)
    assert t_table(train(corpus, schedule="i2cr3:4", beta=1)) == t_table(train(corpus, schedule="ibm1:4"))


def test_exponents_above_1_are_refused():
    with pytest.raises(sparkalign.SparkalignError, match="concave"):
        train([("a", "x")], model="i2cr3", d_exponent=0.9)
