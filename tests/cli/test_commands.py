"""Flags, configuration, messages and what is left on disk."""

import json
import os
from dataclasses import fields

import pytest

from sparkalign.cli.main import COMMANDS
from sparkalign.runtime.options import flag
from tests.helpers import ROOT, SAMPLE, SAMPLE_GOLD, command, contents


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text())


def test_the_four_steps_equal_align(cli, tmp_path):
    cli("prepare", "-i", SAMPLE, "-o", tmp_path / "corpus")
    err = cli(
        "train", "-i", tmp_path / "corpus", "-o", tmp_path / "model", "--model", "ibm2", "--gold", SAMPLE_GOLD
    ).err
    cli("decode", "-i", tmp_path / "corpus", "--load", tmp_path / "model", "-o", tmp_path / "links")
    assert (tmp_path / "links").read_text() == cli("align", "-i", SAMPLE, "--schedule", "ibm1:5,ibm2:15").out
    aer = json.loads(cli("evaluate", "--links", tmp_path / "links", "--gold", SAMPLE_GOLD, "--json").out)["aer"]
    assert manifest(tmp_path / "model")["history"][-1]["aer"] == aer < 0.25
    assert "iteration 20/20 ibm2: objective" in err and f"AER {aer:.4f}" in err and "remaining" in err
    assert sorted(os.listdir(tmp_path)) == ["corpus", "links", "model"]


def test_train_alone_uses_the_sample_and_never_replaces_a_model(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("sparkalign-model", "sparkalign-model-2"):
        err = cli("train", "--model", "i2cr4").err
        assert "bundled" in err and f"{tmp_path / name}\n" in err


@pytest.mark.parametrize("flags", [[], ["--model", "i2cr2", "--batch-size", 8, "--shards", 2]])
def test_unusable_lines_change_nothing_else(flags, cli, tmp_path):
    lines, junk = SAMPLE.read_text().splitlines(), ["", "cat |||", "no bars", "x " * 2000 + "||| y"]
    (tmp_path / "dirty").write_text("\n".join(lines[:3] + junk + lines[3:]))
    clean = cli("align", "-i", SAMPLE, *flags).out.splitlines()
    assert cli("align", "-i", tmp_path / "dirty", "--skip-bad-lines", *flags).out.splitlines() == [
        *clean[:3],
        *[""] * 4,
        *clean[3:],
    ]


def test_case_and_unicode_form(cli, tmp_path):
    (tmp_path / "c").write_text("Caf\u00e9 ||| x\ncafe\u0301 ||| x\n")
    cli("prepare", "-i", tmp_path / "c", "-o", tmp_path / "kept", "--keep-case")
    for source, flags, pairs in [("c", [], 4), ("c", ["--keep-case"], 6), ("kept", [], 6)]:
        cli("train", "-i", tmp_path / source, "-o", tmp_path / "m", "--overwrite", "--model", "ibm1", *flags)
        assert manifest(tmp_path / "m")["history"][0]["word_pairs"] == pairs


def test_the_command_line_wins_over_the_config(cli, tmp_path):
    (tmp_path / "c.toml").write_text(
        f'input = "{SAMPLE}"\nschedule = "ibm1:2"\nbeta = 0.3\nnull-probability = 0.2\nagreement = true', "utf-16"
    )
    cli(
        "train",
        "--config",
        tmp_path / "c.toml",
        "-o",
        tmp_path / "m",
        "--model",
        "ibm2",
        "--iterations",
        2,
        "--beta",
        0.4,
        "--no-agreement",
    )
    expected = {"schedule": "ibm1:5,ibm2:2", "beta": 0.4, "null_probability": 0.2, "agreement": False}
    assert expected.items() <= manifest(tmp_path / "m")["settings"].items()


@pytest.mark.parametrize("preset", sorted((ROOT / "conf").glob("*.toml")), ids=lambda path: path.stem)
def test_presets_run(preset, cli):
    assert cli("align", "-i", SAMPLE, "--config", preset).out.count("\n") == SAMPLE.read_text().count("\n")


def test_a_tuned_threshold_is_stored_and_used(cli, tmp_path):
    cli("train", "-i", SAMPLE, "-o", tmp_path / "m", "--model", "hmm", "--gold", SAMPLE_GOLD, "--tune-threshold")
    stored = manifest(tmp_path / "m")["decoding"]

    def aer(*flags):
        cli("decode", "-i", SAMPLE, "--load", tmp_path / "m", "-o", tmp_path / "l", *flags)
        return json.loads(cli("evaluate", "--links", tmp_path / "l", "--gold", SAMPLE_GOLD, "--json").out)["aer"]

    assert stored["symmetrize"] == "posterior"
    assert aer() == aer("--threshold", stored["threshold"]) <= aer("--threshold", 0.5) < aer("--threshold", 0)


def test_wa_gold_finds_its_tagged_lines(cli, tmp_path):
    (tmp_path / "c").write_text(SAMPLE.read_text() + "<s snum=0002> the cat </s> ||| <s snum=0002> le chat </s>\n")
    (tmp_path / "g").write_text("2 1 1\n2 2 2\n")
    assert "AER 0.0000" in cli("align", "-i", tmp_path / "c", "--gold", tmp_path / "g").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--model", "ibm9"], "--model must be one of ibm1"),
        (["--schedule", "ibm1"], "MODEL:ITERATIONS"),
        (["--schedule", "ibm9:1"], "unknown model 'ibm9'"),
        (["--model", "ibm1", "--schedule", "ibm1:1"], "not both"),
        (["--model", "ibm1", "--rule", "td"], "does not apply to ibm1"),
        (["--model", "i2cr2", "--agreement"], "needs an EM model"),
        (["--iterations", "0"], "at least 1"),
        (["--beta", "nan"], "must be a number"),
        (["--threshold", "2"], "at most 1"),
        (["--buckets", "4"], "odd"),
        (["--tune-threshold"], "--gold"),
        (["--gold", "absent"], "absent does not exist"),
        (["--resume"], "--save"),
        (["--output-format", "parquet"], "-o"),
        (["--config", "typo.toml"], "unknown setting 'iteratons'. Did you mean 'iterations'"),
        (["--config", "kind.toml"], "--agreement must be true or false"),
        (["--modle", "ibm1"], "unrecognized arguments"),
        (["-i", "absent"], "absent does not exist"),
        (["-o", SAMPLE], "would destroy an input"),
        (["-o", "typo.toml/links"], "cannot write"),
        (["--save", "."], "is not a sparkalign model"),
        (["--memory", "0.1"], "--memory"),
    ],
)
def test_a_mistake_is_one_message(flags, message, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "typo.toml").write_text("iteratons = 3")
    (tmp_path / "kind.toml").write_text('agreement = "no"')
    out, err = cli("align", "-i", SAMPLE, *flags, status=2)
    assert out == "" and message in err.splitlines()[-1] and err.count("error:") == 1


@pytest.mark.parametrize("name", COMMANDS)
def test_a_repeated_flag_of_one_value_draws_a_warning(name, cli):
    for spec in (spec for options in COMMANDS[name].options for spec in fields(options) if spec.type is not bool):
        err = cli(name, flag(spec.name), "a", f"{flag(spec.name)}=b", "--no-such-flag", status=2).err
        warning = f"warning: {flag(spec.name)} takes one value and is given more than once: 'b' replaces 'a'."
        assert (warning in err) != bool(spec.metadata.get("repeat"))


@pytest.mark.parametrize("name", ["fast_align", "atools", "eflomal-align", "eflomal-makepriors"])
def test_so_too_in_the_drop_ins(name, cli):
    assert "-i takes one value" in cli(name, "-i", "a", "-i", "b", "--no-such-flag", status=2).err


def test_the_last_value_counts(cli):
    out, err = cli("align", "-i", SAMPLE, "--model", "hmm", "--model", "ibm1")
    assert out == cli("align", "-i", SAMPLE, "--model", "ibm1").out and err.count("warning") == 1


@pytest.mark.parametrize("name", ["prepare", "train"])
def test_only_our_own_folders_are_replaced_and_only_when_asked(name, cli, tmp_path):
    cli(name, "-i", SAMPLE, "-o", tmp_path / "ours")
    assert "--overwrite" in cli(name, "-i", SAMPLE, "-o", tmp_path / "ours", status=2).err
    before = contents(tmp_path)
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs/manifest.json").write_text("{}")
    cli(name, "-i", tmp_path / "theirs/manifest.json", "-o", tmp_path / "ours", "--overwrite", status=2)
    cli(name, "-i", SAMPLE, "-o", tmp_path / "theirs", "--overwrite", status=2)
    assert contents(tmp_path) == before | {"theirs/manifest.json": b"{}"}


@pytest.mark.parametrize("version", [None, "1.8.0_392"])
def test_a_missing_or_old_java_is_one_message(version, tmp_path):
    if version:
        (tmp_path / "bin").mkdir()
        (tmp_path / "bin/java").write_text(f"#!/bin/sh\necho 'openjdk version \"{version}\"' >&2\n")
        (tmp_path / "bin/java").chmod(0o755)
    environment = os.environ | {"JAVA_HOME": str(tmp_path)}
    err = command("align", "-i", SAMPLE, "--engine", "spark", env=environment, status=2).err
    assert err.count("\n") == 1 and "Java 17 or later" in err
    assert "Java 17 or later" in command("java", program=["make"], cwd=ROOT, env=environment, status=2).err
    assert "is empty" in command("align", "-i", os.devnull, "--engine", "spark", env=environment, status=2).err
