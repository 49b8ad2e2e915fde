"""The command that makes the shipped weights."""

import pytest

from refit import fit
from refit.sources import SOURCES
from refit.variants import Variant, trained_on
from sparkalign.decoding.decoder import Decoder
from sparkalign.links.scores import score
from sparkalign.model.refiner.fitting import OptimizerSettings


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
