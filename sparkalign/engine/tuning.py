"""Spark's settings for JVMs that only pass large arrays on. Each is used only where the user has set nothing."""

import contextlib
import tempfile
from typing import Any

from py4j.protocol import Py4JError

_PROPERTIES = {
    "spark.app.name": "sparkalign",
    "spark.ui.showConsoleProgress": "false",
    "spark.executorEnv.OPENBLAS_NUM_THREADS": "1",
    "spark.broadcast.compress": "false",  # probabilities and packed counts do not compress
    "spark.shuffle.compress": "false",
    "spark.shuffle.sort.bypassMergeThreshold": "1",  # or a task writes a file for each reducer, and then copies them
    "spark.shuffle.file.buffer": "1m",
    "spark.buffer.size": "524288",
    "spark.broadcast.blockSize": "8000k",  # with its header, a block just fills a region of the heap
}
# The heap keeps its pages, and arrays of a few megabytes are not "humongous" objects that each start a collection.
_HEAP = "-XX:+UseTransparentHugePages -XX:MaxHeapFreeRatio=100 -XX:G1HeapRegionSize=8m"
_CIPHERS = ("spark.io.encryption.enabled", "spark.network.crypto.enabled", "spark.ssl.rpc.enabled")


def _encrypts(conf: Any) -> bool:
    """Ciphers are the one thing here that needs the optimizing compiler, which otherwise only takes a core away."""
    return any(conf.get(key, "").lower() == "true" for key in _CIPHERS)


def default_properties(conf: Any) -> dict[str, str]:
    options = f"-XX:+IgnoreUnrecognizedVMOptions {_HEAP}" + ("" if _encrypts(conf) else " -XX:TieredStopAtLevel=1")
    return _PROPERTIES | {"spark.executor.defaultJavaOptions": options}


def stop_optimizing(gateway: Any, conf: Any) -> None:
    """For the driver's JVM, which spark-submit starts before any option of ours can reach it."""
    if _encrypts(conf) or conf.get("spark.driver.extraJavaOptions", "").count("-XX:Tiered"):
        return
    jvm = gateway.jvm

    def array(kind: Any, value: Any) -> Any:
        one = gateway.new_array(kind, 1)
        one[0] = value
        return one

    with tempfile.NamedTemporaryFile("w") as directives, contextlib.suppress(Py4JError):  # not every JVM has them
        directives.write('[{match: "*.*", c2: {Exclude: true}}]')
        directives.flush()
        server = jvm.java.lang.management.ManagementFactory.getPlatformMBeanServer()
        name = jvm.javax.management.ObjectName("com.sun.management:type=DiagnosticCommand")
        arguments = array(jvm.java.lang.Object, array(jvm.java.lang.String, directives.name))
        server.invoke(name, "compilerDirectivesAdd", arguments, array(jvm.java.lang.String, "[Ljava.lang.String;"))
