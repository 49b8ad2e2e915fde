import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from sparkalign.cli.main import main
from sparkalign.decoding.encoder.encoder import encoder_named
from sparkalign.errors import SparkalignError
from tests.helpers import ROOT, Result
from tests.s3 import bucket, s3, s3_server  # noqa: F401

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs start with it ignored
os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

NO_DATA = "the public data is not"
# What `make test-quick` leaves out.
SLOW = (
    "tests/end_to_end/",
    "tests/engine/test_spark",
    "tests/kernels/test_kernel_cache",
    "tests/training/test_faults",
    "tests/training/test_optimum",
)
SLOW_FIXTURES = {"s3_server", "shared", "minilm"}


@pytest.fixture
def cli(capfd):
    """Run a command in this process."""

    def run(*arguments, status=0):
        capfd.readouterr()
        returned = main([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        assert returned == status, err
        return Result.of(out, err)

    return run


@pytest.fixture
def file(tmp_path):
    def write(content, name="corpus"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(tmp_path / name)

    return write


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("SPARKALIGN_SHARED", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip(f"{NO_DATA} in {folder}; set SPARKALIGN_SHARED")
    return folder


@pytest.fixture(scope="session")
def corpora(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpora")
    command = [sys.executable, "-m", "benchmarks.corpora", shared / "data", folder, "--small"]
    subprocess.run(command, check=True, cwd=ROOT)
    return folder


@pytest.fixture(scope="session")
def minilm():
    """The name of the smaller supported encoder, once it has been downloaded."""
    try:
        encoder_named(name := "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2")
    except SparkalignError as error:
        pytest.skip(str(error))
    return name


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that lacks anything but the public data")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips") and NO_DATA not in report.longrepr[2]:
        report.outcome, report.longrepr = "failed", report.longrepr[2]
    return report


def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(SLOW) or not SLOW_FIXTURES.isdisjoint(item.fixturenames):
            item.add_marker("slow")


def pytest_make_parametrize_id(val, argname):
    """gzip stamps the time into its bytes, and workers that collect a second apart must agree on the tests' names."""
    return argname if isinstance(val, bytes) else None
