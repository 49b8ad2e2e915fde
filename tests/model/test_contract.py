"""What every model promises, and the recommended recipe too."""

import functools
import itertools
import math

import numpy as np
import pytest

import sparkalign
from sparkalign.model.alignment import MODEL_NAMES, MODELS
from tests.helpers import cipher_corpus, contents, parse_links, write_corpus

CORPUS, TRUTH = cipher_corpus(300)
EVERY_MODEL = [*MODEL_NAMES, None]
EM_MODELS = [name for name in MODEL_NAMES if not MODELS[name].by_gradient]


@functools.cache
def trained(name, **options):
    return sparkalign.train(CORPUS, name, batch_size=10, engine="inline", **options)


def f_measure(model, **decoding):
    predicted = [set(model.align(*pair, **decoding)) for pair in CORPUS[:60]]
    hits = sum(len(links & truth) for links, truth in zip(predicted, TRUTH, strict=False))
    return 2 * hits / sum(map(len, predicted + TRUTH[:60]))


@pytest.mark.parametrize("name", EVERY_MODEL)
def test_learns_a_cipher_under_every_rule(name):
    model = trained(name)
    assert f_measure(model) > 0.85
    for rule in (*MODELS[name or "hmm"].rules, "posterior"):
        assert f_measure(model, rule=rule, symmetrize="grow-diag-final-and") > 0.85


@pytest.mark.parametrize("name", EM_MODELS)
def test_learns_by_agreement(name):
    model = trained(name, agreement=True)
    assert f_measure(model, symmetrize="posterior", threshold=0.1) > 0.85
    assert model._parameters.history[-1]["objective"] != trained(name)._parameters.history[-1]["objective"]


@pytest.mark.parametrize("name", sorted(set(EM_MODELS) - {"fast-align"}))  # variational Bayes climbs another function
def test_em_never_lowers_its_objective(name):
    for before, after in itertools.pairwise(trained(name)._parameters.history):
        if before["model"] == after["model"]:
            assert np.all(np.subtract(after["objective"], before["objective"]) > -1e-4)


@pytest.mark.parametrize("name", [name for name in EVERY_MODEL if name != "fast-align"])  # which is not renormalized
def test_rows_sum_to_1(name):
    parameters = trained(name)._parameters
    for table, direction in itertools.product(parameters.lexicon.tables, (0, 1)):
        rows, rest = (table.index.left(), table.index.right)[direction], table.rest[direction]
        assert np.bincount(rows, table.t[:-1, direction], len(rest)) + rest == pytest.approx(1, abs=1e-5)
    for table in (table for tables in parameters.positional for table in tables.values()):
        assert table.sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize("name", EVERY_MODEL)
def test_the_same_bytes_and_links_by_every_route(name, cli, tmp_path):
    corpus, flags = (
        write_corpus(tmp_path / "corpus", CORPUS),
        ["--batch-size", 10, *(["--model", name] if name else [])],
    )
    links = cli("align", "-i", corpus, "--save", tmp_path / "cut", "--partitions", 7, "--cache-size", 0, *flags).out
    trained(name).save(tmp_path / "whole")
    assert contents(tmp_path / "cut") == contents(tmp_path / "whole")
    assert cli("decode", "-i", corpus, "--load", tmp_path / "whole").out == links
    loaded = sparkalign.load(tmp_path / "whole")
    assert [loaded.align(*pair) for pair in CORPUS] == [parse_links(line) for line in links.splitlines()]


@pytest.mark.parametrize("name", EVERY_MODEL)
def test_unseen_words_align_by_spelling_and_position(name):
    model, (left, right) = trained(name), CORPUS[1]
    scored = model.score([*left, "Zanzibar", "1871"], [*right, "1871", "Zanzibar"])
    assert {(len(left), len(right) + 1), (len(left) + 1, len(right))} <= set(scored.links)
    assert math.isfinite(scored.score)
    assert (1, 1) in model.align("hhh iii jjj", "xxx yyy zzz", symmetrize="forward")


@pytest.mark.parametrize("name", EVERY_MODEL)
def test_a_995_token_pair_neither_underflows_nor_loses_its_way(name):
    left, right = ([word for pair in CORPUS for word in pair[side]][:995] for side in (0, 1))
    model = sparkalign.train([*CORPUS, (left, right)], name, iterations=2, batch_size=10, engine="inline")
    assert np.isfinite([entry["objective"] for entry in model._parameters.history]).all()
    for aligner in (model, trained(name)):  # the second has seen no such length
        scored = aligner.score(left, right, symmetrize="forward")
        assert np.isfinite([scored.score, *scored.probabilities]).all()
    translation = str.maketrans("bcdfg", "rstvw")
    links = trained(name).align(left, right, symmetrize="forward", rule="natural")
    assert sum(left[i].translate(translation) == right[j] for i, j in links) > 500


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_seeds_and_is_seeded_by_another_model(name):
    model = sparkalign.train(CORPUS, schedule=f"i2cr4:2,{name}:1,hmm:1", batch_size=10, engine="inline")
    assert f_measure(model) > 0.9


@pytest.mark.parametrize("name", EVERY_MODEL)
def test_continues_on_new_words_and_keeps_the_old(name):
    new = [([word.upper() + "é" for word in left], ["ø" + word for word in right]) for left, right in CORPUS]
    times = 1 if name == "i2cr1" else 9  # at this batch size, repeats make its gradient steps oscillate, --init or not
    model = sparkalign.train([*new, (new[0][0] * times, new[0][1] * times)], init=trained(name), engine="inline")
    assert f_measure(model, rule="t") > 0.8
    left, right = new[2]
    expected = {(i, len(right) - 1 - j) for i, j in TRUTH[2]}
    assert set(model.align(left, right[::-1], rule="t")) == expected  # reversed, so position cannot have done it
