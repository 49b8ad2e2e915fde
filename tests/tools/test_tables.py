"""Looking at a model: its history, t and positional parameters as tables, and a pair's posteriors."""

import json
from collections import defaultdict

import numpy as np
import pyarrow.parquet as pq
import pytest

import sparkalign
from sparkalign.model.alignment import MODEL_NAMES
from sparkalign.model.lexicon import seeding
from tests.helpers import ROOT, SAMPLE, SAMPLE_GOLD, cipher_corpus, contents, oriented, views_of
from tests.reference import em

PAIRS = [line.split(" ||| ") for line in SAMPLE.read_text().splitlines()]
DIRTY = [(["NULL", "=a", "\t"], ["null", "日本"]), (["None", "NULL"], ['"', "null", "é\n"]), (["\t"], ["日本", "\0"])]
COLUMNS = ("left", "right", "p_right_given_left"), ("right", "left", "p_left_given_right")
I2CR4 = [(0.5, lambda *_: (1, 1, 0)), (0.5, lambda *_: (1, 0.5, 0.5))]


def t_of(model, direction):
    columns = model.t_table().select(COLUMNS[direction]).to_pydict().values()
    return {(given, generated): t for given, generated, t in zip(*columns, strict=True) if t is not None}


def d_of(model, direction):
    rows = model.positional_table().to_pylist()
    return {(row["j"], row["i"]): row["value"] for row in rows if row["direction"] == ("forward", "reverse")[direction]}


@pytest.mark.parametrize("corpus", [cipher_corpus(20, words=9, longest=5)[0], DIRTY], ids=["clean", "dirty"])
@pytest.mark.parametrize("direction", [0, 1])
def test_the_tables_and_posteriors_are_the_papers(corpus, direction, monkeypatch):
    monkeypatch.setattr(seeding, "_CHUNK_SLOTS", 7)
    model, pairs = sparkalign.train(corpus, "i2cr4", iterations=3, keep_case=True), oriented(corpus, direction)
    (t, d), objectives = em.start(pairs), []
    for _ in range(3):
        t, d, objective = em.iterate(pairs, t, d, I2CR4)
        objectives.append(objective)
    assert t_of(model, direction) == pytest.approx(t, abs=1e-5) and d_of(model, direction) == pytest.approx(d, abs=1e-5)
    assert model.history()[4 + direction].to_pylist() == pytest.approx(objectives, abs=1e-4)
    for pair, (e, f) in zip(corpus, pairs, strict=True):
        first = np.array([[t[word, f_word] for word in [None, *e]] for f_word in f])
        second = np.sqrt(first * [[d[j + 1, i] for i in range(len(e) + 1)] for j in range(len(f))])
        expected = (first / first.sum(1, keepdims=True) + 0.5 * second / second.sum(1, keepdims=True)) / 1.5
        assert model.posteriors(*pair)[direction] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", [*MODEL_NAMES, None])
def test_posteriors_are_distributions_that_give_the_links_their_probabilities(name):
    model, (left, right) = sparkalign.train(PAIRS, name), ("the black cat sleeps zzz", "le chat noir dort")
    forward, reverse = model.posteriors(left, right)
    assert (forward.shape, reverse.shape) == ((4, 6), (5, 5))
    assert np.concatenate([forward.sum(axis=1), reverse.sum(axis=1)]) == pytest.approx(1, abs=1e-5)
    scored = model.score(left, right, symmetrize="posterior", combine="product", threshold=0)
    assert scored.probabilities == pytest.approx((forward[:, 1:].T * reverse[:, 1:]).ravel(), abs=1e-6)


@pytest.mark.parametrize("pair", [("", "a"), ("a", None), ("a " * 2000, "a")], ids=["empty", "none", "long"])
def test_an_unusable_pair_has_no_posteriors(pair):
    with pytest.raises(sparkalign.SparkalignError, match="from 1 to 1,024 tokens"):
        sparkalign.train(DIRTY, "ibm1").posteriors(*pair)


def test_the_recipes_t_has_its_back_off():
    model = sparkalign.train(PAIRS, spelling=0, smoothing=3, prefix_lengths="4,2", leave_one_out=1)
    t, totals = t_of(model, 0), defaultdict(float)
    pairs = [([left], [right]) for left, right in t if left is not None]
    for rows, (view, _) in views_of(model._parameters, pairs):
        assert view.t[1, 1, : len(rows)] == pytest.approx([t[pairs[k][0][0], pairs[k][1][0]] for k in rows], rel=1e-5)
    for (left, _), probability in t.items():
        totals[left] += probability
    assert 0.5 < max(totals.values()) < 1


def test_jumps_offsets_and_tension_are_named():
    def forward_rows(corpus, name, **options):
        rows = sparkalign.train(corpus, name, **options).positional_table().to_pylist()
        return [row for row in rows if row["direction"] == "forward"]

    corpus, best = cipher_corpus(200, words=20)[0], {}
    for row in sorted(forward_rows(corpus, "hmm", jump_words=50), key=lambda row: row["value"]):
        best[row["parameter"], row["word"]] = row["distance"]
    words = {word for left, _ in corpus for word in left}
    assert set(best) == {("first_jump", None), ("last_jump", None), *(("jump", word) for word in [None, *words])}
    assert set(best.values()) == {1}
    offsets = {row["distance"]: row["value"] for row in forward_rows(corpus, "ibm2-offset")}
    assert list(offsets) == list(range(-5, 6)) and max(offsets, key=offsets.get) == 0
    (tension,) = forward_rows(corpus, "fast-align", iterations=1, tension=3)
    assert (tension["parameter"], tension["value"]) == ("tension", 3)
    assert not forward_rows(corpus, None, schedule="ibm2:1,ibm1:1")


@pytest.mark.parametrize("folder", sorted((ROOT / "tests/stored").glob("*/model-*")), ids=lambda path: path.name)
def test_export_writes_the_same_tables(folder, cli, tmp_path):
    cli("export", "--load", folder, "-o", tmp_path / "out")
    model = sparkalign.load(folder)
    for name, table in {
        "history": model.history(),
        "t": model.t_table(),
        "positional": model.positional_table(),
    }.items():
        assert len(table) and pq.read_table(tmp_path / f"out/{name}.parquet") == table


def test_the_history_has_the_scores_and_export_replaces_only_its_own(cli, tmp_path):
    cli("train", "-i", SAMPLE, "--gold", SAMPLE_GOLD, "--model", "ibm2", "-o", tmp_path / "m")
    exporting, before = ("export", "--load", tmp_path / "m", "-o"), contents(tmp_path / "m")
    cli(*exporting, tmp_path / "out")
    rows, stored = pq.read_table(tmp_path / "out/history.parquet").to_pylist(), json.loads(before["manifest.json"])
    assert [(row["model"], row["aer"]) for row in rows] == [
        (entry["model"], entry["aer"]) for entry in stored["history"]
    ]
    assert [row["iteration"] for row in rows] == list(range(1, 21))
    assert "--overwrite" in cli(*exporting, tmp_path / "out", status=2).err
    (tmp_path / "out/notes").write_text("mine")
    cli(*exporting, tmp_path / "out", "--overwrite")
    cli(*exporting, tmp_path / "m", "--overwrite", status=2)
    assert (tmp_path / "out/notes").read_text() == "mine" and contents(tmp_path / "m") == before
