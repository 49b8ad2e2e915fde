"""The E-step that goes word by word, held against the general loop; and the M-step on threads."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparkalign.corpus.pairs import Pairs, Sentences
from sparkalign.model.alignment import MODELS
from sparkalign.model.lexicon import table
from sparkalign.model.lexicon.cooccurrence import cooccurring
from sparkalign.training import word_e_step
from tests.helpers import cipher_corpus, contents, train, write_corpus

SENTENCE = st.lists(st.integers(1, 69), min_size=1, max_size=40)


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    """Sentences of every length around the vectors' edges, with repeated words."""
    pairs = [(left, right + right[:2]) for left, right in cipher_corpus(300, words=80, longest=50)[0]]
    return write_corpus(tmp_path_factory.mktemp("by-word") / "corpus", pairs)


@pytest.mark.parametrize(
    "options",
    [
        {"schedule": "ibm1:2,ibm2:3"},
        {"schedule": "i2cr3:3", "beta": 0.7},
        {"schedule": "i2cr4:3"},
        {"schedule": "i2cr4:3", "beta": 0.3, "d_exponent": 0.5},
        {"schedule": "i2cr4:2", "beta": 0},
        {"schedule": "i2cr4:2", "beta": 1},
    ],
)
def test_it_gives_the_parameters_of_the_general_loop(options, corpus, monkeypatch):
    monkeypatch.setattr(word_e_step, "_CALL_OCCURRENCES", 100)
    by_word = train(corpus, **options)
    for model in ("ibm1", "ibm2", "i2cr3", "i2cr4"):
        monkeypatch.setattr(MODELS[model], "geometric_form", lambda self: None)
    monkeypatch.delattr(word_e_step, "count_direction")
    general = train(corpus, **options)
    assert by_word.lexicon.tables[0].t == pytest.approx(general.lexicon.tables[0].t, rel=2e-5, abs=1e-9)
    for ours, theirs in zip(by_word.positional, general.positional, strict=True):
        assert ours["d"] == pytest.approx(theirs["d"], rel=2e-5, abs=1e-9)
    for ours, theirs in zip(by_word.history, general.history, strict=True):
        assert ours["objective"] == pytest.approx(theirs["objective"], abs=1e-4)


@settings(deadline=None)
@given(st.lists(st.tuples(SENTENCE, SENTENCE), min_size=1, max_size=8))
def test_the_index_and_its_transpose_hold_the_pairs_that_occur_together(pairs):
    sides = (
        Sentences.packed(np.concatenate(side), np.array(list(map(len, side)))) for side in zip(*pairs, strict=True)
    )
    index = cooccurring(Pairs(*sides), 70, 70)
    expected = {both for left, right in pairs for both in itertools.product([0, *left], [0, *right])}
    assert [divmod(key, 1 << 32) for key in index.keys().tolist()] == sorted(expected)
    assert [divmod(key, 1 << 32) for key in index.transposed(70).keys().tolist()] == sorted(p[::-1] for p in expected)


def test_an_m_step_in_many_runs_is_the_same_on_any_threads(corpus, cli, monkeypatch, tmp_path):
    whole = train(corpus, schedule="ibm1:2")
    monkeypatch.setattr(table, "_LEAST_RUN_SLOTS", 50)
    assert train(corpus, schedule="ibm1:2").lexicon.tables[0].t == pytest.approx(whole.lexicon.tables[0].t, rel=1e-6)
    for threads in (1, 5):
        cli("train", "-i", corpus, "--schedule", "ibm1:2", "--threads", threads, "-o", tmp_path / str(threads))
    assert contents(tmp_path / "1") == contents(tmp_path / "5")
