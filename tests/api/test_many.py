"""Many pairs at once: from Python, under --tokenize, and when only a few are drawn."""

import itertools
import pickle

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparkalign
from sparkalign.corpus.vocabulary import Folding
from sparkalign.readers.raw import tokenize_all, tokenize_raw
from sparkalign.readers.splits import InputSplit
from tests.helpers import SAMPLE, SAMPLE_GOLD

PAIRS = [tuple(line.split(" ||| ")) for line in SAMPLE.read_text().splitlines()]
ODD = [("", "le"), (None, None), (["the", "black cat"], "le chat!"), ("a " * 1100, "un"), ("<range>", "x\xa0y\tz")]
UNSEEN = [(f"the word{n} é{n}", f"le mot{n}, é{n}") for n in range(700)]
TRICKY = "aZé9.,:'’-_ \t\n\xa0\u202f\u2003\u0301\u200d\u00ad😀🇫🇷日本語カาไทאב\"ΣİЖ"


@pytest.mark.parametrize("options", [{}, {"tokenize": True}, {"model": "ibm2"}], ids=str)
@pytest.mark.parametrize("decoding", [{}, {"symmetrize": "union"}], ids=str)
def test_many_is_each(options, decoding):
    model, pairs = sparkalign.train(SAMPLE, **options), [*ODD, *PAIRS, *ODD, *UNSEEN, *ODD]
    assert list(model.align_many(pairs, **decoding)) == [model.align(*pair, **decoding) for pair in pairs]
    assert list(model.score_many(iter(pairs), threads=3, **decoding)) == [
        model.score(*pair, **decoding) for pair in pairs
    ]
    assert not list(model.align_many([])) and list(model.align_many(ODD[:2])) == [[], []]


def test_it_is_lazy_and_gives_all_that_precedes_a_mistake():
    model, taken = sparkalign.train(SAMPLE), []
    results = model.align_many(taken.append(1) or pair for pair in itertools.cycle(PAIRS))
    assert not taken and next(results) == model.align(*PAIRS[0]) and len(taken) <= 16
    assert len(list(itertools.islice(results, 3000))) == 3000
    yielded = []
    with pytest.raises(sparkalign.SparkalignError, match="item 177 of the pairs"):
        yielded.extend(model.align_many([*PAIRS, *PAIRS, "a ||| b", *PAIRS]))
    assert len(yielded) == 176
    for wrong in ({"threads": -1}, {"treshold": 1}):
        with pytest.raises(sparkalign.SparkalignError):
            model.align_many(PAIRS, **wrong)


def test_an_aligner_pickles_alike_before_and_after_use():
    """datasets.map sends it to its workers, and finds its cache by a hash of the pickle."""
    model = sparkalign.train(SAMPLE)
    before, links = pickle.dumps(model), list(model.align_many(PAIRS))
    assert pickle.dumps(model) == before and list(pickle.loads(before).align_many(PAIRS)) == links


@settings(max_examples=400)
@given(st.lists(st.text(TRICKY, max_size=14) | st.text(max_size=8) | st.just("l'eau qu'il John's  ª×ſΣͶ"), max_size=6))
def test_chunks_give_the_tokens_and_offsets_of_whole_sentences(texts):
    counts, tokens, spans = tokenize_all(pa.array(texts, pa.string()))
    expected = list(map(tokenize_raw, texts))
    assert counts.tolist() == list(map(len, expected))
    assert list(zip(tokens.to_pylist(), map(tuple, spans.tolist()), strict=True)) == list(itertools.chain(*expected))


@settings(max_examples=200)
@given(st.lists(st.text(TRICKY, max_size=4), max_size=5), st.booleans())
def test_words_fold_alike_together_and_alone(tokens, keep_case):
    folding = Folding(keep_case)
    assert folding.forms(tokens) == [folding.forms([token])[0] for token in tokens]


def test_show_splits_only_the_text_around_its_lines(cli, file, monkeypatch, tmp_path):
    cli("train", "-i", SAMPLE, "-o", tmp_path / "model")
    flags, real_read, lines_read = (
        ("show", "--load", tmp_path / "model", "--gold", SAMPLE_GOLD, "--lines"),
        InputSplit.read,
        [],
    )
    expected, text = cli(*flags, "2", "-i", SAMPLE).out, file(SAMPLE.read_text() * 4000)
    monkeypatch.setattr(
        InputSplit, "read", lambda self, reading: lines_read.append(self.lines) or real_read(self, reading)
    )
    out = cli(*flags, "2,352000", "-i", text).out
    assert out.startswith(expected.split("■ link")[0].rstrip()) and "352000" in out and PAIRS[-1][0].split()[1] in out
    assert sum(lines_read) < 352_000 / 3
