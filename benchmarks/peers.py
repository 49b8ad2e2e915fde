"""sparkalign, eflomal and fast_align's code on the same corpora, one after another: text in, symmetrized links out."""

import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.measure import (
    ROOT,
    SPARKALIGN,
    Cost,
    eflomal,
    folders,
    measure,
    median_cost,
    profile,
    scores,
    table,
    timings,
)

_PEERS = ["eflomal", "systran-align"]


def _rows(corpus: Path, out: Path, peers_python: Path, peers: list[str]) -> Iterator[list[Any]]:
    """Our runs are short beside the machine's drift, so each is the median of three, before and after the peers."""
    links, forward, reverse = (out / f"{name}.txt" for name in ("links", "forward", "reverse"))
    align, timed = [*SPARKALIGN, "align", "-i", corpus, "-o", links], out / "timings.json"
    ours: dict[str, list[Any]] = {
        "sparkalign": [*align, "--timings", timed],
        "sparkalign --no-refine": [*align, "--no-refine"],
        "sparkalign --engine spark": [*align, "--engine", "spark"],
    }
    commands = ours | {
        "eflomal": eflomal(corpus, forward, reverse, peers_python),
        "systran-align": [peers_python, ROOT / "benchmarks/systran.py", corpus, out, "484"],
    }
    costs, errors = defaultdict[str, list[Cost]](list), {}
    for name in [*ours, *peers[:1], *ours, *peers[1:], *ours]:
        costs[name].append(measure(*commands[name]))
        print(f"{name}: {costs[name][-1].seconds:.1f} s", file=sys.stderr)
        if name in peers:  # intersection is their most accurate method here, and is not timed
            both = "--forward", forward, "--reverse", reverse
            measure(*SPARKALIGN, "symmetrize", *both, "--symmetrize", "intersect", "-o", links)
        errors[name] = scores(links, corpus.with_name("hansards-last-347.gold")).aer
    for name, own in costs.items():
        cost = median_cost(own)
        yield [name, *cost.cells(), f"{cost.seconds / median_cost(costs['sparkalign']).seconds:.1f}", errors[name]]
    profile(timings(timed), costs["sparkalign"][-1].seconds)


def main() -> None:
    parser = folders(__doc__)
    parser.add_argument("--peers-python", type=Path, default=Path(sys.executable), help="has eflomal and systran-align")
    parser.add_argument("--sizes", nargs="+", default=["10k", "full"])
    parser.add_argument("--peers", nargs="*", default=_PEERS, choices=_PEERS)
    flags = parser.parse_args()
    for size in flags.sizes:
        header = [f"hansards-{size}", "wall", "CPU", "memory", "wall over the first row's", "AER, last 347"]
        table(header, _rows(flags.corpora / f"hansards-{size}.txt", flags.out, flags.peers_python, flags.peers))


if __name__ == "__main__":
    main()
