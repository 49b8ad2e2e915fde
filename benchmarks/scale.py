"""The default recipe on the full Hansards, and then on ten copies with the rarer words renamed in each."""

import json
import string
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.corpora import lines_of
from benchmarks.measure import SPARKALIGN, folders, measure, scores, table

_SHARED_WORDS = 10_000  # of both languages together; the rest get a new name in every copy


def write_copies(source: Path, target: Path, copies: int) -> None:
    lines = lines_of(source)
    ranked = [word for word, _ in Counter(word for line in lines for word in line.split(" ")).most_common()]
    with target.open("w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in lines)
        for mark in string.ascii_lowercase[: copies - 1]:  # it goes in front, so that prefixes are new as well
            names = {word: mark + word if rank > _SHARED_WORDS else word for rank, word in enumerate(ranked)}
            for line in lines:  # each side's first word is marked too, or most lines would be repeats
                sides = (" ".join(map(names.__getitem__, side.split(" "))) for side in line.split(" ||| "))
                file.write(" ||| ".join(mark + side for side in sides) + "\n")


def _rows(corpora: Path, out: Path, large: Path) -> Iterator[list[Any]]:
    """The small corpus runs before and after the large one, to show the machine's drift."""
    first, small = None, corpora / "hansards-full.txt"
    for corpus in (small, large, small):
        files = "-i", corpus, "-o", out / "links.txt", "--save", out / "model", "--overwrite"
        cost = measure(*SPARKALIGN, "align", *files, "--timings", out / f"{corpus.stem}.json")
        first, last = first or cost, json.loads((out / "model/manifest.json").read_text())["history"][-1]
        sizes = f"{last['pairs']:,}", f"{last['word_pairs']:,}"
        yield [
            *sizes,
            *cost.cells(),
            f"{cost.seconds / first.seconds:.1f}",
            scores(out / "links.txt", corpora / "hansards-last-347.gold").aer,
        ]


def main() -> None:
    flags = folders(__doc__).parse_args()
    large = flags.out / "hansards-ten-times.txt"
    if not large.exists():
        write_copies(flags.corpora / "hansards-full.txt", large, 10)
    header = ["sentence pairs", "word pairs kept", "wall", "CPU", "memory", "wall over the first row's", "AER"]
    table(header, _rows(flags.corpora, flags.out, large))


if __name__ == "__main__":
    main()
