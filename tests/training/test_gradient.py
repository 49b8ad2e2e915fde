import math

import numpy as np
import pytest

from sparkalign.kernels.fixed import UNIT
from sparkalign.training.gradient import shuffled
from tests.helpers import cipher_corpus, oriented, t_table, train, views_of
from tests.reference import em, gradient

CORPUS = cipher_corpus(40, words=15, longest=6)[0]


def plain_pass(pairs, t, d, number, shard=0, model1_term=True):
    order = shuffled(3, number, shard, len(pairs))
    for start in range(0, len(pairs), 18):
        t, d = gradient.step([pairs[k] for k in order[start : start + 18]], t, d, 0.5, model1_term)
    return t, d


def assert_tables(parameters, direction, t, d):
    assert t_table(parameters, direction) == pytest.approx(t, abs=2e-5)
    assert {cell: parameters.positional[direction]["d"][cell] for cell in d} == pytest.approx(d, abs=2e-5)


@pytest.mark.parametrize("mode", ["mix", "sync"])
@pytest.mark.parametrize("model", ["i2cr1", "i2cr2"])
def test_follows_the_pseudocode(model, mode):
    parameters = train(CORPUS, schedule=f"{model}:2", eg_mode=mode, batch_size=18, seed=3, partitions=3)
    for direction in (0, 1):
        t, d = em.start(oriented(CORPUS, direction))
        for number in range(2):
            t, d = plain_pass(oriented(CORPUS, direction), t, d, number, model1_term=model == "i2cr2")
        assert_tables(parameters, direction, t, d)


def test_mix_averages_its_shards():
    first, second = (plain_pass(CORPUS[20 * k : 20 * k + 20], *em.start(CORPUS), 0, k) for k in (0, 1))
    t, d = ({key: (a[key] + b[key]) / 2 for key in a} for a, b in zip(first, second, strict=True))
    assert_tables(train(CORPUS, schedule="i2cr2:1", batch_size=18, seed=3, shards=2), 0, t, d)


@pytest.mark.parametrize("model1_term", [False, True])
@pytest.mark.parametrize("p", [-math.inf, -8, -1, 0, 0.5, 1])
def test_subgradient_equals_finite_differences(p, model1_term):
    parameters = train(CORPUS, schedule="i2cr:1", power=p, beta=0.3, model1_term=model1_term, batch_size=9)
    _, (view, _) = next(views_of(parameters, CORPUS[:1]))
    tables = parameters.positional[0]
    cells = {"t": view.t[1:, :, 0].astype(float), "d": tables["d"][1 : len(view.t), : view.t.shape[1]].copy()}
    by_d = np.zeros(tables["d"].shape, np.int64)
    objective = parameters.model.subgradient(view, tables, by_d, 1)[0]
    assert objective == pytest.approx(gradient.objective(*cells.values(), p, 0.3, model1_term), abs=1e-4)
    for name, slopes in {"t": view.t[1:, :, 0], "d": by_d[1:] / UNIT}.items():
        for cell in np.ndindex(cells[name].shape):
            ends = []
            for change in (-1e-7, 1e-7):
                moved = cells | {name: cells[name].copy()}
                moved[name][cell] += change
                ends.append(gradient.objective(*moved.values(), p, 0.3, model1_term))
            assert slopes[cell] == pytest.approx((ends[1] - ends[0]) / 2e-7, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("mode", ["mix", "sync"])
@pytest.mark.parametrize(
    "options", [{"model": "i2cr2"}, {"model": "i2cr", "power": 0}, {"model": "i2cr", "power": -50}]
)
@pytest.mark.parametrize("step_size", [1e-9, 50, 1e6])
def test_no_step_size_overflows(step_size, options, mode):
    parameters = train(
        CORPUS, **options, iterations=2, step_size=step_size, batch_size=3, eg_mode=mode, log_offset=1e-6
    )
    table = parameters.lexicon.tables[0]
    assert np.bincount(table.index.left(), table.t[:-1, 0]) == pytest.approx(1, abs=1e-5)
    assert parameters.positional[0]["d"][1:].sum(axis=1) == pytest.approx(1)
    assert np.isfinite(parameters.history[-1]["objective"]).all()


def test_the_seed_decides_the_result():
    first, again, other = (t_table(train(CORPUS, schedule="i2cr2:1", batch_size=5, seed=seed)) for seed in (1, 1, 2))
    assert first == again != other


def test_gradient_training_seeds_both_tables_of_model_2():
    seed = train(CORPUS, schedule="i2cr2:1", batch_size=5)
    d = {cell: seed.positional[0]["d"][cell] for cell in em.start(CORPUS)[1]}
    t, d, _ = em.iterate(CORPUS, t_table(seed), d, [(1, lambda *_: (1, 1, 1))])
    assert_tables(train(CORPUS, schedule="i2cr2:1,ibm2:1", batch_size=5), 0, t, d)
