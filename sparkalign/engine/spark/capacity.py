"""What a Spark application has and may get: executors, cores and memory."""

import math
from typing import Any

from pyspark import SparkContext

_MOST_SUMMONED = 1000  # cores, where dynamic allocation sets no lower bound
_LEAST_OVERHEAD = 384 << 20


def is_local_master(master: str) -> bool:
    return master == "local" or master.startswith("local[")


class Capacity:
    def __init__(self, context: SparkContext) -> None:
        self._context: Any = context
        self._conf = dict(context.getConf().getAll())

    def executors(self) -> list[int]:
        """How many tasks each running executor takes at once."""
        found = self._context._jsc.sc().statusStore().executorList(True)
        return [tasks for number in range(found.size()) if (tasks := found.apply(number).maxTasks())]

    def cores_for(self, parts: int) -> int:
        """Dynamic allocation adds executors only while tasks wait, so there must be more tasks than cores."""
        present = self._context.defaultParallelism
        is_dynamic = self._conf.get("spark.dynamicAllocation.enabled", "").lower() == "true"
        if not is_dynamic or "spark.default.parallelism" in self._conf or is_local_master(self._context.master):
            return present
        most = int(self._conf.get("spark.dynamicAllocation.maxExecutors", _MOST_SUMMONED)) * self.cores_an_executor()
        return max(present, min(parts, most, _MOST_SUMMONED))

    def cores_an_executor(self) -> int:
        if cores := self._conf.get("spark.executor.cores"):
            return max(int(cores) // int(self._conf.get("spark.task.cpus", 1)), 1)
        return max(self.executors(), default=1)  # a standalone executor takes all of its worker's

    def container_bytes(self) -> float:
        """The memory at which YARN or Kubernetes kills an executor with its Python workers."""
        master, heap = self._context.master, self._bytes("spark.executor.memory", "1g")
        if not master.startswith(("yarn", "k8s")):
            return math.inf
        factor = float(self._conf.get("spark.executor.memoryOverheadFactor", 0.1 if master == "yarn" else 0.4))
        overhead = self._bytes("spark.executor.memoryOverhead", "0") or max(factor * heap, _LEAST_OVERHEAD)
        return heap + overhead + self._bytes("spark.executor.pyspark.memory", "0")

    def result_bytes(self) -> int:
        """What the driver's JVM can take in at once. It holds a few copies of that, beside the broadcasts."""
        heap = self._context._jvm.Runtime.getRuntime().maxMemory()
        limit = self._context._jsc.sc().conf().getSizeAsBytes("spark.driver.maxResultSize", "1g")
        return min(heap // 10, (limit or heap) // 3)

    def request(self) -> str:
        """What each executor asks of the cluster, in words."""
        memory = f"{self._conf.get('spark.executor.memory', '1g')} of memory (spark.executor.memory)"
        cores = self._conf.get("spark.executor.cores")
        return f"{cores} cores (spark.executor.cores) and {memory}" if cores else f"a free core and {memory}"

    def _bytes(self, key: str, default: str) -> int:
        return self._context._jsc.sc().conf().getSizeAsMb(key, default) << 20
