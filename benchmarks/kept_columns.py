"""What --keep-columns adds to decoding the full Hansards from a partitioned Parquet table."""

import shutil
import statistics
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.corpora import pairs_of
from benchmarks.measure import SPARKALIGN, folders, measure, table

_DAYS, _ROUNDS = 20, 3


def _write_table(corpus: Path, folder: Path) -> None:
    left, right = zip(*pairs_of(corpus), strict=True)
    ids = np.random.default_rng(0).permutation(len(left))
    rows = pa.table({"id": ids, "url": [f"https://example.org/{number}" for number in ids], "en": left, "fr": right})
    shutil.rmtree(folder, ignore_errors=True)
    for day, lines in enumerate(np.array_split(np.arange(len(rows)), _DAYS), start=1):
        (partition := folder / f"day=2026-03-{day:02}").mkdir(parents=True)
        pq.write_table(rows.take(lines), partition / "part-0.parquet")


def main() -> None:
    flags = folders(__doc__).parse_args()
    _write_table(flags.corpora / "hansards-full.txt", flags.out / "table")
    reading, rows = ["-i", flags.out / "table", "--columns", "en,fr"], []
    measure(*SPARKALIGN, "train", *reading, "-o", flags.out / "model", "--overwrite")
    for name in ("parquet", "jsonl"):
        decode = [*SPARKALIGN, "decode", *reading, "--load", flags.out / "model", "--overwrite"]
        decode += ["--output-format", name, "-o", flags.out / name]
        times = [[measure(*decode, *keep).seconds for keep in ([], ["--keep-columns", "all"])] for _ in range(_ROUNDS)]
        without, kept = map(statistics.median, zip(*times, strict=True))
        rows.append([name, f"{without:.1f} s", f"{kept:.1f} s", f"{kept / without:.2f}"])
    table(["output", "without", "`--keep-columns all`", "ratio"], rows)


if __name__ == "__main__":
    main()
