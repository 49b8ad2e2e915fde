"""sparkalign, eflomal and fast_align's code on the same corpora, one after another: text in, symmetrized links out."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.measure import ROOT, SPARKALIGN, Cost, folders, measure, profile, scores, table, timings

_PEERS = ["eflomal", "systran-align"]


def _rows(corpus: Path, out: Path, peers_python: Path, peers: list[str]) -> Iterator[list[Any]]:
    links, forward, reverse = (out / f"{name}.txt" for name in ("links", "forward", "reverse"))
    ours, timed = [*SPARKALIGN, "align", "-i", corpus, "-o", links], out / "timings.json"
    commands: dict[str, list[Any]] = {
        "sparkalign": [*ours, "--timings", timed],
        "sparkalign --no-refine": [*ours, "--no-refine"],
        "sparkalign --engine spark": [*ours, "--engine", "spark"],
        "eflomal": [peers_python.with_name("eflomal-align"), "-i", corpus, "-f", forward, "-r", reverse, "--overwrite"],
        "systran-align": [peers_python, ROOT / "benchmarks/systran.py", corpus, out, "484"],
    }
    costs: list[Cost] = []
    for name, command in commands.items():
        if name in _PEERS and name not in peers:
            continue
        costs.append(measure(*command))
        measured = [*costs[-1].cells(), f"{costs[-1].seconds / costs[0].seconds:.1f}"]
        if not name.startswith("sparkalign"):  # intersection is their most accurate method here, and is not timed
            both = "--forward", forward, "--reverse", reverse
            measure(*SPARKALIGN, "symmetrize", *both, "--symmetrize", "intersect", "-o", links)
        yield [name, *measured, scores(links, corpus.with_name("hansards-last-347.gold")).aer]
    profile(timings(timed), costs[0].seconds)


def main() -> None:
    parser = folders(__doc__)
    parser.add_argument("--peers-python", type=Path, default=Path(sys.executable), help="has eflomal and systran-align")
    parser.add_argument("--sizes", nargs="+", default=["10k", "full"])
    parser.add_argument("--peers", nargs="*", default=_PEERS, choices=_PEERS)
    flags = parser.parse_args()
    for more in ([], ["--no-refine"], ["--engine", "spark"]):  # to compile the kernels
        measure(*SPARKALIGN, "align", "-i", flags.corpora / "hansards-10k.txt", "-o", flags.out / "links.txt", *more)
    for size in flags.sizes:
        header = [f"hansards-{size}", "wall", "CPU", "memory", "wall over the first row's", "AER, last 347"]
        table(header, _rows(flags.corpora / f"hansards-{size}.txt", flags.out, flags.peers_python, flags.peers))


if __name__ == "__main__":
    main()
