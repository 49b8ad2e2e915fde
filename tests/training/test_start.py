"""--start: random parameters, or a saved model's without its counts."""

import json

import numpy as np
import pytest

import sparkalign
from sparkalign.model.alignment import MODEL_NAMES
from tests.helpers import ROOT, SAMPLE, cipher_corpus, contents, oriented, t_table, train
from tests.reference import em

PAIRS = [line.split(" ||| ") for line in SAMPLE.read_text().splitlines()]


def tables(folder):
    return {name: content for name, content in contents(folder).items() if name != "manifest.json"}


def history(folder):
    return json.loads((folder / "manifest.json").read_text())["history"]


@pytest.mark.parametrize(
    "flags",
    [
        *(f"--model {name}" for name in MODEL_NAMES),
        "--model hmm --agreement --jump-words 9",
        "--model strict-ibm1 --strict-beta 1-dice",
        "--model i2cr2 --eg-mode sync --batch-size 50 --seed 4",
        "--model ibm2 --prune 0.01",
        "--model i2cr4 --dictionary words",
        "",
    ],
)
def test_two_and_two_and_one_iterations_equal_five(flags, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "words").write_text("badger ||| blaireau\ncat ||| chat\n")
    training = "train", "-i", SAMPLE, *flags.split(), "--iterations"
    cli(*training, 5, "-o", "whole")
    cli(*training, 2, "-o", "steps")
    assert "warning" not in cli(*training, 2, "-o", "steps", "--start", "steps", "--overwrite").err
    cli(*training, 1, "-o", "last", "--start", "steps")
    assert tables(tmp_path / "last") == tables(tmp_path / "whole")
    assert history(tmp_path / "steps") + history(tmp_path / "last") == history(tmp_path / "whole")[-3:]


@pytest.mark.parametrize(
    "options",
    [
        {"model": "i2cr4", "beta": 0.3, "symmetrize": "union"},
        {"model": "hmm", "agreement": True, "warm_up": 6},
        {"schedule": "hmm:2,i2cr3:9", "sample": 30},
    ],
    ids=str,
)
def test_with_no_model_named_the_last_stage_goes_on_as_it_was(options):
    whole, first = train(PAIRS, iterations=5, **options), sparkalign.train(PAIRS, iterations=3, **options)
    second = train(PAIRS, start=first, iterations=2)
    assert t_table(second) == t_table(whole) and second.decoding == whole.decoding


def test_on_other_text_it_is_one_step_of_em_from_the_floored_parameters():
    old, new = cipher_corpus(30, words=12, longest=4)[0], cipher_corpus(20, words=16, seed=1, longest=6)[0]
    saved = sparkalign.train(old, "ibm2")
    started = train(new, model="ibm2", start=saved, iterations=1)
    for direction in (0, 1):
        known, known_d = t_table(saved._parameters, direction), saved._parameters.positional[direction]["d"]
        uniform_t, uniform_d = em.start(pairs := oriented(new, direction))
        frequency = {f: sum(side.count(f) for _, side in pairs) / sum(len(s) for _, s in pairs) for _, f in uniform_t}
        t = {}
        for (e, f), uniform in uniform_t.items():
            kept = sum(p for (given, generated), p in known.items() if given == e and generated in frequency)
            t[e, f] = max(0.9 * known.get((e, f), 0) + (1 - 0.9 * kept) * frequency[f], 0.1 * uniform)
        d = {(j, i): max(known_d[j, i] if max(j, i) < 5 else 0, 0.1 * u) for (j, i), u in uniform_d.items()}
        t, _, objective = em.iterate(pairs, em.normalized(t, t), em.normalized(d, d), [(1, lambda *_: (1, 1, 1))])
        assert started.history[0]["objective"][direction] == pytest.approx(objective, abs=1e-4)
        assert t_table(started, direction) == pytest.approx(t, abs=1e-4)


@pytest.mark.parametrize("name", [*MODEL_NAMES, None])
def test_on_other_text_it_gains_a_head_start_and_keeps_no_count(name):
    corpus, truth = cipher_corpus(400)
    extra = (["only", "here"], ["seulement", "ici"])
    saved, new = sparkalign.train([*corpus[40:], extra], name, batch_size=10), corpus[:40]
    started = sparkalign.train(new, start=saved, iterations=1)
    predicted = [set(started.align(*pair, rule="t")) for pair in new]
    hits = sum(len(links & right) for links, right in zip(predicted, truth, strict=False))
    assert hits > 0.9 * sum(map(len, truth[:40]))
    vocabulary = started._parameters.lexicon.languages[0].vocabulary
    assert vocabulary.tokens == sum(len(left) for left, _ in new) and "only" not in vocabulary.words.to_pylist()


def test_a_words_own_jumps_follow_it_to_its_new_id():
    saved = train(PAIRS, model="hmm", jump_words=20)
    old, new = saved.lexicon.languages[0].vocabulary, train(PAIRS[::-3], model="ibm1").lexicon.languages[0].vocabulary
    jumps = saved.model.carried(saved.positional[0], saved.model.initial_positional(1, 1), old.ids_of(new))["jumps"]
    rows = dict(zip(old.words.to_pylist()[1:], saved.positional[0]["jumps"][3:], strict=False))
    words = new.words.to_pylist()[1:21]
    assert words != list(rows) and set(words) - set(rows)
    assert np.array_equal(jumps[3:], [rows.get(word, saved.positional[0]["jumps"][2]) for word in words])


@pytest.mark.parametrize("folder", sorted((ROOT / "tests/stored").glob("*/model-*")), ids=lambda path: path.name)
@pytest.mark.parametrize("name", ["ibm1", "i2cr4", "hmm"])
def test_stored_models_are_starts(folder, name):
    corpus = ROOT / "tests/stored/v1/corpus"
    started, uniform = (train(corpus, schedule=f"{name}:1", start=start) for start in (folder, "uniform"))
    assert started.history[0]["objective"][0] > uniform.history[0]["objective"][0]
    assert train(corpus, start=folder).model_name == sparkalign.load(folder)._parameters.model_name


@pytest.mark.parametrize("flags", ["--model i2cr4", "--schedule hmm:2", "--model fast-align", "", "--sample 20"])
def test_a_random_start_follows_its_seed_alone(flags, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    training = "train", "-i", SAMPLE, *flags.split(), "--start"
    assert "warning" not in cli(*training, "random", "--seed", 1, "-o", "random", "--threads", 1).err
    cli(*training, "random", "--seed", 1, "-o", "again", "--partitions", 5)
    cli(*training, "random", "--seed", 2, "-o", "other")
    cli(*training, "uniform", "-o", "uniform")
    assert contents(tmp_path / "random") == contents(tmp_path / "again")
    assert len({history(tmp_path / name)[0]["objective"][0] for name in ("random", "other", "uniform")}) == 3


def test_a_random_start_is_a_distribution_in_t_and_in_d():
    barely_moved = train(PAIRS, schedule="i2cr2:1", step_size=1e-9, start="random")
    table, d = barely_moved.lexicon.tables[0], barely_moved.positional[0]["d"][1:]
    assert np.bincount(table.index.left(), table.t[:-1, 0]) == pytest.approx(1, abs=1e-5)
    for row in (table.t[1 : table.index.starts[1], 0], d.ravel()):
        assert 0.4 < row.std() / row.mean() < 0.7  # uniform draws have 0.58


def test_the_start_decides_how_text_is_read(tmp_path):
    saved = sparkalign.train([("The cat.", "Le chat.")], "ibm1", tokenize=True, keep_case=True)
    words = train([("The dog.", "Le chien.")], model="ibm2", start=saved).lexicon.languages[0].vocabulary.words
    assert set(words.to_pylist()) == {None, "The", "dog", "."}


def test_a_start_of_other_languages_draws_a_warning(caplog):
    saved = sparkalign.train(PAIRS, "ibm1")
    train(PAIRS[:20], start=saved)
    assert not caplog.records
    train(oriented(PAIRS, 1), start=saved)
    assert "Check its languages and their order" in caplog.text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--start randon", "takes uniform, random or a saved model's folder"),
        ("--start .", "is not a sparkalign model"),
        ("--start random --init m", "either --init"),
        ("--start m --keep-case", "keeps its model's keep-case"),
        ("--start m --buckets 5", "keeps its model's buckets"),
        ("--start m --smoothing 1 --prefix-lengths 4", "keeps its model's prefix-lengths"),
        ("--start m -o m/manifest.json", "would destroy an input"),
    ],
)
def test_mistakes(flags, message, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("train", "-i", SAMPLE, "--model", "hmm", "-o", "m")
    assert message in cli("align", "-i", SAMPLE, *flags.split(), status=2).err
