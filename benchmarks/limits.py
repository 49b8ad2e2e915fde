"""Broadcast 2.2 GiB to two executors and reduce as much back, with Spark's default 1 GB of heap and of results."""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.cluster import Cluster
from sparkalign.engine.interface import Blocks, Traffic
from sparkalign.engine.run import Run, Running
from sparkalign.training.packed_counts import SlotLayout, SlotTotals, receive

_SLOTS = 148_000_000
_LAYOUT = SlotLayout("pairs", (_SLOTS, 2), np.float64)


def _echo(counts: np.ndarray, task: int) -> Blocks:
    return _LAYOUT.blocks(np.arange(_SLOTS, dtype=np.uint32), counts)


def main() -> None:
    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
    # Values this large do not pack, so each task's result passes 2 GiB as well. A float64 holds their sums exactly.
    counts = np.arange(1 << 30, (1 << 30) + 2 * _SLOTS).reshape(-1, 2) << 30
    totals, traffic = SlotTotals(_LAYOUT), Traffic(2 * 18 * _SLOTS, 16 * _SLOTS)
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        cluster.start(workers=2)
        running = Running(master=cluster.url, conf=(f"spark.executorEnv.PYTHONPATH={Path(__file__).parents[1]}",))
        started = time.perf_counter()
        with Run(running) as run:
            receive(run.engine().reduce(_echo, counts, [0, 1], traffic), pairs=totals)
        seconds = time.perf_counter() - started
    totals.counts /= 2
    print(f"{counts.nbytes / 2**30:.1f} GiB in {seconds:.0f} s, intact: {np.array_equal(totals.counts, counts)}")


if __name__ == "__main__":
    from benchmarks import limits  # under its own name, so that executors can import _echo

    limits.main()
