"""Train on the full Hansards on a standalone cluster, with one one-core executor and with two."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.cluster import Cluster
from benchmarks.measure import SPARKALIGN, folders, measure, submit, table, timings


def _rows(url: str, out: Path, flags: list[str]) -> Iterator[list[Any]]:
    times = []
    for cores in (1, 2):
        options = "--master", url, "--total-executor-cores", str(cores), "--conf", f"spark.default.parallelism={cores}"
        files = "-i", out / "corpus", "-o", out / "model", "--overwrite", "--timings", out / "timings.json"
        cost = measure(*submit("train", *options), *files, *flags)
        iterations = [step for step in timings(out / "timings.json") if "kernel" in step]
        whole = [step for step in iterations if step["pairs"] == iterations[-1]["pairs"]]
        times.append([cost.seconds, *(sum(step["seconds"] for step in steps) for steps in (iterations, whole))])
        yield [cores, *(f"{seconds:.1f} s" for seconds in times[-1])]
    yield ["ratio", *(f"{one / two:.2f}" for one, two in zip(*times, strict=True))]


def main() -> None:
    parser = folders(__doc__)
    parser.epilog = "Any other flag goes to the training job."
    flags, training_flags = parser.parse_known_args()
    measure(
        *SPARKALIGN, "prepare", "-i", flags.corpora / "hansards-full.txt", "-o", flags.out / "corpus", "--overwrite"
    )
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        cluster.start(workers=2)
        header = ["executors", "spark-submit, start to end", "all iterations", "iterations over all pairs"]
        table(header, _rows(cluster.url, flags.out, training_flags))


if __name__ == "__main__":
    main()
