"""The main jobs on the full Hansards, from the text file, beside the same jobs of an earlier checkout."""

import argparse
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from benchmarks.cluster import Cluster
from benchmarks.measure import ROOT, Cost, conf, folders, measure, median_cost, submit, table

_MODELS = {"i2cr4": "--model i2cr4", "hmm": "--model hmm --agreement", "i2cr2": "--model i2cr2"}
_MASTERS = "local", "executors"
_JOBS = ["default", *(f"{model}-{master}" for model in _MODELS for master in _MASTERS)]


def flags_with_checkout(description: str | None) -> argparse.ArgumentParser:
    parser = folders(description)
    parser.add_argument(
        "earlier", type=lambda name: Path(name).resolve(), help="a checkout of the commit to compare with"
    )
    return parser


def _using(checkout: Path, out: Path) -> list[Any]:
    """The start of a command that runs this checkout's code, and keeps what it compiles."""
    return ["env", "-C", out, f"PYTHONPATH={checkout}", f"SPARKALIGN_KERNEL_CACHE={out / 'kernels'}"]


def train(
    checkout: Path,
    text: Path,
    out: Path,
    flags: Sequence[Any],
    executors: int,
    properties: Mapping[str, Any] | None = None,
) -> Cost:
    """Without executors, the master is local[2]. Each run gets a new cluster, so that none finds its JVMs warm."""
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        servers = [node.server for node in cluster.start(executors)] if executors else []
        spark_submit = submit("train", "--master", cluster.url if servers else "local[2]", *conf(properties or {}))[:-1]
        program = *_using(checkout, out), *spark_submit, checkout / "jobs/train.py"
        return measure(*program, *flags, "-i", text, "-o", out / "model", "--overwrite", beside=servers)


def _cost(checkout: Path, job: str, text: Path, out: Path) -> Cost:
    (model, _, master), timed = job.partition("-"), ["--timings", out / f"{job}-{checkout.name}.json"]
    if job == "default":
        align = sys.executable, "-P", "-m", "sparkalign", "align"
        return measure(*_using(checkout, out), *align, *timed, "-i", text, "-o", out / "links.txt")
    return train(checkout, text, out, [*_MODELS[model].split(), *timed], 2 if master == "executors" else 0)


def _rows(earlier: Path, jobs: Sequence[str], corpora: Path, out: Path) -> Iterator[list[Any]]:
    for job in jobs:
        for checkout in (earlier, ROOT):  # earlier releases compile their kernels at their first run
            _cost(checkout, job.replace("executors", "local"), corpora / "hansards-10k.txt", out)
        rounds = [
            [_cost(checkout, job, corpora / "hansards-full.txt", out) for checkout in (earlier, ROOT)]
            for _ in range(3 if job == "default" else 1)  # its runs are short beside the machine's drift
        ]
        before, now = map(median_cost, zip(*rounds, strict=True))
        ratio = f"{now.seconds / before.seconds:.2f}"
        yield [job, before.cells()[0], now.cells()[0], ratio, before.cells()[2], now.cells()[2]]


def main() -> None:
    parser = flags_with_checkout(__doc__)
    parser.add_argument("--jobs", nargs="+", default=_JOBS, choices=_JOBS)
    flags = parser.parse_args()
    header = ["hansards-full", "earlier", "now", "ratio", "memory, earlier", "now"]
    table(header, _rows(flags.earlier, flags.jobs, flags.corpora.resolve(), flags.out))


if __name__ == "__main__":
    main()
