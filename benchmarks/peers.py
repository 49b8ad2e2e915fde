"""sparkalign, eflomal and fast_align's code on the same corpora, one after another: text in, symmetrized links out."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.measure import ROOT, SPARKALIGN, folders, measure, profile, scores, table, timings


def _rows(corpus: Path, out: Path, peers_python: Path) -> Iterator[list[Any]]:
    links, forward, reverse = (out / f"{name}.txt" for name in ("links", "forward", "reverse"))
    ours = [*SPARKALIGN, "align", "-i", corpus, "-o", links]
    commands: dict[str, list[Any]] = {
        "sparkalign, Spark": [*ours, "--engine", "spark", "--timings", out / "timings.json"],
        "sparkalign, inline": [*ours, "--engine", "inline"],
        "eflomal": [peers_python.with_name("eflomal-align"), "-i", corpus, "-f", forward, "-r", reverse, "--overwrite"],
        "systran-align": [peers_python, ROOT / "benchmarks/systran.py", corpus, out, "484"],
    }
    first = None
    for name, command in commands.items():
        cost = measure(*command)
        first = first or cost
        if not name.startswith("sparkalign"):  # intersection is their most accurate method here, and is not timed
            measure(
                *SPARKALIGN,
                "symmetrize",
                "--forward",
                forward,
                "--reverse",
                reverse,
                "--symmetrize",
                "intersect",
                "-o",
                links,
            )
        rates = (scores(links, corpus.with_name(f"hansards{part}.gold")).aer for part in ("", "-last-347"))
        yield [name, *cost.cells(), f"{cost.seconds / first.seconds:.2f}", *rates]
    assert first
    profile(timings(out / "timings.json"), first.seconds)


def main() -> None:
    parser = folders(__doc__)
    parser.add_argument("--peers-python", type=Path, default=Path(sys.executable), help="has eflomal and systran-align")
    parser.add_argument("--sizes", nargs="+", default=["10k", "full"])
    flags = parser.parse_args()
    measure(*SPARKALIGN, "align", "-i", flags.corpora / "hansards-10k.txt", "-o", flags.out / "links.txt")  # compiles
    for size in flags.sizes:
        header = [f"hansards-{size}", "wall", "CPU", "memory", "wall over the first row's", "AER", "AER, last 347"]
        table(header, _rows(flags.corpora / f"hansards-{size}.txt", flags.out, flags.peers_python))


if __name__ == "__main__":
    main()
