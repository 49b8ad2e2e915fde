"""No command destroys what it reads, what it has just written, or what it did not write."""

import json
import shutil

import pytest

from sparkalign import SparkalignError
from sparkalign.cli import pipeline
from sparkalign.training.progress import Progress
from tests.helpers import SAMPLE, SAMPLE_GOLD, contents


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
    ],
)
def test_an_output_may_not_replace_an_input_or_another_output(line, cli, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    shutil.copy(SAMPLE, "c.tokens")
    (tmp_path / "c.toml").write_text('model = "ibm1"')
    cli("train", "-i", SAMPLE, "--tokenize", "--model", "ibm1", "-o", "raw")
    before = contents(tmp_path)
    assert "would destroy" in cli(*line.split(), status=2).err and contents(tmp_path) == before


def test_a_file_that_comes_into_the_checkpoint_folder_stays(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(Progress, "finished", lambda self, entry: (tmp_path / "run/notes").write_text("mine"))
    cli("align", "-i", SAMPLE, "--model", "ibm1", "--checkpoint", tmp_path / "run", "--checkpoint-every", 1)
    assert contents(tmp_path) == {"run/notes": b"mine"}


def test_resume_goes_on_after_a_failed_decode_but_spares_another_model(cli, monkeypatch, tmp_path):
    def fail(*arguments):
        raise SparkalignError("no room")

    flags = "align", "-i", SAMPLE, "--model", "ibm1", "--checkpoint-every", 1
    with monkeypatch.context() as patch:
        patch.setattr(pipeline, "decode_corpus", fail)
        cli(*flags, "--save", tmp_path / "m", status=2)
    assert cli(*flags, "--save", tmp_path / "m", "--resume").out == cli(*flags[:5]).out
    assert "--overwrite" in cli(*flags, "--iterations", 2, "--save", tmp_path / "m", "--resume", status=2).err


def test_tuning_keeps_the_users_method(cli, tmp_path):
    flags = "train", "-i", SAMPLE, "--model", "ibm1", "--gold", SAMPLE_GOLD, "--tune-threshold", "--overwrite", "-o"
    cli(*flags, tmp_path / "m", "--symmetrize", "union")
    decoding = json.loads((tmp_path / "m/manifest.json").read_text())["decoding"]
    assert (decoding["symmetrize"], decoding["rule"]) == ("union", "posterior")
    assert "--tune-threshold is ignored" in cli(*flags, tmp_path / "m", "--rule", "t").err
