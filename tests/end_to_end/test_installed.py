"""sparkalign as a new user gets it: installed elsewhere, run in an empty folder, following the manual."""

import os
import re
import shutil
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.helpers import ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A venv with a wheel built from a git URL. It borrows our dependencies, but not our checkout."""
    folder = tmp_path_factory.mktemp("installed")
    shutil.copytree(ROOT, folder / "repository", ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "tests"))
    git = ["git", "-C", folder / "repository", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "test"]):
        command(*step, program=git)
    command("wheel", *OFFLINE, "-w", folder, f"git+{(folder / 'repository').as_uri()}", program=PIP)
    venv.create(folder / "venv", symlinks=True)
    command("--python", folder / "venv/bin/python", "install", *OFFLINE, *folder.glob("*.whl"), program=PIP)
    site = Path(sysconfig.get_path("purelib", vars={"base": str(folder / "venv")}))
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "venv"


def not_activated(**more):
    unset = ("VIRTUAL_ENV", "PYTHONPATH", "PYSPARK_PYTHON", "SPARK_HOME")
    path = os.pathsep.join(entry for entry in os.environ["PATH"].split(os.pathsep) if not entry.startswith(sys.prefix))
    return {name: value for name, value in os.environ.items() if name not in unset} | {"PATH": path} | more


@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(sh|python)\n", page.read_text())], ids=lambda page: page.name
)
def test_the_manual(page, installed, tmp_path):
    """Blocks marked sh or python run here. Those marked bash need a cluster, a network or the public data."""
    environment = not_activated()
    environment["PATH"] = f"{installed / 'bin'}:{environment['PATH']}"
    blocks = re.findall(r"```(sh|python)\n(.*?)```", page.read_text(), re.DOTALL)
    for wanted, program in {"sh": ["bash", "-e", "-o", "pipefail"], "python": [installed / "bin/python"]}.items():
        command(
            "-c",
            "\n".join(code for language, code in blocks if language == wanted),
            program=program,
            cwd=tmp_path,
            env=environment,
        )
    assert list(tmp_path.iterdir())


def test_spark_starts_without_activation_or_a_writable_home(installed, tmp_path):
    environment = not_activated(XDG_CACHE_HOME="/dev/null/cache", TMPDIR=str(tmp_path), SPARKALIGN_KERNEL_CACHE="")
    command("sample", program=[installed / "bin/sparkalign"], cwd=tmp_path, env=environment)
    flags = "prepare", "-i", "sample.txt", "-o", "corpus", "--engine", "spark"
    assert command(*flags, program=[installed / "bin/sparkalign"], cwd=tmp_path, env=environment).err.count("\n") == 2
    assert list(tmp_path.glob("sparkalign-kernels-*/*/*.nbc")) and not list(installed.rglob("*.nbc"))


def test_spark_submit_keeps_results_and_messages_apart(installed, tmp_path):
    environment = not_activated(PYSPARK_PYTHON=str(installed / "bin/python"))
    submit = [Path(sys.executable).with_name("spark-submit"), "--driver-java-options", "-XX:TieredStopAtLevel=1"]
    job = installed / "share/sparkalign/jobs/train.py"
    out, err = command(job, "--model", "i2cr4", program=submit, cwd=tmp_path, env=environment)
    assert out == "" and "bundled" in err and f"saved the model to {tmp_path}/sparkalign-model" in err
