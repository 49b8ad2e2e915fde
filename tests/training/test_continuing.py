"""--init keeps what the model knew."""

import numpy as np
import pytest

import sparkalign
from sparkalign.model.alignment import MODEL_NAMES
from tests.helpers import ROOT, SAMPLE, cipher_corpus, t_table, train

PAIRS = [line.split(" ||| ") for line in SAMPLE.read_text().splitlines()]
ONE_LINE = [("zzq yyq xxq", "qxx qzz qyy")]
OPTIONS = [{}, {"model": "strict-ibm1", "strict_beta": "1-dice"}, *({"model": name} for name in MODEL_NAMES)]


def assert_alike(old, new):
    before, after = old._parameters, new._parameters
    for level in range(len(before.lexicon.tables)):
        for direction in (0, 1):
            known, now = t_table(before, direction, level), t_table(after, direction, level)
            assert max(abs(now.get(pair, 0) - t) for pair, t in known.items() if pair[0]) < 1e-3
    for known, now in zip(before.positional, after.positional, strict=True):
        for name, values in known.items():
            assert now[name] == pytest.approx(values, abs=0.01, rel=0.01)
    assert sum(old.align(*pair) != new.align(*pair) for pair in PAIRS) <= 4


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_one_more_line_changes_next_to_nothing(options):
    old = sparkalign.train(PAIRS, **options)
    assert_alike(old, sparkalign.train(ONE_LINE, init=old))


@pytest.mark.parametrize("folder", sorted((ROOT / "tests/stored").glob("*/model-*")), ids=lambda path: path.name)
def test_so_too_in_stored_models(folder):
    assert_alike(sparkalign.load(folder), sparkalign.train([("zzq", "qzz")], init=folder))


def test_positions_are_weighed_by_the_amount_of_text():
    straight = cipher_corpus(300, longest=2)[0]
    backwards = [(left, right[::-1]) for left, right in cipher_corpus(100, longest=2, seed=1)[0]]
    whole = train(straight + backwards, model="ibm2").positional[0]["d"]
    old = sparkalign.train(straight, "ibm2")
    assert np.abs(old._parameters.positional[0]["d"] - whole).max() > 0.08
    assert train(backwards, init=old).positional[0]["d"] == pytest.approx(whole, abs=0.02)


def test_word_statistics_add_up():
    halves = train(PAIRS[40:], init=sparkalign.train(PAIRS[:40]))
    for word_statistics, language in zip(halves.refiner.word_statistics, halves.lexicon.languages, strict=True):
        assert word_statistics.sums[:, 0].tolist() == language.vocabulary.counts.tolist()


def test_the_recipe_outgrows_its_settings_for_a_toy_corpus():
    corpus, toy = cipher_corpus(400)[0], sparkalign.train(ONE_LINE)
    assert toy._parameters.settings.leave_one_out == 0 and train(corpus, init=toy).settings.leave_one_out == 1
    assert train(ONE_LINE, init=sparkalign.train(corpus)).settings == train(corpus).settings
