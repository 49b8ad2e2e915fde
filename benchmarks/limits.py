"""Send a table of 2.2 GiB to two tasks and reduce one back, with Spark's default 1 GB of heap and of results."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from sparkalign.run import Run, Running
from sparkalign.training.blocks import collect_slots, slot_blocks

_SLOTS = 148_000_000


def main() -> None:
    # Values this large pack to nine bytes each, so the result passes 2 GiB as well.
    counts = np.arange(1 << 60, (1 << 60) + 2 * _SLOTS).reshape(-1, 2)

    with Run(Running(master="local[2]", conf=("spark.driver.memory=1g",))) as run:
        engine, started = run.engine(), time.perf_counter()
        from benchmarks.limits import echo  # under its own name, so that executors can import it

        summed, _ = collect_slots(engine.reduce(echo, counts, [0, 1], 18 * _SLOTS), _SLOTS)
    summed >>= 1
    seconds = time.perf_counter() - started
    print(f"{counts.nbytes / 2**30:.1f} GiB, intact: {np.array_equal(summed, counts)}, {seconds:.0f} s")


def echo(counts: np.ndarray, task: int) -> Iterator[tuple[int, Any]]:
    return slot_blocks(counts)


if __name__ == "__main__":
    main()
