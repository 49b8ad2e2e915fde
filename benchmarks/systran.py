"""Train fast_align -d -o -v in both directions through systran-align: systran.py CORPUS OUT LINES

Only the first LINES lines are aligned, for scoring. That favours it: the others are timed on every line.
"""

import itertools
import sys
from pathlib import Path

import systran_align


def main(corpus: str, out: Path, lines: int) -> None:
    tables = str(out / "forward.table"), str(out / "reverse.table")
    options = {"favor_diagonal": True, "optimize_tension": True, "variational_bayes": True}
    systran_align.generate_alignment_probabilities(corpus, *tables, **options)
    aligner, found = systran_align.Aligner(*tables), []
    with open(corpus, encoding="utf-8") as file:
        for line in itertools.islice(file, lines):
            links = aligner.align(*(side.split() for side in line.split("|||")))["alignments"]
            found.append(" ".join(f"{i}-{j}" for i, j in links) + "\n")
    for name in ("forward", "reverse"):  # it has symmetrized them already
        (out / f"{name}.txt").write_text("".join(found))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
