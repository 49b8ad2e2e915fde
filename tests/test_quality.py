"""Accuracy on the public data. The bounds leave a little room over the figures in docs/."""

import json

import pytest

import sparkalign


@pytest.fixture
def aer(cli, tmp_path):
    def run(corpus, gold, *flags):
        cli("align", "-i", corpus, "-o", tmp_path / "links", *flags)
        return json.loads(cli("evaluate", "--links", tmp_path / "links", "--gold", gold, "--json").out)["aer"]

    return run


@pytest.mark.parametrize(
    ("flags", "bound"), [([], 0.066), (["--model", "i2cr4"], 0.22), (["--model", "hmm", "--agreement"], 0.105)]
)
def test_hansards_10k(flags, bound, aer, corpora):
    assert aer(corpora / "hansards-10k.txt", corpora / "hansards.gold", *flags) <= bound


def test_xl_wa(aer, corpora):
    rates = [
        aer(corpora / f"xlwa-{code}.txt", corpora / f"xlwa-{code}.gold") for code in ("da", "es", "hu", "it", "ru")
    ]
    assert sum(rates) / 5 <= 0.22


def test_true_pairs_outscore_shuffled_ones(corpora):
    pairs = [line.split(" ||| ") for line in (corpora / "hansards-10k.txt").read_text().splitlines()]
    model, held_out = sparkalign.train(pairs[447:]), pairs[:447]
    wins = [model.score(e, f).score > model.score(e, held_out[k - 200][1]).score for k, (e, f) in enumerate(held_out)]
    assert sum(wins) > 0.98 * len(wins)


def test_raw_europarl(cli, shared, tmp_path):
    sides = "--source", shared / "data/europarl-raw.en.gz", "--target", shared / "data/europarl-raw.fr.gz"
    cli("align", *sides, "--tokenize", "-o", tmp_path / "links")
    links, tokens = ((tmp_path / name).read_text().split("\n")[:-1] for name in ("links", "links.tokens"))
    assert len(links) == len(tokens) == 50_000
    partners = []
    for line, pair in zip(links, tokens, strict=True):
        left, right = (side.lower().split(" ") for side in pair.split(" ||| "))
        partners += [
            right[int(j)] for i, j in (link.split("-") for link in line.split()) if left[int(i)] == "parliament"
        ]
    assert partners.count("parlement") > 0.9 * len(partners)
