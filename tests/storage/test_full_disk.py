"""On a full disk every command fails plainly, and leaves its old outputs as they were."""

import json
import os
import shutil
import signal
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from sparkalign.cli.main import COMMANDS, DROP_INS
from sparkalign.errors import SparkalignError
from sparkalign.storage.locations import Location
from sparkalign.storage.outputs import output_files
from tests.helpers import ROOT, SAMPLE, SAMPLE_GOLD, command, contents

MODEL = ROOT / "tests/stored/v3/model-refined"
LINES = {
    "align": "-i TEXT --tokenize -o DISK/links",
    "prepare": "-i TEXT -o DISK/corpus --overwrite",
    "train": "-i TEXT -o DISK/model --schedule ibm1:2 --overwrite",
    "decode": "-i TEXT --load MODEL -o DISK/links --output-format parquet --overwrite",
    "sample": "-o DISK",
    "symmetrize": "--forward LINKS --reverse LINKS -o DISK/links.gz",
    "filter": "-i TEXT --load MODEL -o DISK/left -o DISK/right.zst",
    "remap": "--links LINKS --from TEXT --to TEXT -o DISK/links",
    "lex": "-i TEXT --links LINKS -o DISK",
    "project": "-i TEXT --links LINKS --spans SPANS -o DISK/spans",
    "report": "--load MODEL -o DISK/report",
    "lexicon": "--load MODEL -o DISK/lexicon.parquet",
    "export": "--load MODEL -o DISK/tables --overwrite",
    "fast_align": "-i TEXT -I 2 -p DISK/table",
    "eflomal-align": "-i TEXT -f DISK/forward -r DISK/reverse -F DISK/scores --overwrite",
    "eflomal-makepriors": "-i TEXT -f FORWARD -r FORWARD -p DISK/priors",
    "shims": "DISK",
}
ONLY_PRINT = {"evaluate": "--links LINKS --gold GOLD", "show": "-i TEXT --links LINKS", "atools": "-i LINKS"}
# Gives each command more and more room on a real disk, until it succeeds.
WITH_LITTLE_ROOM = """
import json, logging, os, pathlib, shutil, sys
from sparkalign.cli.main import main
from sparkalign.errors import log
from tests.helpers import contents

disk, errors, results = pathlib.Path(sys.argv[1]), [], {}
log.addFilter(lambda record: record.levelno < logging.ERROR or errors.append(str(record.msg)))
for words in json.loads(sys.argv[2]):
    for child in disk.iterdir():
        shutil.rmtree(child) if child.is_dir() else child.unlink()
    assert main(words) == 0
    new = contents(disk)
    for name in new:
        if "/" not in name and words[0] not in ("sample", "shims"):
            (disk / name).write_text("old")
    old, results[words[0]] = contents(disk), []
    for pages in (0, 1, 2, 3, 4, 6, 8, 16, 32, 1024):
        (disk / "filler").write_bytes(bytes(max(shutil.disk_usage(disk).free - 4096 * pages, 0)))
        errors.clear()
        status = main(words)
        (disk / "filler").unlink()
        now = {name: data for name, data in contents(disk).items() if ".checkpoint/" not in name}
        results[words[0]].append([status, now == (old if status else new), *errors])
        if not status:
            break
pathlib.Path(sys.argv[3]).write_text(json.dumps(results))
"""


@pytest.fixture
def words(cli, file, tmp_path):
    # Enough that every output takes more than the one page that its old file has.
    text = file(SAMPLE.read_text() * 6 + "".join(f"word{number} ||| word{number}\n" for number in range(400)))
    links = file(cli("decode", "-i", text, "--load", MODEL, "--symmetrize=intersect").out, "links")
    paths = {"TEXT": text, "MODEL": MODEL, "LINKS": links, "FORWARD": links, "GOLD": SAMPLE_GOLD}
    paths |= {"SPANS": file('{"spans": []}\n' * (88 * 6 + 400), "spans")}

    def of(name, line):
        return [name, *(str(paths.get(word, word.replace("DISK", f"{tmp_path}/disk"))) for word in line.split())]

    return of


@pytest.mark.slow
def test_every_command_on_a_full_disk(words, tmp_path):
    assert LINES.keys() | ONLY_PRINT.keys() == COMMANDS.keys() | DROP_INS.keys()
    (disk := tmp_path / "disk").mkdir()
    mounted = [
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-ec",
        f'mount -t tmpfs -o size=8m none {disk}; "$@"',
        "-",
    ]
    if not shutil.which("unshare") or subprocess.run([*mounted, "true"], capture_output=True).returncode:
        pytest.skip("a small disk cannot be mounted here")
    commands = json.dumps([words(name, line) for name, line in LINES.items()])
    command(sys.executable, "-c", WITH_LITTLE_ROOM, disk, commands, tmp_path / "results", program=mounted, cwd=ROOT)
    for name, (*failed, succeeded) in json.loads((tmp_path / "results").read_text()).items():
        assert succeeded == [0, True] and failed, name
        for status, is_unchanged, error in failed:
            assert (status, is_unchanged) == (2, True) and str(disk) in error and "Make room" in error, (name, error)


@pytest.mark.parametrize("name", [*ONLY_PRINT, "--help"])
def test_a_full_stdout(name, words):
    arguments = [sys.executable, "-m", "sparkalign", *words(name, ONLY_PRINT.get(name, ""))]
    with open("/dev/full", "w") as full:
        done = subprocess.run(arguments, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2 and done.stderr.splitlines()[-1].startswith("error: ") and "No space" in done.stderr


def test_files_in_a_store_are_replaced_together(s3):
    def write(text):
        with output_files([(s3.root / name).uri for name in ("left", "right")]) as files:
            for file in files:
                file.write(text)

    write(b"old")
    s3.fail("^POST .*right", 403, "AccessDenied")
    with pytest.raises(SparkalignError, match="permissions"):
        write(b"new")
    assert {file.name: file.read().to_pybytes() for file in s3.root.children()} == {"left": b"old", "right": b"old"}


def test_a_model_is_replaced_only_with_its_links(cli, tmp_path):
    flags = "align", "-i", SAMPLE, "--save", tmp_path / "model", "--overwrite", "-o", "/dev/full", "--model"
    assert "No space" in cli(*flags, "ibm1", status=2).err
    first = contents(tmp_path / "model")
    assert "No space" in cli(*flags, "ibm2", status=2).err
    assert "manifest.json" in first and contents(tmp_path / "model") == first
    assert not list(tmp_path.glob(".*"))


def test_ctrl_c_waits_until_all_files_are_replaced(monkeypatch, tmp_path):
    rename = Location.rename
    monkeypatch.setattr(Location, "rename", lambda *paths: (rename(*paths), signal.raise_signal(signal.SIGINT)))
    with pytest.raises(KeyboardInterrupt), output_files([str(tmp_path / "a"), str(tmp_path / "b")]) as files:
        for file in files:
            file.write(b"new")
    assert contents(tmp_path) == {"a": b"new", "b": b"new"}


def test_a_replaced_file_or_folder_keeps_its_mode(cli, file, tmp_path):
    os.chmod(kept := file("old", "kept"), 0o640)
    cli("filter", "-i", SAMPLE, "--load", MODEL, "-o", kept)
    (tmp_path / "corpus").mkdir(0o700)
    cli("prepare", "-i", SAMPLE, "-o", tmp_path / "corpus")
    names = "kept", "corpus", "kept.dropped", Path(file("", "any new file")).name
    modes = [stat.S_IMODE((tmp_path / name).stat().st_mode) for name in names]
    assert modes[:2] == [0o640, 0o700] and modes[2] == modes[3]
