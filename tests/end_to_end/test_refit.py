"""The command that makes the shipped weights."""

from dataclasses import replace

import numpy as np
import pytest

import sparkalign
from refit import fit
from refit.__main__ import _cosines
from refit.score import fitted_weights, loss_features
from refit.sources import SOURCES
from refit.variants import Variant, trained_on
from sparkalign.decoding.decoder import Decoder
from sparkalign.decoding.score_kernels import LOSS_WEIGHTS
from sparkalign.links.scores import score
from sparkalign.model.refiner.fitting import OptimizerSettings
from sparkalign.model.settings import Decoding
from tests.helpers import SAMPLE, tokens_of


@pytest.mark.parametrize(
    ("name", "test_lines"), [("hansards", range(101, 448)), ("ro-en", range(1, 249)), ("ja-en", range(1, 583))]
)
def test_it_reads_no_test_line(name, test_lines, corpora):
    source = SOURCES[name]._replace(corpus=SOURCES[name].corpus.replace("full", "10k"))
    text, gold = source.lines(corpora)
    whole = (corpora / f"{source.corpus}.txt").read_text().split("\n")[:-1]
    assert text == [line for number, line in enumerate(whole, start=1) if number not in test_lines]
    assert [whole[line - 1] for line in gold.lines] == text[: len(gold.lines)]


def test_a_short_fit_on_mirrored_text_beats_the_plain_model(corpora, tmp_path, monkeypatch):
    monkeypatch.setitem(fit._OPTIMIZER_SETTINGS, "small", OptimizerSettings(300, 8e-3))
    text, gold = SOURCES["grc-en"].lines(corpora)
    network = fit.fit("small", {"grc-en": [trained_on(text, gold, Variant(600, 1, mirrored=True), tmp_path)]})
    other = trained_on(text, gold, Variant(700, 1, mirrored=True), tmp_path)
    plain, refined = (
        score(Decoder(parameters, decoding).decode_tokens(other.tokens).links, other.gold).aer
        for parameters in [other.parameters.with_network(network)]
        for decoding in (parameters.plain_decoding, parameters.decoding)
    )
    assert refined < plain - 0.03 and plain < 0.6


def test_a_short_fit_on_mirrored_text_learns_to_read_an_encoder(corpora, minilm, tmp_path, monkeypatch):
    """The model is of so few pairs that the gain must come from cosines that were mirrored and swapped correctly."""
    monkeypatch.setitem(fit._OPTIMIZER_SETTINGS, "large", OptimizerSettings(100, 8e-3))
    text, gold = SOURCES["ro-en"].lines(corpora)
    mirrored, other = (trained_on(text, gold, Variant(100, 1, is_mirrored), tmp_path) for is_mirrored in (True, False))
    network = fit.fit("minilm", {"ro-en": [mirrored]}, _cosines("ro-en", corpora, minilm))
    decoder = Decoder(other.parameters, replace(other.parameters.decoding, encoder=minilm))
    parameters = decoder.with_refiner(replace(decoder.refiner, network=network))
    own, joined = (
        score(Decoder(parameters, decoding).decode_tokens(other.tokens).links, other.gold).aer
        for decoding in (parameters.decoding, decoder.decoding)
    )
    assert joined < own - 0.03


@pytest.mark.parametrize("name", [None, "ibm2"])
def test_the_scores_fit_sees_what_the_kernel_computes(name):
    pairs = [tuple(side.split() for side in line.split(" ||| ")) for line in SAMPLE.read_text().splitlines()]
    model, pairs = sparkalign.train(pairs[10:], name), [*pairs[:10], *((left, right[:2]) for left, right in pairs[:10])]
    complete = Decoder(model._parameters, Decoding(), scored=True).decode_tokens(tokens_of(pairs)).pair_scores.complete
    odds = np.array([(loss_features(model, pair) @ LOSS_WEIGHTS).max() for pair in pairs])
    assert complete == pytest.approx(1 / (1 + np.exp(odds)), abs=1e-4) and np.ptp(complete) > 0.5


def test_the_scores_fit_finds_planted_weights():
    draws, planted = np.random.default_rng(0), np.array([1.5, 0.5, 0, 2, -1, 0.3])
    features = draws.normal(size=(20_000, 2, 6))
    is_cut = draws.logistic(size=len(features)) < (features @ planted).max(axis=1)
    assert fitted_weights(features, is_cut) == pytest.approx(planted, abs=0.15)
