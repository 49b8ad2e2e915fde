"""The refiner's kernels against plain formulas."""

import numpy as np
import pytest

from refit.fit import ensemble
from sparkalign.decoding.decoder import Decoder
from sparkalign.kernels.matrices import aligned_copy, multiply, multiply_windows
from sparkalign.model.refiner.candidates import Reach
from sparkalign.model.refiner.gradients import add_gradients
from sparkalign.model.refiner.network import Shape, run_network
from sparkalign.model.refiner.refiner import Network
from sparkalign.model.refiner.word_statistics import PRIORS
from tests.helpers import SAMPLE, tokens_of, train
from tests.reference.network import logits

PAIRS = [line.split(" ||| ") for line in SAMPLE.read_text().splitlines()]
REACH = Reach(0.01, 0.1, 0.3)


@pytest.fixture(scope="module")
def inputs():
    parameters = train(PAIRS)
    decoder = Decoder(parameters, parameters.decoding)
    pairs, features = decoder.numbered(tokens_of(PAIRS[:13]))
    (batch,) = pairs.padded_batches()
    return batch, features.word_features, decoder.evidence(decoder.views(batch, features))


def random_network(shape, seed=0):
    return Network(shape, REACH, np.random.default_rng(seed).normal(0, 0.1, shape.size).astype(np.float32))


def test_candidates_are_the_likely_cells_and_those_around_them(inputs):
    batch, _, model_grids = inputs
    positions, around = random_network(Shape(16, 1)).graph(*inputs)[1]
    likely = np.maximum(model_grids.posteriors.reverse, model_grids.posteriors.forward.transpose(1, 0, 2))
    steps = {(0, 0): REACH.own, (0, 1): REACH.beside, (1, 1): REACH.near, (0, 2): REACH.near}
    expected = {
        (i + down, j + across, lane)
        for down in range(-2, 3)
        for across in range(-2, 3)
        for i, j, lane in np.argwhere(likely > steps.get(tuple(sorted([abs(down), abs(across)])), 9)).tolist()
        if i and j and 0 < i + down <= batch.left_lengths[lane] and 0 < j + across <= batch.right_lengths[lane]
    }
    cells = list(map(tuple, positions.tolist()))
    assert set(cells) == expected
    for (i, j, lane), numbers in zip(cells, around.tolist(), strict=True):
        near = [(i + down, j + across, lane) for down in (-1, 0, 1) for across in (-1, 0, 1) if down or across]
        assert [[*cells, None][number] for number in numbers] == [cell if cell in expected else None for cell in near]


@pytest.mark.parametrize("shape", [Shape(16, 1), Shape(32, 3)])
@pytest.mark.parametrize("keep_all", [False, True])
def test_the_network_computes_its_formulas(shape, keep_all, inputs):
    network = random_network(shape)
    graph, _ = network.graph(*inputs)
    expected = 1 / (1 + np.exp(-logits(graph, network.weights)))
    assert expected.std() > 0.01
    assert run_network(graph, network.weights, keep_all).probabilities == pytest.approx(expected, abs=1e-4)


def test_an_ensemble_gives_the_mean_of_its_members_logits(inputs):
    members = [random_network(Shape(32, 2), seed) for seed in range(2)]
    graph, _ = members[0].graph(*inputs)
    expected = 1 / (1 + np.exp(-np.mean([logits(graph, member.weights) for member in members], axis=0)))
    assert run_network(graph, ensemble(members).weights, False).probabilities == pytest.approx(expected, abs=1e-4)


def test_gradients_equal_finite_differences(inputs):
    shape, rng = Shape(32, 2), np.random.default_rng(1)
    network = random_network(shape)
    graph, _ = network.graph(*inputs)
    errors, sums = rng.normal(size=len(graph.ends)).astype(np.float32), np.zeros(shape.size, np.float32)
    add_gradients(shape.views(sums), graph, network.weights, run_network(graph, network.weights, True), errors)
    for name in network.weights._fields:
        step = np.zeros(shape.size)
        part = getattr(shape.views(step), name)
        part[:] = rng.normal(0, 1e-8, part.shape)
        if name == "frequent_words":
            part[0] = 0  # the row of all other words is not fitted
        ahead, behind = (logits(graph, shape.views(network.values + sign * step)) @ errors for sign in (1, -1))
        assert sums @ step == pytest.approx((ahead - behind) / 2, rel=0.01), name


def test_word_statistics_tell_an_unlinked_word_from_a_linked_one():
    corpus = [(f"um {a} {b}", f"{a}x {b}x") for a in "abcdefgh" for b in "ijklmnop"] + [(a, f"{a}x") for a in "abcd"]
    parameters = train(corpus, model="hmm")
    statistics = parameters.refiner.word_statistics[0]
    filler, first, last = parameters.lexicon.languages[0].vocabulary.ids(["um", "e", "i"])
    means = dict(zip(PRIORS, statistics.means.T, strict=True))
    assert means["occurrences"][[filler, first, last]].tolist() == [64, 8, 8]
    assert means["agreed_mass"][filler] < 0.2 < 0.8 < means["agreed_mass"][last]
    assert means["opens"][filler] > 0.9 and means["closes"][filler] < 0.1 and means["closes"][last] > 0.8
    bigram_counts = dict(zip(statistics.bigrams.keys().tolist(), statistics.bigram_counts, strict=False))
    assert bigram_counts[int(filler) << 32 | int(first)] == 8


@pytest.mark.parametrize("rows", [0, 1, 2, 7, 12])
def test_windows_are_summed_in_the_order_of_the_plain_product(rows):
    rng = np.random.default_rng(rows)
    x, weights = (aligned_copy(rng.normal(size=shape)) for shape in ((rows + 2, 16), (48, 32)))
    plain, windowed = np.full((2, rows + 1, 32), 7, np.float32)
    multiply(plain[:rows], x.ravel(), 16, 1, weights, False)
    multiply_windows(windowed[:rows], x, weights)
    assert windowed.tobytes() == plain.tobytes()
    assert np.allclose(windowed[:rows], np.hstack([x[:-2], x[1:-1], x[2:]]) @ weights, atol=1e-4)
    assert weights.ctypes.data % 64 == 0
