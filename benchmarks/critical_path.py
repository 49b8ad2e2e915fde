"""What an iteration of I2CR-4 on the full Hansards would take with a core for each task, beside an earlier checkout."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import event_log
from benchmarks.event_log import Iteration
from benchmarks.measure import ROOT, table
from benchmarks.releases import flags_with_checkout, train

_ITERATIONS, _TIMED = 7, 4  # the first ones fill caches, and the last has no end in the log
_TASKS = 64
_PAIRS = 1_130_588
_GROWTH = 0.6  # word pairs grow as the text's size to this power


def _mean_iteration(checkout: Path, corpora: Path, out: Path) -> Iteration:
    schedule = f"--schedule i2cr4:{_ITERATIONS} --checkpoint-every 0".split()
    train(checkout, corpora / "hansards-10k.txt", out, schedule, executors=0)  # an earlier release compiles its kernels
    with tempfile.TemporaryDirectory() as events:
        properties = {"spark.default.parallelism": _TASKS, **event_log.logging_to(Path(events))}
        train(checkout, corpora / "hansards-full.txt", out, schedule, 2, properties)
        later = list(event_log.iterations(next(Path(events).iterdir())))[-_TIMED:]
    return Iteration(*map(statistics.mean, zip(*later, strict=True)))


def _measured(iteration: Iteration) -> Iterator[tuple[str, str]]:
    yield "the driver sends (one copy of each broadcast)", f"{iteration.broadcast_bytes / 1e6:.0f} MB"
    yield "the driver receives", f"{iteration.received_bytes / 1e6:.0f} MB"
    yield "executors shuffle", f"{iteration.shuffled_bytes / 1e6:.0f} MB"
    yield "the driver's serial time", f"{iteration.driver_seconds:.1f} s"
    yield "the slowest E-step task, which fetches its broadcasts", f"{iteration.slowest_task:.1f} s"
    yield "the median E-step task", f"{iteration.median_task:.2f} s"
    yield "the slowest reducer of each wave, summed", f"{iteration.slowest_reducers:.1f} s"
    yield "all reducers", f"{iteration.reducer_seconds:.1f} s"
    yield "critical path", f"{iteration.critical_path:.1f} s"


def _calculated(iteration: Iteration, pairs: int, cores: int) -> float:
    text, task_text = pairs / _PAIRS, pairs / _PAIRS * _TASKS / cores
    table_bound = iteration.critical_path - iteration.median_task
    shuffled = cores / _TASKS * task_text**_GROWTH
    return (
        table_bound * text**_GROWTH + iteration.median_task * task_text + iteration.reducer_seconds * shuffled / cores
    )


def main() -> None:
    flags = flags_with_checkout(__doc__).parse_args()
    earlier, now = (_mean_iteration(checkout, flags.corpora.resolve(), flags.out) for checkout in (flags.earlier, ROOT))
    rows = ([*before, after[1]] for before, after in zip(_measured(earlier), _measured(now), strict=True))
    table([f"an iteration of {_TASKS} tasks", "earlier", "now"], rows)
    rows = (
        [f"{pairs // 10**6}M pairs", *(f"{_calculated(now, pairs, cores):.0f} s" for cores in (8, 64, 400))]
        for pairs in (10**6, 10**8)
    )
    table(["an iteration, calculated", "8 cores", "64 cores", "400 cores"], rows)


if __name__ == "__main__":
    main()
