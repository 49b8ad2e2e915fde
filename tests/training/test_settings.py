"""Every setting is obeyed or named in a warning, for every model and rule; and none may end in nonsense."""

import logging

import numpy as np
import pytest

import sparkalign
from sparkalign.links.symmetrize import METHODS
from sparkalign.model.alignment import MODEL_NAMES, MODELS
from sparkalign.model.alignment.hmm import Hmm
from sparkalign.model.settings import Settings
from sparkalign.runtime.options import flag
from tests.helpers import ROOT, SAMPLE, t_table, train

PAIRS = [line.split(" ||| ") for line in SAMPLE.read_text().splitlines()[:30]]
PAIRS += [["the cat", "日本 猫"], ["the dog", "日本語 犬"], ["the cat", "日曜 猫"], PAIRS[0]]
LONGER = [" ".join(pair[side] for pair in PAIRS[:4]) for side in (0, 1)]  # than any in training
OTHER_VALUES = {
    "agreement": True,
    "deduplicate": True,
    "prefix_lengths": "3",
    "wide_letters": True,
    "spelling": 0.5,
    "smoothing": 2,
    "leave_one_out": 0.5,
    "warm_up": 1,
    "null_remainder": False,
    "jump_words": 5,
    "jump_prior": 9,
    "prune": 0.1,
    "sample": 10,
    "max_pairs": 50,
    "null_probability": 0.6,
    "buckets": 5,
    "diagonal_lambda": 3,
    "pair_lambda": 3,
    "pair_theta": 3,
    "tension": 1,
    "bayes_alpha": 0.5,
    "beta": 0.3,
    "d_exponent": 0.2,
    "power": 0.5,
    "model1_term": False,
    "strict_alpha": "d",
    "strict_beta": "1",
    "step_size": 0.1,
    "batch_size": 7,
    "eg_mode": "sync",
    "shards": 2,
    "log_offset": 0.1,
    "seed": 1,
    "tolerance": 1,
}
NEEDS = {"prefix_lengths": {"smoothing": 1}, "spelling": {"smoothing": 1}}
NEEDS["wide_letters"] = {"smoothing": 1, "prefix_lengths": "3"}


def behaviour(options):
    model = sparkalign.train(PAIRS, engine="inline", **options)
    return [model.score(*pair, symmetrize="forward").probabilities for pair in (*PAIRS[:5], LONGER)]


def test_every_setting_is_tried():
    assert set(OTHER_VALUES) == set(Settings.names()) - {"schedule", "keep_case"}


@pytest.mark.parametrize(
    "base",
    [
        *({"schedule": f"{name}:2"} for name in MODEL_NAMES),
        {"schedule": "ibm1:1,hmm:2", "agreement": True, "warm_up": 0},
        {"schedule": "strict-ibm1:2", "strict_beta": "1-dice"},
        {"schedule": "fast-align:2", "bayes_alpha": 0},
        {"schedule": "i2cr:1", "power": "-inf", "eg_mode": "sync"},
    ],
    ids=lambda base: "-".join(map(str, base.values())),
)
def test_a_model_obeys_a_setting_or_names_it(base, caplog):
    base = base | {"batch_size": 10}
    baseline = behaviour(base)
    for name, value in OTHER_VALUES.items():
        if base.get(name) == value:
            continue
        try:
            before = behaviour(base | NEEDS[name]) if name in NEEDS else baseline
            caplog.clear()
            after = behaviour(base | NEEDS.get(name, {}) | {name: value})
        except sparkalign.SparkalignError:
            continue  # refused
        if f"{flag(name)} is ignored" not in caplog.text:
            assert after != before, name
        elif name not in ("sample", "prefix_lengths"):  # which still choose a pruned table
            assert all(a == pytest.approx(b, abs=1e-4) for a, b in zip(after, before, strict=True)), name


@pytest.mark.parametrize("method", [*METHODS, "posterior"])
@pytest.mark.parametrize("rule", ["natural", "posterior"])
def test_decoding_obeys_a_setting_or_names_it(method, rule, caplog):
    model, base = sparkalign.train(PAIRS, "ibm2", iterations=1), {"symmetrize": method, "rule": rule}
    for name, value in {"threshold": 0.02, "combine": "mean", "rule": "t"}.items():
        baseline = [model.align(*pair, **base) for pair in PAIRS]
        caplog.clear()
        changed = [model.align(*pair, **base | {name: value}) for pair in PAIRS] != baseline
        assert changed != (f"--{name} " in " ".join(message[:12] for message in caplog.messages)), name


@pytest.mark.parametrize("preset", sorted((ROOT / "conf").glob("*.toml")), ids=lambda path: path.stem)
def test_the_presets_set_nothing_in_vain(preset, cli, caplog):
    cli("align", "-i", SAMPLE, "--config", preset)
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.parametrize("tension", [0, 1e-300, 1e-9])
def test_a_flat_diagonal_is_the_limit_of_nearly_flat_ones(tension):
    flat, nearly = (train(PAIRS, model="fast-align", tension=value) for value in (tension, 1e-4))
    assert flat.positional[0]["tension"] == pytest.approx(nearly.positional[0]["tension"], rel=1e-3)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_parameters_that_are_not_finite_end_the_run(value, cli, monkeypatch, tmp_path):
    monkeypatch.setattr(Hmm, "maximize", lambda self, tables, *_: {"jumps": tables["jumps"] * value})
    err = cli("align", "-i", SAMPLE, "--schedule", "ibm1:1,hmm:1", "-o", tmp_path / "links", status=2).err
    assert "iteration 2 of hmm gave parameters that are not finite" in err and not list(tmp_path.iterdir())


@pytest.mark.parametrize("options", [{"model": "ibm1"}, {"model": "hmm", "smoothing": 1, "prefix_lengths": "4,2"}])
def test_max_pairs_keeps_exactly_so_many_of_tied_pairs_and_all_within_reach(options):
    parameters = train([(f"{n:02}left", f"{n:02}right") for n in range(50)], max_pairs=40, **options)
    lengths = [None, *parameters.settings.prefix_lengths]
    levels = [
        set(t_table(parameters, 0, level)) | {pair[::-1] for pair in t_table(parameters, 1, level)}
        for level in range(len(lengths))
    ]
    assert sum(map(len, levels)) == 40 and levels[0]
    for pairs, length, below in zip(levels, lengths[1:], levels[1:], strict=False):
        assert {tuple(word and word[:length] for word in pair) for pair in pairs} <= below


def test_a_dotted_capital_is_the_same_word(tmp_path):
    corpus = [("good day", "İyi gün"), ("good night", "iyi gece"), ("good", "I\u0307yi")]
    sparkalign.train(corpus, "ibm1").save(tmp_path / "model")
    model = sparkalign.load(tmp_path / "model")
    assert model._parameters.lexicon.languages[1].vocabulary.words.to_pylist() == [None, "iyi", "gece", "gün"]
    assert model.score("good", "İYİ").score == model.score("good", "iyi").score


def test_models_declare_only_real_settings():
    assert all(model(Settings()).reads() <= set(Settings.names()) for model in MODELS.values())
