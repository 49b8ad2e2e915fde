"""prepare and the unpruned iterations, through spark-submit on two cores with Spark's default memory."""

import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.measure import folders, measure, submit, table, timings

_TWO_CORES = "--master", "local[2]"
_RUNS = {
    "joint HMM iteration, full Hansards": ("full", "--schedule", "ibm1:2,hmm:3", "--agreement"),
    "I2CR-2 pass, hansards-248k": ("248k", "--schedule", "i2cr2:3"),
}


def _iterations(corpora: Path, out: Path) -> Iterator[list[Any]]:
    for name, (size, *flags) in _RUNS.items():
        corpus = out / "corpus" if size == "full" else corpora / f"hansards-{size}.txt"
        files = "-i", corpus, "-o", out / "model", "--overwrite", "--timings", out / "timings.json"
        cost = measure(*submit("train", *_TWO_CORES), *files, *flags)
        steps = timings(out / "timings.json")
        iterations = [step for step in steps if "kernel" in step]
        first, *later = (step for step in iterations if step["step"] == iterations[-1]["step"])
        means = [statistics.mean(step[part] for step in later) for part in ("seconds", "kernel", "transfer", "driver")]
        index = next(step["seconds"] for step in steps if step["step"] == "index")
        yield [name, *(f"{seconds:.1f} s" for seconds in (*means, first["seconds"], index)), cost.cells()[2]]


def main() -> None:
    flags = folders(__doc__).parse_args()
    source = "-i", flags.corpora / "wpt03-en-fr", "--extensions", "e,f"
    cost = measure(*submit("prepare", *_TWO_CORES), *source, "-o", flags.out / "corpus", "--overwrite")
    table(["job", "wall", "CPU", "memory"], [["prepare, from the Hansards as distributed", *cost.cells()]])
    header = [
        "both directions",
        "in all",
        "kernel",
        "transfer",
        "driver",
        "first of its stage",
        "index, once",
        "memory",
    ]
    table(header, _iterations(flags.corpora, flags.out))


if __name__ == "__main__":
    main()
