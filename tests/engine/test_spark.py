"""Real Spark in local mode, in a session that the caller owns."""

import contextlib
import io
import json
import math
import operator
import os
import time
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pyspark import TaskContext
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.feature import Tokenizer

import sparkalign
from sparkalign.engine import scratch
from sparkalign.engine.interface import Traffic
from sparkalign.engine.spark import internals, spark_engine, transport
from sparkalign.engine.spark.capacity import Capacity, driver_container_bytes
from sparkalign.engine.spark.shipping import ship
from sparkalign.errors import Hint, StorageError
from sparkalign.ml import WordAligner, WordAlignerModel
from sparkalign.runtime.threads import heartbeat
from sparkalign.training import em, full_table, loop, workload
from sparkalign.training.packed_counts import SlotTotals
from tests.helpers import SAMPLE, cipher_corpus, contents, live_files, wait_until, write_corpus

PAIRS = [tuple(line.split(" ||| ")) for line in SAMPLE.read_text().splitlines()]


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--schedule i2cr4:1,hmm:1 --agreement --output-format jsonl",
        "--schedule strict-ibm1:1,fast-align:2 --strict-beta 1-dice --partitions 2",
        "--schedule i2cr2:2 --shards 3 --batch-size 10",
        "--schedule i2cr2:2 --batch-size 10",
        "--schedule i2cr2:1 --eg-mode sync --batch-size 100",
        "--schedule ibm2:1,i2cr4:9 --start random --seed 3 --sample 50 --tolerance 0.2",
    ],
)
def test_the_same_bytes_as_inline(flags, spark, cli, tmp_path):
    corpus = write_corpus(tmp_path / "corpus", cipher_corpus(200)[0])
    links = cli(
        "align", "-i", corpus, "--save", tmp_path / "spark", "--partitions", 5, "--engine", "spark", *flags.split()
    ).out
    assert links == cli("align", "-i", corpus, "--save", tmp_path / "inline", "--engine", "inline", *flags.split()).out
    assert contents(tmp_path / "spark") == contents(tmp_path / "inline")


def test_executors_leave_out_the_same_repeats_as_threads(spark, cli, tmp_path):
    pairs = cipher_corpus(600, words=300)[0]
    corpus = write_corpus(tmp_path / "corpus", pairs * 2 + [(left, left) for left, _ in pairs[:99]])
    for engine, parts in (("spark", 5), ("inline", 1)):
        flags = "-i", corpus, "--engine", engine, "--partitions", parts, "-o"
        assert "600 repeats and 99 untranslated" in cli("train", *flags, tmp_path / engine, "--sample", 100).err
        cli("filter", *flags, tmp_path / engine / "kept", "--load", tmp_path / engine, "--drop-repeats")
    assert contents(tmp_path / "spark") == contents(tmp_path / "inline")


def test_executors_are_sent_what_reads_a_workbook():
    class Receiver:
        pass

    sent = []
    ship(Receiver(), lambda name, content: sent.extend(zipfile.ZipFile(io.BytesIO(content)).namelist()))
    assert {"openpyxl/__init__.py", "et_xmlfile/__init__.py"} <= set(sent)


def test_filter_and_lex_give_the_same_bytes_as_inline(spark, cli, file, tmp_path):
    corpus = file(SAMPLE.read_text() + "the cat ||| the cat\n")
    links = file(cli("align", "-i", corpus, "--engine", "inline").out, "links")
    for engine, parts in (("spark", 4), ("inline", 1)):
        flags = "-i", corpus, "--engine", engine, "--partitions", parts, "-o"
        cli("filter", *flags, tmp_path / engine / "kept")
        cli("lex", "--links", links, *flags, tmp_path / engine)
    assert contents(tmp_path / "spark") == contents(tmp_path / "inline") and all(contents(tmp_path / "spark").values())


@pytest.mark.parametrize("as_local", [True, False], ids=["files", "broadcasts"])
def test_values_travel_in_several_broadcasts_and_nothing_piles_up(as_local, spark, cli, monkeypatch, tmp_path):
    monkeypatch.setattr(spark_engine, "is_local_master", lambda master: as_local)
    monkeypatch.setattr(transport, "BROADCAST_BYTES", 1 << 16)
    monkeypatch.setattr(Capacity, "result_bytes", lambda self: 20_000)
    corpus = write_corpus(tmp_path / "corpus", cipher_corpus(500, words=300)[0])
    flags = "align", "-i", corpus, "--schedule", "ibm1:2", "--partitions", 3
    assert cli(*flags).out == cli(*flags, "--engine", "inline").out
    root = Path(spark.conf.get("spark.local.dir"))
    assert {path.suffix for path in internals.temporary_folder(spark.sparkContext).iterdir()} == {".zip"}
    wait_until(lambda: not live_files(root, "*/shuffle_*") + live_files(root, "*/rdd_*"), 20)
    assert not live_files(root, "*sparkalign-*/cache/*")


def test_the_driver_receives_each_count_once(spark, cli, monkeypatch, tmp_path):
    received, original = [], SlotTotals.receive
    monkeypatch.setattr(SlotTotals, "receive", lambda *call: (received.append(call[2].size), original(*call)))
    monkeypatch.setattr(spark_engine, "is_local_master", lambda master: False)
    monkeypatch.setattr(spark_engine, "_DIRECT_BYTES", -1)
    cli("train", "-i", SAMPLE, "--schedule", "ibm1:1", "--partitions", 6, "-o", tmp_path / "model")
    assert sum(received) == 2 * json.loads((tmp_path / "model/manifest.json").read_text())["history"][0]["word_pairs"]


def sent_sizes(monkeypatch):
    """A list that gets the sizes of the values that are broadcast together, each time."""
    sizes, original = [], transport.BroadcastPayload.send

    def send(values, *rest):
        sizes.append([sum(map(len, segments)) for segments in values])
        return original(values, *rest)

    monkeypatch.setattr(spark_engine, "is_local_master", lambda master: False)
    monkeypatch.setattr(transport.BroadcastPayload, "send", send)
    return sizes


def test_only_t_travels_with_every_iteration(spark, cli, monkeypatch, tmp_path):
    sizes, corpus = sent_sizes(monkeypatch), write_corpus(tmp_path / "corpus", cipher_corpus(2000, words=300)[0])
    cli("train", "-i", corpus, "--schedule", "i2cr4:3", "-o", tmp_path / "model")
    pairs = json.loads((tmp_path / "model/manifest.json").read_text())["history"][0]["word_pairs"]
    assert [size // pairs for (size,) in sizes if size > pairs] == [4, 8, 8, 8]  # the index, and then t


@pytest.mark.parametrize(
    ("flags", "cores"),
    [
        ("--schedule i2cr4:2", [11]),
        ("--schedule strict-ibm1:1,hmm:1 --strict-beta 1-dice --agreement --smoothing 1 --cache-size 0", [3]),
        ("--schedule ibm2:2 --dictionary {words}", [2, 5]),
    ],
    ids=["more tasks than broadcasts", "by batch, without a cache", "cores that come late, and pairs in no task"],
)
def test_a_task_is_sent_no_t_that_only_another_reads(flags, cores, spark, cli, file, monkeypatch, tmp_path):
    corpus = write_corpus(tmp_path / "corpus", cipher_corpus(2000, words=2000)[0])
    training = (
        "train",
        "-i",
        corpus,
        *flags.format(words=file("badger ||| blaireau\n", "words")).split(),
        "--memory",
        99,
        "-o",
    )
    cli(*training, tmp_path / "inline", "--engine", "inline")
    sizes, iterate, iterations = sent_sizes(monkeypatch), em.iterate, []
    monkeypatch.setattr(full_table, "_LEAST_SPLIT_SLOTS", 1)
    monkeypatch.setattr(workload, "_LEAST_TASK_CELLS", 1)
    monkeypatch.setattr(transport, "BROADCAST_BYTES", 1 << 17)
    monkeypatch.setattr(Capacity, "cores_for", lambda self, parts: cores[min(len(iterations), len(cores) - 1)])
    monkeypatch.setattr(loop, "em", SimpleNamespace(iterate=lambda *call: (iterate(*call), iterations.append(1))[0]))
    cli(*training, tmp_path / "spark")
    assert contents(tmp_path / "spark") == contents(tmp_path / "inline")
    pairs = json.loads((tmp_path / "spark/manifest.json").read_text())["history"][0]["word_pairs"]
    divided = [own for own in sizes if len(own) > 1]
    assert [len(own) for own in divided] == [min(count, 8) for count in (cores[0], cores[-1])]
    assert all(sum(own) > 0.7 * 8 * pairs and max(own) < 0.6 * 8 * pairs for own in divided)


def mapped_files(arrays, task):
    """The files in which a task's arrays lie."""
    time.sleep(0.5)  # so that every worker takes a task
    arrays = [*arrays, scratch.shared_in_job("derived", lambda: np.random.default_rng().random(1000))]
    regions = [line.split() for line in Path("/proc/self/maps").read_text().splitlines()]
    spans = {tuple(int(end, 16) for end in region[0].split("-")): int(region[4]) for region in regions}
    return os.getpid(), tuple(
        inode for a in arrays for (low, high), inode in spans.items() if low <= a.ctypes.data < high
    )


def test_the_workers_of_an_executor_map_one_copy(spark, monkeypatch):
    monkeypatch.setattr(spark_engine, "is_local_master", lambda master: False)
    monkeypatch.setattr(transport, "BROADCAST_BYTES", 1 << 16)
    constant, changing = np.arange(50_000), np.ones(50_000)
    with contextlib.closing(spark_engine.SparkEngine(spark.sparkContext)) as engine, engine.keeping(constant):
        workers, files = map(set, zip(*engine.map(mapped_files, [constant, changing], range(6)), strict=True))
    (inodes,) = files
    assert len(workers) > 1 and len(set(inodes) - {0}) == 3


def test_large_results_do_not_limit_how_many_tasks_run_at_once(spark, monkeypatch):
    monkeypatch.setattr(spark_engine, "is_local_master", lambda master: False)
    context = spark.sparkContext
    with contextlib.closing(spark_engine.SparkEngine(context)) as engine:
        assert list(engine.map(operator.mul, "a", range(7), task_bytes=1 << 40)) == ["a" * n for n in range(7)]
        tracker = context.statusTracker()
        jobs = map(tracker.getJobInfo, sorted(tracker.getJobIdsForGroup(engine._name)))
        assert [tracker.getStageInfo(job.stageIds[0]).numTasks for job in jobs] == [7] + [1] * 7


def fails_at_first(error, task):
    if task and not TaskContext.get().attemptNumber():
        raise error
    return task


def test_spark_retries_a_passing_storage_error_but_not_a_mistake(spark):
    with contextlib.closing(spark_engine.SparkEngine(spark.sparkContext)) as engine:
        assert list(engine.map(fails_at_first, StorageError("503"), range(3))) == [0, 1, 2]
        with pytest.raises(sparkalign.SparkalignError, match=r"^a bad line$"):
            list(engine.map(fails_at_first, sparkalign.SparkalignError("a bad line"), range(3)))


def fails(error, task):
    raise error


@pytest.mark.parametrize("tasks", [2, 3], ids=["summed on the driver", "summed on the executors"])
def test_a_mistake_reaches_the_driver_with_its_hints(tasks, spark, monkeypatch):
    monkeypatch.setattr(spark_engine, "is_local_master", lambda master: False)
    error = sparkalign.SparkalignError("a bad line. Mend it", Hint("skip_bad_lines", ", or pass --skip-bad-lines"), ".")
    with contextlib.closing(spark_engine.SparkEngine(spark.sparkContext)) as engine:
        for job in (engine.map(fails, error, range(tasks)), engine.reduce(fails, error, range(tasks), Traffic(0, 0))):
            with pytest.raises(sparkalign.SparkalignError) as raised:
                list(job)
            assert str(raised.value) == "a bad line. Mend it, or pass --skip-bad-lines."
            assert raised.value.message.for_options(()) == "a bad line. Mend it."


def test_an_executor_reports_a_bad_line_or_a_damaged_part_plainly(spark, cli, tmp_path):
    (tmp_path / "text").write_text(SAMPLE.read_text() + "no bars\n" + SAMPLE.read_text() + "none\n")
    err = cli("prepare", "-i", tmp_path / "text", "-o", tmp_path / "corpus", "--partitions", 6, status=2).err
    assert err.splitlines()[-1].startswith(f"error: {tmp_path}/text, line {len(PAIRS) + 1}: no")
    assert os.listdir(tmp_path) == ["text"]
    cli("prepare", "-i", SAMPLE, "-o", tmp_path / "corpus", "--partitions", 3)
    (tmp_path / "corpus/parts/part-00001.parquet").write_bytes(b"PAR1")
    err = cli("train", "-i", tmp_path / "corpus", "-o", tmp_path / "model", status=2).err
    assert "part-00001.parquet is damaged" in err and "Traceback" not in err


def test_spark_reads_our_parquet(spark, cli, tmp_path):
    cli(
        "align",
        "-i",
        SAMPLE,
        "--model",
        "ibm1",
        "--output-format",
        "parquet",
        "-o",
        tmp_path / "out",
        "--partitions",
        3,
    )
    rows = spark.read.parquet(str(tmp_path / "out")).orderBy("line").collect()
    assert [(" ".join(row.left), " ".join(row.right)) for row in rows] == PAIRS
    assert json.loads((tmp_path / "out/_manifest.json").read_text())["lines"] == len(PAIRS)


def test_spark_sql_reads_the_export(spark, cli, tmp_path):
    cli("train", "-i", SAMPLE, "--model", "i2cr4", "-o", tmp_path / "model", "--engine", "inline")
    cli("export", "--load", tmp_path / "model", "-o", tmp_path / "out")

    def query(text, table):
        return [tuple(row) for row in spark.sql(text.format(f"parquet.`{tmp_path}/out/{table}.parquet`")).collect()]

    rows = dict(query("SELECT left, sum(p_right_given_left) FROM {} GROUP BY left", "t"))
    assert {None, "cat"} < rows.keys() and list(rows.values()) == pytest.approx([1] * len(rows), abs=1e-5)
    assert query("SELECT max_by(i, value) FROM {} WHERE j = 1 AND direction = 'forward'", "positional") == [(1,)]
    assert query("SELECT max_by(iteration, objective_forward) FROM {}", "history") == [(15,)]


def test_pipeline(spark, tmp_path):
    frame = spark.createDataFrame(
        [(n, *pair) for n, pair in enumerate([*PAIRS, ("a", None)])], "id int, en string, fr string"
    )
    aligner = WordAligner(
        leftCol="words", rightCol="fr", model="i2cr4", options={"iterations": 3, "symmetrize": "union"}
    )
    Pipeline(stages=[Tokenizer(inputCol="en", outputCol="words"), aligner]).save(str(tmp_path / "pipeline"))
    Pipeline.load(str(tmp_path / "pipeline")).fit(frame).save(str(tmp_path / "fitted"))
    *rows, last = PipelineModel.load(str(tmp_path / "fitted")).transform(frame).orderBy("id").collect()
    expected = sparkalign.train(PAIRS, "i2cr4", iterations=3, symmetrize="union", engine="inline")
    for row in rows:
        scored = expected.score(row.en, row.fr)
        assert (list(map(tuple, row.links)), row.probabilities, row.score) == (
            scored.links,
            scored.probabilities,
            scored.score,
        )
    assert (last.links, last.score) == ([], None)
    with pytest.raises(sparkalign.SparkalignError, match="no column 'left'"):
        WordAlignerModel(expected).transform(frame)


@pytest.fixture
def submitted_to(spark, monkeypatch):
    """Give the running context another master's name and more properties, as spark-submit would have."""
    conf, added = internals.java_conf(spark.sparkContext), []

    def submit(master, properties):
        monkeypatch.setattr(spark.sparkContext, "master", master)
        for key, value in (entry.split("=") for entry in properties.split()):
            added.append((f"spark.{key}", conf.get(f"spark.{key}", None)))
            conf.set(f"spark.{key}", value)

    yield submit
    for key, value in added:
        conf.set(key, value) if value else conf.remove(key)


@pytest.mark.parametrize(
    ("master", "properties", "megabytes"),
    [
        ("yarn", "submit.deployMode=cluster driver.memory=1g", 1024 + 384),
        ("yarn", "submit.deployMode=cluster driver.memory=10g", 11 * 1024),
        ("yarn", "submit.deployMode=cluster driver.memory=1g driver.memoryOverhead=4096", 5 * 1024),
        ("yarn", "submit.deployMode=client", math.inf),
        ("k8s://pod", "kubernetes.submitInDriver=true driver.memory=10g", 14 * 1024),
        ("k8s://pod", "kubernetes.submitInDriver=true driver.memory=1g kubernetes.memoryOverheadFactor=2", 3 * 1024),
    ],
)
def test_the_driver_s_container(master, properties, megabytes, submitted_to):
    submitted_to(master, properties)
    assert driver_container_bytes() == megabytes * 2**20


def test_training_that_exceeds_the_driver_s_container_is_refused(submitted_to, cli, tmp_path):
    submitted_to("yarn", "submit.deployMode=cluster driver.memory=100m driver.memoryOverhead=100m")
    err = cli("train", "-i", SAMPLE, "-o", tmp_path / "model", status=2).err
    assert "on the driver, which has 0.2 GB" in err and "raise spark.driver.memoryOverhead" in err


def _slowly(shared, task):
    for _ in range(10):
        time.sleep(0.2)
        heartbeat(10)
    return []


def test_local_tasks_tell_how_far_they_have_come(spark):
    reported, engine = [], spark_engine.SparkEngine(spark.sparkContext)
    with contextlib.closing(engine), engine.watched(reported.append):
        list(engine.reduce(_slowly, None, [0, 1], Traffic(0, 0)))
    assert len(reported) > 1 and 0 < sum(reported) <= 200
