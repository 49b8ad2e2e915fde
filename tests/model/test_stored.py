"""Stored corpora and models: old ones open, and newer or damaged ones get a clear error."""

import json
import shutil

import pytest

import sparkalign
from tests.helpers import ROOT, SAMPLE

STORED = ROOT / "tests/stored"  # written by the first release of each format version; never regenerate them


@pytest.mark.parametrize("model", sorted(STORED.glob("*/model-*")), ids=lambda path: f"{path.parent.name}-{path.name}")
def test_folders_of_every_released_format_give_their_links(model, cli):
    expected = (model.parent / model.name.replace("model-", "links-")).with_suffix(".txt").read_text()
    assert cli("decode", "-i", STORED / "v1/corpus", "--load", model).out == expected


def test_a_version_1_model_still_finds_its_words_with_a_dotted_i(cli, tmp_path):
    folder = STORED / "v1/dotted"
    decoding, expected = ("decode", "-i", folder / "text.txt", "--load"), (folder / "links.txt").read_text()
    assert cli(*decoding, folder / "model").out == expected
    sparkalign.load(folder / "model").save(tmp_path / "saved")
    assert cli(*decoding, tmp_path / "saved").out == expected
    cli("train", "-i", folder / "text.txt", "--init", folder / "model", "-o", tmp_path / "continued")
    assert cli(*decoding, tmp_path / "continued").out == expected


def test_a_released_corpus_trains(cli):
    assert cli("align", "-i", STORED / "v1/corpus").out == cli("align", "-i", STORED / "v1/text.txt").out


def rewritten(**changes):
    def damage(folder, _):
        manifest = json.loads((folder / "manifest.json").read_text())
        (folder / "manifest.json").write_text(json.dumps(manifest | changes))

    return damage


def flip_a_bit(_, file):
    data = bytearray(file.read_bytes())
    data[len(data) // 3] ^= 1
    file.write_bytes(data)


@pytest.mark.parametrize("kind", ["corpus", "model-recipe"])
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (rewritten(format_version=99), "Upgrade sparkalign"),
        (rewritten(parts=[{}], files={}), "damaged"),
        (lambda folder, _: (folder / "manifest.json").write_text("{"), "damaged"),
        (lambda folder, _: (folder / "manifest.json").unlink(), "no manifest.json"),
        (lambda _, file: file.unlink(), "is missing"),
        (lambda _, file: file.write_bytes(file.read_bytes()[:100]), "damaged"),
        (flip_a_bit, "damaged"),
    ],
)
def test_damage_is_reported(kind, damage, message, cli, tmp_path):
    folder = shutil.copytree(STORED / "v1", tmp_path / "v1")
    damage(folder / kind, min((folder / kind).rglob("*.parquet")))
    assert message in cli("decode", "-i", folder / "corpus", "--load", folder / "model-recipe", status=2).err


def test_a_corpus_is_not_a_model(cli):
    assert "a model is needed" in cli("decode", "-i", SAMPLE, "--load", STORED / "v1/corpus", status=2).err
