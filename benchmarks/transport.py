"""I2CR-4 on the full Hansards: local mode against a standalone cluster on the same two cores."""

import statistics
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from benchmarks import event_log
from benchmarks.cluster import Cluster
from benchmarks.event_log import Iteration
from benchmarks.measure import SPARKALIGN, folders, measure, submit, table, timings

_ITERATIONS, _MANY_TASKS, _PAIRS = 8, 64, 1_130_588
_GROWTH = 0.6  # word pairs grow as the text's size to this power


def _runs(url: str, events: Path) -> dict[str, dict[str, Any]]:
    many = {"spark.default.parallelism": _MANY_TASKS, **event_log.logging_to(events)}
    return {
        "`local[2]`": {"spark.master": "local[2]"},
        "two executors": {"spark.master": url},
        f"two executors, {_MANY_TASKS} tasks": {"spark.master": url, **many},
        "one executor": {"spark.master": url, "spark.cores.max": 1, "spark.default.parallelism": 1},
    }


def _rows(runs: Mapping[str, Mapping[str, Any]], out: Path) -> Iterator[list[Any]]:
    local, models = 0.0, set()
    for name, properties in runs.items():
        options = [part for key, value in properties.items() for part in ("--conf", f"{key}={value}")]
        files = "-i", out / "corpus", "-o", out / "model", "--overwrite", "--timings", out / "timings.json"
        cost = measure(
            *submit("train", *options), *files, "--schedule", f"i2cr4:{_ITERATIONS}", "--checkpoint-every", 0
        )
        first, *later = (step["seconds"] for step in timings(out / "timings.json") if "kernel" in step)
        mean, local = statistics.mean(later), local or statistics.mean(later)
        models.add((out / "model/manifest.json").read_text())
        spread = f"{min(later):.1f} to {max(later):.1f} s"
        yield [name, f"{mean:.1f} s", f"{mean / local:.2f}", spread, f"{first:.1f} s", f"{cost.seconds:.0f} s"]
    if len(models) > 1:
        raise SystemExit("the runs gave different models")


def _measured(iteration: Iteration) -> Iterator[list[str]]:
    yield ["the driver sends (one copy of the broadcast)", f"{iteration.broadcast_bytes / 1e6:.0f} MB"]
    yield ["the driver receives", f"{iteration.received_bytes / 1e6:.0f} MB"]
    yield ["executors shuffle", f"{iteration.shuffled_bytes / 1e6:.0f} MB"]
    yield ["the driver's serial time", f"{iteration.driver_seconds:.1f} s"]
    yield ["the slowest E-step task, which fetches the broadcast", f"{iteration.slowest_task:.1f} s"]
    yield ["the median E-step task", f"{iteration.median_task:.2f} s"]
    yield ["the slowest reducer of each wave, summed", f"{iteration.slowest_reducers:.1f} s"]
    yield ["all reducers", f"{iteration.reducer_seconds:.1f} s"]
    yield ["critical path", f"{iteration.critical_path:.1f} s"]


def _calculated(iteration: Iteration, pairs: int, cores: int) -> float:
    text, task_text = pairs / _PAIRS, pairs / _PAIRS * _MANY_TASKS / cores
    table_bound = iteration.critical_path - iteration.median_task
    shuffled = cores / _MANY_TASKS * task_text**_GROWTH
    return (
        table_bound * text**_GROWTH + iteration.median_task * task_text + iteration.reducer_seconds * shuffled / cores
    )


def main() -> None:
    flags = folders(__doc__).parse_args()
    source = "-i", flags.corpora / "hansards-full.txt"
    measure(*SPARKALIGN, "prepare", *source, "-o", flags.out / "corpus", "--overwrite")
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        cluster.start(workers=2)
        (events := Path(folder, "events")).mkdir()
        header = ["master", "iteration", "over local mode's", "range", "first iteration", "spark-submit, start to end"]
        table(header, _rows(_runs(cluster.url, events), flags.out))
        later = list(event_log.iterations(next(events.iterdir())))[2:]  # after the index and the first iteration
    mean = Iteration(*map(statistics.mean, zip(*later, strict=True)))
    table([f"an iteration of {_MANY_TASKS} tasks", "measured"], _measured(mean))
    rows = (
        [f"{pairs // 10**6}M pairs", *(f"{_calculated(mean, pairs, cores):.0f} s" for cores in (8, 64, 400))]
        for pairs in (10**6, 10**8)
    )
    table(["an iteration, calculated", "8 cores", "64 cores", "400 cores"], rows)


if __name__ == "__main__":
    main()
