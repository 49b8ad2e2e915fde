"""No command destroys what it reads, what it has just written, or what it did not write."""

import json
import os
import shutil

import pytest

import sparkalign
from sparkalign import SparkalignError
from sparkalign.cli import align_commands
from sparkalign.training.progress import Progress
from tests.helpers import SAMPLE, SAMPLE_GOLD, command, contents


@pytest.mark.parametrize(
    "line",
    [
        "train -i c.tokens --checkpoint run -o run/model",
        "train -i c.tokens --checkpoint m -o m",
        "align -i c.tokens --save m -o m.checkpoint/links",
        "align -i c.tokens --checkpoint run --timings run/times",
        "align -i c.tokens --tokenize -o c",
        "decode -i c.tokens --load raw -o c",
        "align -i c.tokens --init raw -o c",
        "align -i c.tokens --config c.toml -o c.toml",
        "align -i c.tokens --init raw -o raw/manifest.json",
        "align -i c.tokens --save m -o m/t0-000.parquet",
        "decode -i c.tokens --load raw -o raw/t0-000.parquet",
        "lexicon --load raw -o raw/words-left-000.parquet",
        "align -i prepared -o prepared/parts/part-00000.parquet",
        "align -i prepared -o c --timings c.tokens",
        "align -i . --extensions tokens,toml -o c.toml",
        "align -i c.tokens --tokenize -o x --timings x.tokens",
        "fast_align -i c.tokens -p c.tokens",
    ],
)
def test_an_output_may_not_replace_an_input_or_another_output(line, cli, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    shutil.copy(SAMPLE, "c.tokens")
    (tmp_path / "c.toml").write_text('model = "ibm1"')
    cli("train", "-i", SAMPLE, "--tokenize", "--model", "ibm1", "-o", "raw")
    cli("prepare", "-i", SAMPLE, "--tokenize", "-o", "prepared")
    before = contents(tmp_path)
    assert "would destroy" in cli(*line.split(), status=2).err and contents(tmp_path) == before


def test_an_output_may_not_replace_the_file_on_stdin(tmp_path):
    shutil.copy(SAMPLE, tmp_path / "c")
    with open(tmp_path / "c") as stdin:
        assert "would destroy" in command("align", "-i", "-", "-o", tmp_path / "c", stdin=stdin, status=2).err


def test_python_follows_the_same_rule(tmp_path):
    sparkalign.train(SAMPLE, "ibm1").save(tmp_path / "run/step-00001")
    with pytest.raises(SparkalignError, match="would destroy"):
        sparkalign.train(SAMPLE, init=tmp_path / "run/step-00001", checkpoint=tmp_path / "run", overwrite=True)


@pytest.mark.parametrize("line", ["prepare", "train", "train --model ibm2", "align --output-format parquet"])
def test_overwrite_replaces_our_files_and_keeps_the_users(line, cli, tmp_path):
    flags = *line.split(), "-i", SAMPLE, "--overwrite", "-o", tmp_path / "out"
    cli(*flags)
    ours, theirs = contents(tmp_path / "out"), {"notes.txt": b"a", "plots/1.png": b"b", "parts/mine.parquet": b"c"}
    cli(*flags, "--partitions", 3, *(["--schedule", "ibm2:1,hmm:1"] if line == "train" else []))  # other files
    for name, data in theirs.items():
        (tmp_path / "out" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "out" / name).write_bytes(data)
    cli(*flags)
    assert contents(tmp_path / "out") == ours | theirs and os.listdir(tmp_path) == ["out"]


def test_outputs_may_lie_beside_our_files_and_a_model_may_continue_in_place(cli, tmp_path):
    cli("align", "-i", SAMPLE, "--save", tmp_path / "m", "-o", tmp_path / "m/links.txt")
    cli("lexicon", "--load", tmp_path / "m", "-o", tmp_path / "m/lexicon.parquet")
    cli("train", "-i", SAMPLE, "--init", tmp_path / "m", "-o", tmp_path / "m", "--overwrite")
    assert {"links.txt", "lexicon.parquet"} < contents(tmp_path / "m").keys()


def test_a_file_that_comes_into_the_checkpoint_folder_stays(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(Progress, "finished", lambda *_: (tmp_path / "run/notes").write_text("mine"))
    cli("align", "-i", SAMPLE, "--model", "ibm1", "--checkpoint", tmp_path / "run", "--checkpoint-every", 1)
    assert contents(tmp_path) == {"run/notes": b"mine"}


def test_resume_goes_on_after_a_failed_decode_but_spares_another_model(cli, monkeypatch, tmp_path):
    def fail(*arguments):
        raise SparkalignError("no room")

    flags = "align", "-i", SAMPLE, "--model", "ibm1", "--checkpoint-every", 1
    with monkeypatch.context() as patch:
        patch.setattr(align_commands, "decode_corpus", fail)
        cli(*flags, "--save", tmp_path / "m", status=2)
    assert cli(*flags, "--save", tmp_path / "m", "--resume").out == cli(*flags[:5]).out
    assert "--overwrite" in cli(*flags, "--iterations", 2, "--save", tmp_path / "m", "--resume", status=2).err


def test_tuning_keeps_the_users_method(cli, tmp_path):
    flags = "train", "-i", SAMPLE, "--model", "ibm1", "--gold", SAMPLE_GOLD, "--tune-threshold", "--overwrite", "-o"
    cli(*flags, tmp_path / "m", "--symmetrize", "union")
    decoding = json.loads((tmp_path / "m/manifest.json").read_text())["decoding"]
    assert (decoding["symmetrize"], decoding["rule"]) == ("union", "posterior")
    assert "--tune-threshold is ignored" in cli(*flags, tmp_path / "m", "--rule", "t").err
