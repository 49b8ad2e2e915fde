"""The convex models reach one optimum from any start, and it is the one that scipy finds."""

import functools
import random

import numpy as np
import pytest

import sparkalign
from sparkalign.model.lexicon import seeding
from sparkalign.training import initialization
from tests.helpers import SAMPLE, oriented, t_table, train
from tests.reference import em, optimum


def near(i, j, l, m, *_):
    return em.diagonal(i, j, l, m, 2)


def of_words(*terms, offset=0):
    return lambda corpus: optimum.word_terms(corpus, terms, offset)


MODEL_1, GEOMETRIC = (lambda *_: (1, 1, 0)), (lambda *_: (1, 0.5, 0.5))
STRICTLY_GEOMETRIC, STRICT_EXPONENTS = (lambda *_: (1, 0.4, 0.3)), {"beta": 0.4, "d_exponent": 0.3}
# The model, its options, its objective, and whether that is strictly concave.
CASES = {
    "ibm1": ("ibm1", {}, of_words((1, MODEL_1)), False),
    "i2cr3": ("i2cr3", {}, of_words((1, GEOMETRIC)), False),
    "i2cr4": ("i2cr4", {}, of_words((0.5, MODEL_1), (0.5, GEOMETRIC)), False),
    "strict-i2cr3": ("i2cr3", STRICT_EXPONENTS, of_words((1, STRICTLY_GEOMETRIC)), True),
    "strict-i2cr4": ("i2cr4", STRICT_EXPONENTS, of_words((0.5, MODEL_1), (0.5, STRICTLY_GEOMETRIC)), True),
    "strict-ibm1": ("strict-ibm1", {"diagonal_lambda": 2}, of_words((1, lambda *c: (1, 1 - near(*c), 0))), True),
    "weighted-ibm1": (
        "strict-ibm1",
        {"diagonal_lambda": 2, "strict_alpha": "d", "strict_beta": "1"},
        of_words((1, lambda *cell: (near(*cell), 1, 0))),
        False,
    ),
    "convex-hmm": (
        "convex-hmm",
        {"pair_lambda": 3, "pair_theta": 7},
        lambda corpus: optimum.convex_hmm_terms(corpus, 3, 7),
        False,
    ),
}
PAIRS = [line.split(" ||| ") for line in SAMPLE.read_text().splitlines()]


def tiny_corpus(seed):
    rng = random.Random(seed)
    return [tuple(rng.choices(letters, k=rng.randint(1, 4)) for letters in ("abcde", "vwxyz")) for _ in range(7)]


def from_every_start(corpus, stage, seed, by_gradient=False, **options):
    """The earlier stages run for long enough to rule out most word pairs and positions."""
    yield train(corpus, schedule=stage, **options)
    yield train(corpus, schedule=stage, start="random", seed=seed, **options)
    yield train(corpus, schedule=f"ibm2:40,{stage}", start="random", seed=seed, **options)
    yield train(corpus, schedule=f"ibm1:2,hmm:30,{stage}", **options)
    yield train(corpus, schedule=stage, start=sparkalign.train(corpus), **options)
    yield train(corpus, schedule=stage, start=sparkalign.train(tiny_corpus(seed + 100), "ibm2"), **options)
    if not by_gradient:
        yield train(corpus, schedule=f"ibm2:20,{stage}", prune=0.3, sample=3, **options)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", CASES)
def test_em_reaches_scipys_optimum_from_any_start(case, seed, caplog):
    (model, options, terms, is_strict), corpus = CASES[case], tiny_corpus(seed)
    best = [optimum.maximum(terms(oriented(corpus, direction)), len(corpus)) for direction in (0, 1)]
    for parameters in from_every_start(corpus, f"{model}:600", seed, tolerance=1e-9, **options):
        for direction, (objective, t) in enumerate(best):
            assert parameters.history[-1]["objective"][direction] == pytest.approx(objective, abs=5e-4)
            if is_strict:
                assert t_table(parameters, direction) == pytest.approx(t, abs=0.01)
    assert "Distrust" not in caplog.text


def test_model_2_does_not():
    ends = [train(tiny_corpus(0), schedule="ibm2:200", start="random", seed=k).history[-1] for k in range(5)]
    assert np.ptp([entry["objective"][0] for entry in ends]) > 0.05


@pytest.mark.parametrize("mode", ["mix", "sync"])
def test_gradient_training_approaches_scipys_optimum(mode):
    corpus = tiny_corpus(0)
    best, _ = optimum.maximum(of_words((0.5, MODEL_1), (0.5, GEOMETRIC), offset=0.001)(corpus), len(corpus))
    for parameters in from_every_start(corpus, "i2cr:150", 0, by_gradient=True, power=0, eg_mode=mode):
        assert parameters.history[-1]["objective"][0] == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize("model", ["i2cr1", "i2cr2"])
def test_the_minimum_approaches_one_objective(model):
    runs = from_every_start(tiny_corpus(1), f"{model}:400", 1, by_gradient=True, step_size=0.1)
    objectives = np.array([[entry["objective"] for entry in run.history[-400:]] for run in runs])
    first, last = np.ptp(objectives[:, 0], axis=0), np.ptp(objectives[:, -20:].mean(axis=1), axis=0)
    assert np.all(last < 0.03) and np.all(first > 0.3)


@functools.cache
def optimum_of_the_sample(model):
    return train(PAIRS, schedule=f"{model}:80").history[-1]["objective"]


@pytest.mark.parametrize("seeding_stages", ["ibm1:5,ibm2:20", "ibm1:5,hmm:10", "fast-align:10", "ibm1:5,ibm2-hmm:10"])
@pytest.mark.parametrize("model", ["i2cr3", "i2cr4", "convex-hmm"])
def test_on_real_text_no_stage_leaves_a_zero_that_em_cannot_leave(model, seeding_stages, monkeypatch):
    """Without the floor that a convex stage starts from, so that only the rounding of the counts can do it."""
    for module in (seeding, initialization):
        monkeypatch.setattr(module, "START_FLOOR", 1e-25)
    objective = train(PAIRS, schedule=f"{seeding_stages},{model}:80").history[-1]["objective"]
    assert objective == pytest.approx(optimum_of_the_sample(model), abs=2e-3)


def test_the_floor_lets_a_slow_model_recover_in_time():
    unseeded, seeded = (
        train(PAIRS, schedule=f"{seeding_stages}strict-ibm1:60") for seeding_stages in ("", "ibm1:5,hmm:20,")
    )
    assert seeded.history[-1]["objective"] == pytest.approx(unseeded.history[-1]["objective"], abs=3e-3)


def test_pruning_gives_way_to_a_convex_last_stage_or_is_named(caplog):
    full = train(PAIRS, schedule="i2cr4:1").history[0]["word_pairs"]
    sizes = [entry["word_pairs"] for entry in train(PAIRS, schedule="ibm1:2,hmm:1,i2cr4:1", prune=0.1).history]
    assert max(sizes[:-1]) < sizes[-1] == full and "--prune ends before the last stage" in caplog.text
    assert "depends on its start" not in caplog.text
    assert train(PAIRS, schedule="ibm1:2,i2cr4:1", max_pairs=500).history[-1]["word_pairs"] == 500
    assert "i2cr4 has a pruned table, so its result depends on its start" in caplog.text
    assert train(PAIRS, schedule="i2cr4:2", prune=0.1).history[-1]["word_pairs"] < full
