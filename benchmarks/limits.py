"""Broadcast 2.2 GiB to two executors and reduce as much back, with Spark's default 1 GB of heap and of results."""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.cluster import Cluster
from sparkalign.run import Run, Running
from sparkalign.training.blocks import collect_slots, slot_blocks

_SLOTS = 148_000_000


def _echo(counts: np.ndarray, task: int) -> Iterator[tuple[int, Any]]:
    return slot_blocks(counts)


def main() -> None:
    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
    # Values this large do not pack, so the result passes 2 GiB as well.
    counts = np.arange(1 << 60, (1 << 60) + 2 * _SLOTS).reshape(-1, 2)
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        cluster.start(workers=2)
        running = Running(master=cluster.url, conf=(f"spark.executorEnv.PYTHONPATH={Path(__file__).parents[1]}",))
        with Run(running) as run:
            summed, _ = collect_slots(run.engine().reduce(_echo, counts, [0, 1], 17 * _SLOTS), _SLOTS)
    summed >>= 1
    print(f"{counts.nbytes / 2**30:.1f} GiB, intact: {np.array_equal(summed, counts)}")


if __name__ == "__main__":
    from benchmarks import limits  # under its own name, so that executors can import _echo

    limits.main()
