"""What a Spark application has and may get: executors, cores and memory."""

import math

from pyspark import SparkContext

from sparkalign.engine.spark import internals

_MOST_DYNAMIC_CORES = 1000  # to plan for, unless dynamic allocation's own limit is lower
_LEAST_OVERHEAD = 384 << 20


def is_local_master(master: str) -> bool:
    """Return whether this master runs its tasks inside the driver's JVM. local-cluster[...] does not."""
    return master == "local" or master.startswith("local[")


class Capacity:
    """The resources of a Spark application, read from its properties and its running executors."""

    def __init__(self, context: SparkContext) -> None:
        self._context, self._master = context, str(context.master)
        self._conf = dict(context.getConf().getAll())

    def executors(self) -> list[int]:
        """Return how many tasks each running executor takes at once."""
        return [tasks for tasks in internals.executor_slots(self._context) if tasks]

    def cores_for(self, parts: int) -> int:
        """Return the cores to plan for, given so many parts of work.

        Dynamic allocation adds executors only while tasks wait, so there must be more tasks than present cores.
        """
        present = self._context.defaultParallelism
        is_dynamic = self._conf.get("spark.dynamicAllocation.enabled", "").lower() == "true"
        if not is_dynamic or "spark.default.parallelism" in self._conf or is_local_master(self._master):
            return present
        executors = int(self._conf.get("spark.dynamicAllocation.maxExecutors", _MOST_DYNAMIC_CORES))
        return max(present, min(parts, executors * self.cores_per_executor(), _MOST_DYNAMIC_CORES))

    def cores_per_executor(self) -> int:
        """Return how many tasks one executor takes at once, even if none is running yet."""
        if cores := self._conf.get("spark.executor.cores"):
            return max(int(cores) // int(self._conf.get("spark.task.cpus", 1)), 1)
        return max(self.executors(), default=1)  # a standalone executor takes all of its worker's

    def container_bytes(self) -> float:
        """Return the memory at which YARN or Kubernetes kills an executor with its Python workers."""
        heap = self._bytes("spark.executor.memory", "1g")
        if not self._master.startswith(("yarn", "k8s")):
            return math.inf
        factor = float(self._conf.get("spark.executor.memoryOverheadFactor", 0.1 if self._master == "yarn" else 0.4))
        overhead = self._bytes("spark.executor.memoryOverhead", "0") or max(factor * heap, _LEAST_OVERHEAD)
        return heap + overhead + self._bytes("spark.executor.pyspark.memory", "0")

    def result_bytes(self) -> int:
        """Return the bytes that the driver's JVM can take in at once. It holds a few copies, and the broadcasts."""
        heap = internals.gateway().jvm.Runtime.getRuntime().maxMemory()
        limit = internals.java_conf(self._context).getSizeAsBytes("spark.driver.maxResultSize", "1g")
        return min(heap // 10, (limit or heap) // 3)

    def request(self) -> str:
        """Describe in words what each executor asks of the cluster."""
        memory = f"{self._conf.get('spark.executor.memory', '1g')} of memory (spark.executor.memory)"
        cores = self._conf.get("spark.executor.cores")
        return f"{cores} cores (spark.executor.cores) and {memory}" if cores else f"a free core and {memory}"

    def _bytes(self, key: str, default: str) -> int:
        return internals.java_conf(self._context).getSizeAsMb(key, default) << 20
