"""Spark 3.5, which `make test` installs beside the venv's own Spark, and what happens when the two are mixed."""

import json
import os
import socket
import sys
from pathlib import Path

import pyspark
import pytest

import sparkalign
from sparkalign.engine.java import require_java
from tests.helpers import ROOT, SAMPLE, command, contents

OLD = Path(sys.prefix, "spark-3.5")
OLD_HOME, NEW_HOME = OLD / "pyspark", Path(pyspark.__file__).parent
QUICK_JVM = "-XX:TieredStopAtLevel=1"

pytestmark = pytest.mark.skipif(not OLD.is_dir(), reason=f"Spark 3.5 is not in {OLD}; `make test` installs it")


def environment(old_pyspark=False, **more):
    path = os.pathsep.join(map(str, [OLD, ROOT] if old_pyspark else [ROOT]))
    inherited = {name: value for name, value in os.environ.items() if name != "SPARK_HOME"}
    return inherited | {"PYTHONPATH": path, "PYSPARK_PYTHON": sys.executable} | more


def linked_home(folder, *parts):
    """Spark 3.5 with only these parts, which keeps a worker's files out of the venv."""
    folder.mkdir()
    for part in parts:
        (folder / part).symlink_to(OLD_HOME / part)
    return folder


def write_script(path, line):
    path.parent.mkdir()
    path.write_text(f"#!/bin/sh\n{line}\n")
    path.chmod(0o755)


def test_the_cluster_preset_trains_the_same_bytes_on_small_workers(cli, tmp_path):
    home, events = linked_home(tmp_path / "spark", "bin", "jars", "python"), tmp_path / "events"
    events.mkdir()
    submit = [home / "bin/spark-submit", "--master", "local-cluster[2,1,1024]", "--driver-java-options", QUICK_JVM]
    submit += ["--properties-file", ROOT / "conf/spark-cluster.conf"]
    for setting in (f"executor.extraJavaOptions={QUICK_JVM}", "eventLog.enabled=true", f"eventLog.dir={events}"):
        submit += ["--conf", f"spark.{setting}"]
    flags = "-i", SAMPLE, "--schedule", "i2cr4:1,hmm:1", "--partitions", 3
    command(ROOT / "jobs/train.py", *flags, "-o", tmp_path / "cluster", program=submit, env=environment())
    cli("train", *flags, "-o", tmp_path / "inline", "--engine", "inline")
    assert contents(tmp_path / "cluster") == contents(tmp_path / "inline")
    log = next(events.glob("app-*")).read_text()
    assert '"Spark Version":"3.5.' in log and log.count('"SparkListenerExecutorAdded"') == 2


def test_pipeline(tmp_path):
    program = [sys.executable, "-m", "tests.pipeline_job"]
    result = json.loads(command(tmp_path / "fitted", program=program, env=environment(old_pyspark=True)).out)
    assert result["spark"].startswith("3.5.") and len(result["rows"]) == len(SAMPLE.read_text().splitlines())
    expected = sparkalign.train(SAMPLE, "ibm1", iterations=2, engine="inline")
    for left, right, links, probabilities, score in result["rows"]:
        scored = expected.score(left, right)
        assert (list(map(tuple, links)), probabilities, score) == (scored.links, scored.probabilities, scored.score)


def test_a_local_master_sets_another_spark_home_aside(cli):
    flags = "align", "-i", SAMPLE, "--schedule", "ibm1:1"
    out, err = command(*flags, "--master", "local[1]", env=environment(old_pyspark=True, SPARK_HOME=str(NEW_HOME)))
    assert f"warning: SPARK_HOME ({NEW_HOME}) holds Spark {pyspark.__version__}, so pyspark's own Spark 3.5." in err
    assert out == cli(*flags, "--engine", "inline").out


@pytest.mark.parametrize("flags", ["--master {}", "--engine spark --conf spark.master={}"])
@pytest.mark.parametrize(
    ("home", "found", "remedy"), [(OLD_HOME, "Spark 3.5.", "'pyspark==3.5.*'"), (OLD, "no Spark", "bin/ and jars/")]
)
def test_a_cluster_master_refuses_another_spark_home(flags, home, found, remedy, monkeypatch, cli, tmp_path):
    monkeypatch.setenv("SPARK_HOME", str(home))
    with socket.create_server(("127.0.0.1", 0)) as master:
        flags = flags.format(f"spark://127.0.0.1:{master.getsockname()[1]}").split()
        err = cli("align", "-i", SAMPLE, "--work-dir", tmp_path, *flags, status=2).err
    assert err.startswith(f"error: SPARK_HOME ({home}) holds {found}") and err.count("\n") == 1
    assert f"pyspark is {pyspark.__version__}" in err and remedy in err


def test_a_vendors_build_of_the_same_series_is_obeyed(tmp_path):
    (tmp_path / "jars").mkdir()
    (tmp_path / "jars/spark-core_2.12-3.5.6-amzn-2.jar").touch()
    write_script(tmp_path / "bin/spark-submit", "echo 'Error from the vendor'; exit 1")
    variables = environment(old_pyspark=True, SPARK_HOME=str(tmp_path))
    err = command("align", "-i", SAMPLE, "--engine", "spark", env=variables, status=2).err
    assert err == "error: Spark did not start: Error from the vendor\n"


def test_spark_submit_without_its_own_pyspark_names_both_versions(tmp_path):
    submit = [linked_home(tmp_path / "spark", "bin", "jars") / "bin/spark-submit", ROOT / "jobs/train.py"]
    err = command("-o", tmp_path / "model", program=submit, env=environment(), status=2).err
    assert "error: spark-submit runs Spark 3.5." in err and f"pyspark is {pyspark.__version__}" in err


@pytest.mark.parametrize(
    ("java", "fits", "does_not_fit"), [("1.8.0_392", "3.5.10", "4.0.0"), ("25.0.1", "4.3.0", "3.5.10")]
)
def test_the_java_needed_follows_the_spark(java, fits, does_not_fit, monkeypatch, tmp_path):
    write_script(tmp_path / "bin/java", f"echo 'openjdk version \"{java}\"' >&2")
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    require_java(fits)
    monkeypatch.setattr(pyspark, "__version__", does_not_fit)
    with pytest.raises(sparkalign.SparkalignError, match=r"is Java (8\. .*17 or later|25\. .*8, 11 or 17)"):
        sparkalign.train(SAMPLE, engine="spark")
