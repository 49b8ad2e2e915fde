"""spark-submit to a standalone master with two workers that have numpy, pyarrow and numba, but no sparkalign."""

import os
import subprocess
import sys
import urllib.request

import pytest
from moto.server import ThreadedMotoServer

import sparkalign
from benchmarks.cluster import Cluster, bare_python, kill_tree
from benchmarks.measure import submit
from sparkalign.files import Place
from tests.helpers import SAMPLE, cipher_corpus, command, contents, write_corpus

QUICK_JVM = "-XX:TieredStopAtLevel=1"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as started:
        started.workers = started.start(workers=2)
        started.python = bare_python(started.folder / "python")
        yield started


@pytest.fixture(scope="module")
def bucket():
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3"):
            patch.delenv(name, raising=False)
        keys = {"AWS_ACCESS_KEY_ID": "testing", "AWS_SECRET_ACCESS_KEY": "testing", "AWS_EC2_METADATA_DISABLED": "true"}
        for name, value in (keys | {"AWS_ENDPOINT_URL": endpoint, "AWS_REGION": "us-east-1"}).items():
            patch.setenv(name, value)
        urllib.request.urlopen(urllib.request.Request(f"{endpoint}/corpora", method="PUT")).close()
        yield [option for name, value in keys.items() for option in ("--conf", f"spark.executorEnv.{name}={value}")]
    server.stop()


def job(cluster, name, *options, python=None):
    properties = {
        "spark.pyspark.python": python or cluster.python,
        "spark.pyspark.driver.python": sys.executable,
        "spark.executor.extraJavaOptions": QUICK_JVM,
    }
    settings = [option for key, value in properties.items() for option in ("--conf", f"{key}={value}")]
    return submit(name, "--master", cluster.url, "--driver-java-options", QUICK_JVM, *settings, *options)


def environment():
    return os.environ | {"PYSPARK_PYTHON": sys.executable}


def test_train_and_decode_on_s3(cluster, bucket, cli, tmp_path):
    command("-c", "import sparkalign", program=[cluster.python, "-I"], status=1)
    Place.of("s3://corpora/my text.txt").write(SAMPLE.read_bytes())
    flags = "-i", "s3://corpora/my text.txt", "-o", "s3a://corpora/model", "--partitions", 4, "--checkpoint-every", 2
    command(*flags, program=job(cluster, "train", *bucket), env=environment())
    (tmp_path / "new").write_text(SAMPLE.read_text() + "the naïve cat ||| le chat naïve\n")
    flags = "-i", (tmp_path / "new").as_uri(), "--load", "s3://corpora/model", "-o", "s3://corpora/links"
    command(*flags, program=job(cluster, "decode", *bucket), env=environment())

    cli("train", "-i", SAMPLE, "-o", tmp_path / "model")
    stored = {file.name: file.read().to_pybytes() for file in Place.of("s3://corpora/model").children()}
    assert stored == contents(tmp_path / "model")
    expected = cli("decode", "-i", tmp_path / "new", "--load", (tmp_path / "model").as_uri()).out
    assert Place.of("s3://corpora/links").read().to_pybytes().decode() == expected
    assert [place.name for place in Place.of("s3://corpora").children()] == ["links", "model", "my text.txt"]


def test_s3_folders_are_replaced_only_when_asked(bucket, cli):
    cli("prepare", "-i", SAMPLE, "-o", "s3://corpora/again/corpus", "--partitions", 3)
    assert "--overwrite" in cli("prepare", "-i", SAMPLE, "-o", "s3://corpora/again/corpus", status=2).err
    cli("prepare", "-i", SAMPLE, "-o", "s3://corpora/again/corpus", "--overwrite")
    assert len(Place.of("s3://corpora/again").children(files_below=True)) == 4
    assert sparkalign.train("s3://corpora/again/corpus").align("the cat", "le chat") == [(0, 0), (1, 1)]
    assert "does not exist" in cli("align", "-i", "s3://corpora/absent", status=2).err
    Place.of("s3://corpora/again").remove()


def test_a_missing_package_on_the_workers_is_named(cluster, tmp_path):
    python = bare_python(tmp_path / "python", ["numpy", "pyarrow"])
    out, err = command(
        "-o", tmp_path / "model", program=job(cluster, "train", python=python), env=environment(), status=2
    )
    assert "cannot import numba" in out + err and "Traceback" not in out + err


def test_a_lost_cache_and_a_killed_worker_change_nothing(cluster, cli, tmp_path):
    flags = [
        "-i",
        write_corpus(tmp_path / "corpus", cipher_corpus(20_000, words=300)[0]),
        "--schedule",
        "i2cr4:4,hmm:5",
    ]
    arguments = [*job(cluster, "train"), *flags, "-o", tmp_path / "cluster", "--partitions", "6"]
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=environment()
    ) as driver:
        for line in driver.stdout:
            if line.startswith("iteration 2/"):
                first, *others = cluster.folder.glob("node-*/tmp/**/*-slots-*[0-9]")
                first.unlink()
                for path in others:
                    os.truncate(path, path.stat().st_size // 2)
            if line.startswith("iteration 5/"):
                kill_tree(cluster.workers[0])
    assert driver.returncode == 0 and others
    cli("train", *flags, "-o", tmp_path / "inline")
    assert contents(tmp_path / "cluster") == contents(tmp_path / "inline")
