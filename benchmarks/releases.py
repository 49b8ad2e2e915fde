"""The main jobs on the full Hansards, from the text file, beside the same jobs of an earlier checkout."""

import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from benchmarks.cluster import Cluster
from benchmarks.measure import ROOT, Cost, folders, measure, submit, table

_MODELS = {"i2cr4": "--model i2cr4", "hmm": "--model hmm --agreement", "i2cr2": "--model i2cr2"}
_MASTERS = "local", "executors"
_JOBS = ["default", *(f"{model}-{master}" for model in _MODELS for master in _MASTERS)]


def _cost(checkout: Path, job: str, text: Path, out: Path) -> Cost:
    """Each run gets a new cluster, so that neither finds the other's JVMs warm."""
    python, (model, _, master) = ("env", "-C", out, f"PYTHONPATH={checkout}"), job.partition("-")
    files = "-i", text, "--timings", out / f"{job}-{checkout.name}.json", "-o"
    if job == "default":
        return measure(*python, sys.executable, "-P", "-m", "sparkalign", "align", *files, out / "links.txt")
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        servers = [node.server for node in cluster.start(workers=2)] if master == "executors" else []
        program = *submit("train", "--master", cluster.url if servers else "local[2]")[:-1], checkout / "jobs/train.py"
        return measure(*python, *program, *_MODELS[model].split(), *files, out / "model", "--overwrite", beside=servers)


def _rows(earlier: Path, jobs: Sequence[str], corpora: Path, out: Path) -> Iterator[list[Any]]:
    for job in jobs:
        for checkout in (earlier, ROOT):  # earlier releases compile their kernels at their first run
            _cost(checkout, job.replace("executors", "local"), corpora / "hansards-10k.txt", out)
        before, now = (_cost(checkout, job, corpora / "hansards-full.txt", out) for checkout in (earlier, ROOT))
        ratio = f"{now.seconds / before.seconds:.2f}"
        yield [job, before.cells()[0], now.cells()[0], ratio, before.cells()[2], now.cells()[2]]


def main() -> None:
    parser = folders(__doc__)
    parser.add_argument("earlier", type=Path, help="a checkout of the commit to compare with")
    parser.add_argument("--jobs", nargs="+", default=_JOBS, choices=_JOBS)
    flags = parser.parse_args()
    os.environ.setdefault("SPARKALIGN_KERNEL_CACHE", str(flags.out / "kernels"))
    header = ["hansards-full", "earlier", "now", "ratio", "memory, earlier", "now"]
    table(header, _rows(flags.earlier.resolve(), flags.jobs, flags.corpora.resolve(), flags.out))


if __name__ == "__main__":
    main()
