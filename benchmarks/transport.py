"""I2CR-4 on the full Hansards: local mode against a standalone cluster on the same two cores."""

import statistics
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from benchmarks.cluster import Cluster
from benchmarks.measure import SPARKALIGN, conf, folders, measure, submit, table, timings

_ITERATIONS = 8


def _runs(url: str) -> dict[str, dict[str, Any]]:
    return {
        "`local[2]`": {"spark.master": "local[2]"},
        "two executors": {"spark.master": url},
        "one executor": {"spark.master": url, "spark.cores.max": 1, "spark.default.parallelism": 1},
    }


def _rows(runs: Mapping[str, Mapping[str, Any]], out: Path) -> Iterator[list[Any]]:
    local, models = 0.0, set()
    for name, properties in runs.items():
        files = "-i", out / "corpus", "-o", out / "model", "--overwrite", "--timings", out / "timings.json"
        cost = measure(
            *submit("train", *conf(properties)), *files, "--schedule", f"i2cr4:{_ITERATIONS}", "--checkpoint-every", 0
        )
        first, *later = (step["seconds"] for step in timings(out / "timings.json") if "kernel" in step)
        mean, local = statistics.mean(later), local or statistics.mean(later)
        models.add((out / "model/manifest.json").read_text())
        spread = f"{min(later):.1f} to {max(later):.1f} s"
        yield [name, f"{mean:.1f} s", f"{mean / local:.2f}", spread, f"{first:.1f} s", f"{cost.seconds:.0f} s"]
    if len(models) > 1:
        raise SystemExit("the runs gave different models")


def main() -> None:
    flags = folders(__doc__).parse_args()
    source = "-i", flags.corpora / "hansards-full.txt"
    measure(*SPARKALIGN, "prepare", *source, "-o", flags.out / "corpus", "--overwrite")
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        cluster.start(workers=2)
        header = ["master", "iteration", "over local mode's", "range", "first iteration", "spark-submit, start to end"]
        table(header, _rows(_runs(cluster.url), flags.out))


if __name__ == "__main__":
    main()
