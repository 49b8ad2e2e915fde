"""Which Spark installation goes with the pyspark that is imported. Mixing versions fails deep inside py4j."""

import os
import re
from pathlib import Path

import pyspark

from sparkalign.errors import SparkalignError, log

# The second is a build from source.
_CORE_JARS = ("jars/spark-core_*.jar", "assembly/target/scala-*/jars/spark-core_*.jar")


def choose_spark_home(is_local: bool) -> str:
    """SPARK_HOME if it fits pyspark, or else pyspark's own jars. A cluster needs its own, so there it must fit."""
    named, bundled = os.environ.get("SPARK_HOME"), _bundled_home()
    if not named:
        if not bundled:
            raise SparkalignError(f"pyspark has no jars. Set SPARK_HOME to a Spark {_series(pyspark.__version__)}.")
        return bundled
    version = _version_in(Path(named))
    if version and _fits_pyspark(version):
        return named
    problem = f"SPARK_HOME ({named}) holds {f'Spark {version}' if version else 'no Spark'}"
    if is_local and bundled:
        log.warning(f"{problem}, so pyspark's own Spark {pyspark.__version__} is used instead.")
        return bundled
    remedy = _remedy(version) if version else "Set it to the folder that has Spark's bin/ and jars/."
    unset = f" If the cluster runs Spark {_series(pyspark.__version__)}, unset SPARK_HOME." if bundled else ""
    raise SparkalignError(f"{problem}, but pyspark is {pyspark.__version__}. {remedy}{unset}")


def require_same_spark(running: str) -> None:
    """For a JVM that spark-submit started. It brings its own pyspark, unless its python/lib is missing."""
    if not _fits_pyspark(running):
        raise SparkalignError(
            f"spark-submit runs Spark {running}, but pyspark is {pyspark.__version__}. {_remedy(running)} "
            f"Or set SPARK_HOME to a Spark {_series(pyspark.__version__)}."
        )


def _remedy(version: str) -> str:
    return f"Install the pyspark that goes with it: pip install 'pyspark=={_series(version)}.*'."


def _series(version: str) -> str:
    return ".".join(version.split(".")[:2])


def _fits_pyspark(version: str) -> bool:
    """Patch releases and vendors' builds, such as 3.5.6-amzn-2, go together."""
    return _series(version) == _series(pyspark.__version__)


def _bundled_home() -> str | None:
    """pip puts Spark inside the package; a distribution has the package under python/ or in python/lib/pyspark.zip."""
    return next((str(folder) for folder in Path(pyspark.__file__).parents[:5] if _version_in(folder)), None)


def _version_in(home: Path) -> str | None:
    if not os.path.isfile(home / "bin/spark-submit"):
        return None
    jars = " ".join(jar.name for pattern in _CORE_JARS for jar in home.glob(pattern))
    found = re.search(r"spark-core_[\d.]+-(\d+\.\d+\S*)\.jar", jars)
    return found[1] if found else None
