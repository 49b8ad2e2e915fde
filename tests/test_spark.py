"""Real Spark in local mode, in a session that the caller owns."""

import json
import os
import sys
from pathlib import Path

import pytest
from pyspark import SparkContext
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.feature import Tokenizer
from pyspark.sql import SparkSession

import sparkalign
from sparkalign.engine import spark as spark_engine
from sparkalign.engine import transport
from sparkalign.ml import WordAligner, WordAlignerModel
from sparkalign.training import blocks
from tests.helpers import SAMPLE, cipher_corpus, contents, wait_until, write_corpus

PAIRS = [tuple(line.split(" ||| ")) for line in SAMPLE.read_text().splitlines()]


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        properties = {"spark.ui.enabled": False, "spark.local.dir": str(tmp_path_factory.mktemp("spark"))}
        properties["spark.driver.extraJavaOptions"] = "-XX:TieredStopAtLevel=1"
        session = SparkSession.builder.master("local[3]").config(map=properties).getOrCreate()
        yield session
        gateway = SparkContext._gateway
        session.stop()
        gateway.close()
        gateway.proc.stdin.close()
        gateway.proc.wait()
        SparkContext._gateway = SparkContext._jvm = None


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--schedule i2cr4:1,hmm:1 --agreement --output-format jsonl",
        "--schedule strict-ibm1:1,fast-align:2 --strict-beta 1-dice --partitions 2",
        "--schedule i2cr2:2 --shards 3 --batch-size 10",
        "--schedule i2cr2:1 --eg-mode sync --batch-size 100",
    ],
)
def test_the_same_bytes_as_inline(flags, spark, cli, tmp_path):
    corpus = write_corpus(tmp_path / "corpus", cipher_corpus(200)[0])
    links = cli(
        "align", "-i", corpus, "--save", tmp_path / "spark", "--partitions", 5, "--engine", "spark", *flags.split()
    ).out
    assert links == cli("align", "-i", corpus, "--save", tmp_path / "inline", "--engine", "inline", *flags.split()).out
    assert contents(tmp_path / "spark") == contents(tmp_path / "inline")


@pytest.mark.parametrize("as_local", [True, False], ids=["files", "broadcasts"])
def test_values_travel_in_pieces_and_nothing_piles_up(as_local, spark, cli, monkeypatch):
    monkeypatch.setattr(spark_engine, "is_local_master", lambda master: as_local)
    monkeypatch.setattr(transport, "BROADCAST_BYTES", 4000)
    monkeypatch.setattr(spark_engine, "RESULT_BYTES", 8000)
    flags = "align", "-i", SAMPLE, "--schedule", "ibm1:2", "--partitions", 3
    assert cli(*flags).out == cli(*flags, "--engine", "inline").out
    root = Path(spark.conf.get("spark.local.dir"))
    assert [path.suffix for path in Path(spark.sparkContext._temp_dir).iterdir()] == [".zip"]
    wait_until(lambda: not any(name.startswith("shuffle_") for _, _, names in os.walk(root) for name in names), 20)
    assert not list(root.glob("**/sparkalign-*/*-slots-*"))


def test_the_driver_receives_each_count_once(spark, cli, monkeypatch):
    received, usual = [], blocks.add_unpacked
    monkeypatch.setattr(
        blocks, "add_unpacked", lambda packed, totals: (received.append(len(totals)), usual(packed, totals))
    )
    sizes = []
    for partitions in (3, 6):
        cli("align", "-i", SAMPLE, "--schedule", "ibm1:1", "--partitions", partitions)
        sizes.append(sum(received))
        received.clear()
    cli("align", "-i", SAMPLE, "--schedule", "ibm1:1", "--engine", "inline")
    assert sizes == [sum(received)] * 2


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
