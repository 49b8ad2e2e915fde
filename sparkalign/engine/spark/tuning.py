"""Spark's settings for JVMs that only pass large arrays on. Each is used only where the user has set nothing."""

import contextlib
import tempfile
from typing import Any

from py4j.protocol import Py4JError

_PROPERTIES = {
    "spark.ui.showConsoleProgress": "false",
    "spark.executorEnv.OPENBLAS_NUM_THREADS": "1",
    "spark.executorEnv.GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",  # fewer page faults in the workers' buffers
    "spark.broadcast.compress": "false",  # probabilities and packed counts do not compress
    "spark.shuffle.compress": "false",
    "spark.shuffle.checksum.enabled": "false",  # Spark reads it only after a block has failed to decompress
    "spark.shuffle.sort.bypassMergeThreshold": "1",  # or a task writes a file for each reducer, and then copies them
    "spark.shuffle.file.buffer": "1m",
    "spark.buffer.size": "524288",
    "spark.broadcast.blockSize": "8000k",  # with its header, a block just fills a region of the heap
}
# The heap keeps its pages, and arrays of a few megabytes are not "humongous" objects that each start a collection.
# Broadcasts fill half of it, which is no reason to mark it over and over.
_HEAP = (
    "-XX:+UseTransparentHugePages -XX:MaxHeapFreeRatio=100 -XX:G1HeapRegionSize=8m "
    "-XX:-G1UseAdaptiveIHOP -XX:InitiatingHeapOccupancyPercent=75"
)
_CIPHERS = ("spark.io.encryption.enabled", "spark.network.crypto.enabled", "spark.ssl.rpc.enabled")


def _encrypts(conf: Any) -> bool:
    """Return whether Spark uses a cipher. Only ciphers need the optimizing compiler, which takes a core away."""
    return any(conf.get(key, "").lower() == "true" for key in _CIPHERS)


def default_properties(conf: Any) -> dict[str, str]:
    """Return our defaults for Spark's properties, among them the options of the executors' JVMs."""
    options = f"-XX:+IgnoreUnrecognizedVMOptions {_HEAP}"
    if not _encrypts(conf):
        options += " -XX:TieredStopAtLevel=1"
    return _PROPERTIES | {"spark.executor.defaultJavaOptions": options}


def stop_optimizing(gateway: Any, conf: Any) -> None:
    """Switch off the optimizing compiler of the driver's JVM while it runs.

    spark-submit starts that JVM before any option of ours can reach it. With two executors on the driver's two
    cores, this saves about 9% of four I2CR-4 iterations on the full Hansards, start-up included.
    """
    if _encrypts(conf) or "-XX:Tiered" in conf.get("spark.driver.extraJavaOptions", ""):
        return
    jvm = gateway.jvm

    def array(java_class: Any, *values: Any) -> Any:
        filled = gateway.new_array(java_class, len(values))
        for index, value in enumerate(values):
            filled[index] = value
        return filled

    with tempfile.NamedTemporaryFile("w") as directives, contextlib.suppress(Py4JError):  # not every JVM has them
        directives.write('[{match: "*.*", c2: {Exclude: true}}]')
        directives.flush()
        # What jcmd's Compiler.directives_add does. The server's own class is hidden, so the call goes by its interface.
        methods = jvm.java.lang.Class.forName("javax.management.MBeanServer").getMethods()
        invoke = next(method for method in methods if method.getName() == "invoke")
        commands = jvm.javax.management.ObjectName("com.sun.management:type=DiagnosticCommand")
        anything, text = jvm.java.lang.Object, jvm.java.lang.String
        call = (
            "compilerDirectivesAdd",
            array(anything, array(text, directives.name)),
            array(text, "[Ljava.lang.String;"),
        )
        server = jvm.java.lang.management.ManagementFactory.getPlatformMBeanServer()
        invoke.invoke(server, array(anything, commands, *call))
