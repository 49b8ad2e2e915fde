"""spark-submit to a standalone master with two workers that have numpy, pyarrow and numba, but no sparkalign."""

import contextlib
import json
import os
import re
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pyarrow.parquet as pq
import pytest

import sparkalign
from benchmarks import event_log
from benchmarks.cluster import Cluster, bare_python, kill_tree
from benchmarks.measure import conf, submit
from sparkalign.storage.locations import Location
from tests.helpers import ROOT, SAMPLE, cipher_corpus, command, contents, live_files, write_corpus

QUICK_JVM = "-XX:TieredStopAtLevel=1"
OUR_FILES = "node-*/tmp/*sparkalign-*/*"  # what tasks leave on the executors' disks
FLOODS_THE_DRIVER = """
import operator, sys
from sparkalign import SparkalignError
from sparkalign.engine.run import Run, Running
try:
    with Run(Running()) as run:
        list(run.engine().map(operator.mul, b"x", [60_000_000] * 12, task_bytes=1))
except SparkalignError as error:
    sys.exit(str(error))
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as started:
        started.start(workers=2)
        started.python = bare_python(started.folder / "python")
        yield started


def job(cluster, name, *options, python=None):
    properties = {
        "spark.pyspark.python": python or cluster.python,
        "spark.pyspark.driver.python": sys.executable,
    }
    return submit(name, "--master", cluster.url, "--driver-java-options", QUICK_JVM, *conf(properties), *options)


def environment():
    return os.environ | {"PYSPARK_PYTHON": sys.executable}


@contextlib.contextmanager
def started(*arguments):
    """A job to listen to, which is ended if the test leaves it or it takes five minutes."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with psutil.Popen(list(map(str, arguments)), env=environment(), **pipes) as driver:
        limit = threading.Timer(300, kill_tree, [driver])
        limit.start()
        try:
            yield driver
            with contextlib.suppress(psutil.TimeoutExpired):
                driver.wait(2)
        finally:
            limit.cancel()
            kill_tree(driver)


def test_s3_folders_are_replaced_only_when_asked(bucket, cli):
    cli("prepare", "-i", SAMPLE, "-o", "s3://corpora/again/corpus", "--partitions", 3)
    assert "--overwrite" in cli("prepare", "-i", SAMPLE, "-o", "s3://corpora/again/corpus", status=2).err
    cli("prepare", "-i", SAMPLE, "-o", "s3://corpora/again/corpus", "--overwrite")
    assert len(Location.of("s3://corpora/again").children(files_below=True)) == 5
    assert sparkalign.train("s3://corpora/again/corpus").align("the cat", "le chat") == [(0, 0), (1, 1)]
    assert "does not exist" in cli("align", "-i", "s3://corpora/absent", status=2).err
    Location.of("s3://corpora/again").remove()


def test_a_missing_package_on_the_workers_is_named(cluster, tmp_path):
    python = bare_python(tmp_path / "python", ["numpy", "pyarrow"])
    out, err = command(
        "-o", tmp_path / "model", program=job(cluster, "train", python=python), env=environment(), status=2
    )
    assert "cannot import numba" in out + err and "Traceback" not in out + err


def test_two_executors_run_the_encoder_that_the_driver_fetched(cluster, minilm, cli, tmp_path):
    cli("align", "-i", SAMPLE, "--save", tmp_path / "model", "--encoder", minilm, "-o", tmp_path / "inline")
    flags = "-i", SAMPLE, "--load", tmp_path / "model", "--encoder", minilm, "-o", tmp_path / "cluster"
    no_hub = conf({"spark.executorEnv.HF_HUB_OFFLINE": 1, "spark.executorEnv.HF_HOME": tmp_path / "empty"})
    command(*flags, program=job(cluster, "decode", *no_hub, python=sys.executable), env=environment())
    assert (tmp_path / "cluster").read_text() == (tmp_path / "inline").read_text()
    out, err = command(*flags, program=job(cluster, "decode"), env=environment(), status=2)
    assert f"{cluster.python} on " in out + err and "sparkalign[encoder]" in out + err


def test_encrypted_io_leaves_nothing_plain_on_the_executors(cluster, cli, tmp_path):
    flags = "-i", SAMPLE, "--schedule", "i2cr4:3", "--partitions", "4"
    program = job(
        cluster, "train", "--conf", "spark.io.encryption.enabled=true", "--conf", "spark.default.parallelism=4"
    )
    lines, written = [], []
    with started(*program, *flags, "-o", tmp_path / "cluster") as driver:
        for line in driver.stdout:
            lines.append(line)
            written += live_files(cluster.folder, OUR_FILES)
    assert driver.returncode == 0 and not written and "warning: spark.io.encryption.enabled" in "".join(lines)
    cli("train", *flags, "-o", tmp_path / "inline")
    assert contents(tmp_path / "cluster") == contents(tmp_path / "inline")


def test_a_job_that_no_worker_can_hold_says_what_it_waits_for(cluster, tmp_path):
    with started(*job(cluster, "train", "--executor-cores", "4"), "-o", tmp_path / "model") as driver:
        warning = next(line for line in driver.stdout if line.startswith("warning: waiting"))
    assert "4 cores (spark.executor.cores)" in warning and "spark.executor.memory" in warning


def test_a_driver_out_of_heap_ends_and_names_the_setting(cluster, tmp_path):
    (tmp_path / "flood.py").write_text(FLOODS_THE_DRIVER)
    program = job(cluster, "train", "--driver-memory", "480m")[:-1]
    out, err = command(tmp_path / "flood.py", program=program, env=environment(), status=1)
    assert "Raise spark.driver.memory" in out + err


def test_tasks_return_to_their_cache_and_its_loss_changes_nothing(cluster, cli, tmp_path):
    corpus = write_corpus(tmp_path / "corpus", cipher_corpus(20_000, words=300)[0])
    flags = "-i", corpus, "--schedule", "i2cr4:2,hmm:5"
    program = job(cluster, "train", "--conf", "spark.default.parallelism=6", "--conf", "spark.locality.wait=60s")
    with started(*program, *flags, "-o", tmp_path / "cluster", "--partitions", "6") as driver:
        for line in driver.stdout:
            if line.startswith("iteration 5/"):
                first, *others = tapes = live_files(cluster.folder, f"{OUR_FILES}-slots-0")
                first.unlink()
                for path in others:
                    os.truncate(path, path.stat().st_size // 2)
    assert driver.returncode == 0
    assert len(tapes) == 6  # one for each task, on one executor
    cli("train", *flags, "-o", tmp_path / "inline")
    assert contents(tmp_path / "cluster") == contents(tmp_path / "inline")


def test_dynamic_allocation_grows(cluster, cli, tmp_path):
    cluster.add_workers(1)
    cli("prepare", "-i", SAMPLE, "-o", tmp_path / "corpus", "--partitions", 6)
    (tmp_path / "events").mkdir()
    properties = event_log.logging_to(tmp_path / "events") | {
        "spark.dynamicAllocation.enabled": "true",
        "spark.dynamicAllocation.maxExecutors": 3,
        "spark.executor.cores": 1,
    }

    def events(kind):
        lines = [line for log in (tmp_path / "events").iterdir() for line in log.read_text().split("\n")[:-1]]
        return [json.loads(line) for line in lines if line.startswith(f'{{"Event":"SparkListener{kind}"')]

    flags = "-i", tmp_path / "corpus", "--schedule", "i2cr4:999", "-o", tmp_path / "model"
    with started(*job(cluster, "train", *conf(properties)), *flags) as driver:
        for line in driver.stdout:
            if line.startswith("iteration") and len(events("ExecutorAdded")) == 3:
                break
    assert len(events("ExecutorAdded")) == 3
    assert max(event["Stage Info"]["Number of Tasks"] for event in events("StageCompleted")) == 3


def test_the_page_on_tables(cluster, tmp_path):
    properties = event_log.logging_to(tmp_path / "events") | {
        "spark.master": cluster.url,
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.driver.extraJavaOptions": QUICK_JVM,
        "spark.scheduler.minRegisteredResourcesRatio": "1.0",
        "spark.cores.max": "2",
    }
    (tmp_path / "events").mkdir()
    (tmp_path / "spark-defaults.conf").write_text("".join(f"{key} {value}\n" for key, value in properties.items()))
    (tmp_path / "jobs").symlink_to(ROOT / "jobs")
    script = "".join(re.findall(r"```bash\n(.*?)```", (ROOT / "docs/tables.md").read_text(), re.DOTALL))
    variables = {"SPARK_CONF_DIR": str(tmp_path), "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    script = script.replace("done\n", "cp -r daily after-$try\ndone\n")
    out, err = command("-ec", script, program=["bash"], cwd=tmp_path, env=environment() | variables)
    assert float(re.search(r"AER\s+([\d.]+)", out)[1]) < 0.3
    assert "reading 1 of 4 partitions: pair=en-fr/day=2026-03-01\n" in err

    model, rows = sparkalign.load(tmp_path / "model"), pq.read_table(tmp_path / "aligned").to_pylist()
    assert sorted(row["id"] for row in rows) == list(range(913, 1001))
    assert any(row["left"] != row["source"].split() for row in rows)  # the text was raw
    for row in rows:
        own = model.score(row["source"], row["target"])
        assert (row["left"], row["right"]) == (own.left, own.right)
        assert [tuple(link.values()) for link in row["links"]] == own.links
        assert [tuple(pair.values()) for pair in row["words"]] == [(own.left[i], own.right[j]) for i, j in own.links]

    assert contents(tmp_path / "after-second") == contents(tmp_path / "after-first") != contents(tmp_path / "model")
    first, second = (json.loads((tmp_path / f"{name}.json").read_text()) for name in ("first", "second"))
    assert (first["added"], first["pairs"], second["added"]) == (True, 28, False)
    assert "already holds this text" in second["warnings"][0]

    logs = [list(map(json.loads, log.read_text().splitlines())) for log in sorted((tmp_path / "events").iterdir())]
    names = [event["App Name"] for log in logs for event in log if "App Name" in event]
    assert names[:3] == ["make_table.py", "sparkalign train i2cr4", "sparkalign decode"]
    assert all(sum(event["Event"] == "SparkListenerExecutorAdded" for event in log) == 2 for log in logs[1:3])
    jobs = [event["Properties"] for log in logs[1:3] for event in log if event["Event"] == "SparkListenerJobStart"]
    assert all(job["spark.jobGroup.id"].startswith("sparkalign-") for job in jobs)
    descriptions = {job["spark.job.description"] for job in jobs}
    assert {
        "i2cr4, iteration 3 of 15: E-step",
        "i2cr4: decode 88 lines",
    } < descriptions and "sparkalign" not in descriptions
    assert not any("spark.log.level" in job for job in jobs)
