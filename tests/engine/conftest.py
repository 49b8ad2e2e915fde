import sys

import pytest
from pyspark.sql import SparkSession

from sparkalign.engine.spark import internals
from tests.helpers import ROOT


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    """A session in local mode that the caller owns, as in a notebook."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        properties = {"spark.ui.enabled": False, "spark.local.dir": str(tmp_path_factory.mktemp("spark"))}
        properties["spark.driver.extraJavaOptions"] = "-XX:TieredStopAtLevel=1"
        properties["spark.executorEnv.PYTHONPATH"] = str(ROOT)  # for the tests' own task functions
        session = SparkSession.builder.master("local[3,2]").config(map=properties).getOrCreate()
        yield session
        gateway = internals.gateway()
        session.stop()
        gateway.close()
        gateway.proc.stdin.close()
        gateway.proc.wait()
        internals.forget_jvm()
