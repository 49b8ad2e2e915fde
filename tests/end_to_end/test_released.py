"""What users made with the release a4e55e6 still works: their commands, saved Spark pipelines and shims."""

import json
import os
import re
import shlex
import shutil
import sys

import pytest

from sparkalign.cli.main import COMMANDS
from tests.helpers import ROOT, SAMPLE, command

RELEASE = ROOT / "tests/stored/a4e55e6"  # written by that commit; never regenerate it
FLAGS = json.loads((RELEASE / "flags.json").read_text())
TRANSFORM = """
import json, sys
from pyspark.ml import Pipeline, PipelineModel
from pyspark.sql import SparkSession

properties = {"spark.driver.host": "127.0.0.1", "spark.ui.enabled": False}
spark, release = SparkSession.builder.master("local[1]").config(map=properties).getOrCreate(), sys.argv[1]
rows = map(json.loads, open(f"{release}/transformed.jsonl", encoding="utf-8"))
frame = spark.createDataFrame([(row["en"], row["fr"]) for row in rows], ["en", "fr"])
for model in (PipelineModel.load(f"{release}/fitted-pipeline"), Pipeline.load(f"{release}/pipeline").fit(frame)):
    print(json.dumps([row.asDict(True) for row in model.transform(frame).collect()]))
"""


@pytest.mark.parametrize("name", FLAGS)
def test_every_flag_is_still_there(name, cli, capfd):
    with pytest.raises(SystemExit, match="0"):
        cli(name, "--help-all" if name in COMMANDS else "--help")
    heads = re.findall(r"(?m)^  (-\S.*?)(?:  |$)", capfd.readouterr().out)
    assert set(FLAGS[name].split()) <= set(re.findall(r"--?[\w-]+", " ".join(heads)))


def test_a_saved_pipeline_gives_its_rows_and_an_unfitted_one_fits():
    environment = os.environ | {"PYSPARK_PYTHON": sys.executable}
    out = command("-c", TRANSFORM, RELEASE, program=[sys.executable], env=environment, cwd=ROOT).out
    loaded, fitted = map(json.loads, out.splitlines()[-2:])
    expected = list(map(json.loads, (RELEASE / "transformed.jsonl").read_text().splitlines()))
    for row in (*loaded, *expected):
        assert row.pop("score") >= 0  # its weights are no part of a model, and have been fitted again
    assert loaded == expected and [row["aligned"] for row in fitted] == [row["aligned"] for row in expected]


def test_written_shims_run_this_code(cli, tmp_path):
    """The stored scripts have PYTHON and CHECKOUT where the release wrote the paths of its machine."""
    shims = shutil.copytree(RELEASE / "shims", tmp_path / "shims")
    for script in (path for path in shims.iterdir() if path.is_file()):
        text = script.read_text().replace("exec PYTHON", f"exec {shlex.quote(sys.executable)}")
        script.write_text(text.replace("CHECKOUT", shlex.quote(str(ROOT))))
    environment = os.environ | {"PATH": f"{shims}:{os.environ['PATH']}", "PYTHONPATH": str(shims)}
    lefts, rights = zip(*(line.split(" ||| ") for line in SAMPLE.read_text().splitlines()), strict=True)
    pipeline = f"""
        fast_align -i {shlex.quote(str(SAMPLE))} -dov | atools -i - > converted
        {shlex.join([sys.executable, "-c", f"import eflomal; eflomal.Aligner().align({lefts}, {rights}, 'f', 'r')"])}
        eflomal-makepriors -i {shlex.quote(str(SAMPLE))} -f f -r r > priors
    """
    command("-ec", pipeline, program=["sh"], env=environment, cwd=tmp_path)
    (tmp_path / "direct").write_text(cli("fast_align", "-i", SAMPLE, "-dov").out)
    cli("eflomal-align", "-i", SAMPLE, "-f", tmp_path / "forward")
    assert (tmp_path / "converted").read_text() == cli("atools", "-i", tmp_path / "direct").out
    assert (tmp_path / "f").read_text() == (tmp_path / "forward").read_text()
    assert "LEX\tcat\tchat" in (tmp_path / "priors").read_text()
