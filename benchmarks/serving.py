"""A saved full-Hansards model at work: the time to load it, and the time for a pair."""

import random
import statistics
import subprocess
import sys
import time

import sparkalign
from benchmarks.corpora import pairs_of, save
from benchmarks.measure import SPARKALIGN, folders, measure, table

_HELD_OUT = 5000
_LOAD = "import time; t = time.perf_counter(); import sparkalign; load = sparkalign.load; u = time.perf_counter(); "
_LOAD += "load({!r}); print(u - t, time.perf_counter() - u)"


def main() -> None:
    flags = folders(__doc__).parse_args()
    pairs = pairs_of(flags.corpora / "hansards-full.txt")
    rng, folder = random.Random(0), flags.out / "model"
    rng.shuffle(pairs)
    save(flags.out / "training.txt", map(" ||| ".join, pairs[_HELD_OUT:]))
    measure(*SPARKALIGN, "train", "-i", flags.out / "training.txt", "-o", folder, "--overwrite")
    model = sparkalign.load(folder)

    loads = [subprocess.check_output([sys.executable, "-c", _LOAD.format(str(folder))]).split() for _ in range(5)]
    importing, loading = (statistics.median(map(float, column)) for column in zip(*loads, strict=True))
    latencies = []
    for left, right in (pair for pair in pairs[:_HELD_OUT] if len(pair[0].split()) == 20):
        started = time.perf_counter()
        model.align(left, right)
        latencies.append(time.perf_counter() - started)
    many = [pair for pair in pairs if len(pair[0].split()) == 20]
    times = [f"{importing:.2f} s", f"{loading:.2f} s", f"{1000 * statistics.median(latencies):.2f} ms"]
    for method in (model.align_many, model.score_many):
        started = time.perf_counter()
        count = sum(1 for _ in method(many))
        times.append(f"{1000 * (time.perf_counter() - started) / count:.3f} ms")
    table(["imports", "load, in a new process", "`align`, a 20-word pair", "`align_many`", "`score_many`"], [times])


if __name__ == "__main__":
    main()
