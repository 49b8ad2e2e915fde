"""One core against two, the serial share of the default run, and what --tokenize adds to prepare.

The serial share needs py-spy, which can tell when the GIL is held.
"""

import argparse
import gzip
import sys
from pathlib import Path

from benchmarks.measure import SPARKALIGN, folders, measure, median_cost, table, timings

_SAMPLES_A_SECOND = 100


def _serial_seconds(flags: argparse.Namespace) -> list[float]:
    """On one thread: in all, with the GIL held, and in the M-steps, whose kernels hold no GIL but run alone."""
    samples, timed = flags.out / "gil.txt", flags.out / "timings.json"
    spy = [flags.py_spy, "record", "--gil", "--nonblocking", "-r", _SAMPLES_A_SECOND, "-f", "raw", "-o", samples, "--"]
    files = "-i", flags.corpora / "hansards-full.txt", "-o", flags.out / "links.txt", "--timings", timed
    cost = measure(*spy, *SPARKALIGN, "align", *files, "--threads", 1)
    held = sum(int(line.rsplit(" ", 1)[1]) for line in samples.read_text().splitlines()) / _SAMPLES_A_SECOND
    return [cost.seconds, held, sum(step.get("driver", 0) for step in timings(timed))]


def main() -> None:
    parser = folders(__doc__)
    parser.add_argument("--py-spy", type=Path, default=Path(sys.executable).with_name("py-spy"))
    flags = parser.parse_args()
    align = [*SPARKALIGN, "align", "-i", flags.corpora / "hansards-248k.txt", "-o", flags.out / "links.txt"]
    in_turn = [[measure("taskset", "-c", cores, *align) for cores in ("0", "0,1")] for _ in range(3)]
    one, two = (median_cost(costs).seconds for costs in zip(*in_turn, strict=True))
    table(["hansards-248k, one core", "two", "ratio"], [[f"{one:.1f} s", f"{two:.1f} s", f"{two / one:.2f}"]])

    whole, held, alone = _serial_seconds(flags)
    row = [*(f"{seconds:.1f} s" for seconds in (whole, held, alone)), f"{(held + alone) / whole:.1%}"]
    table(["hansards-full, one thread", "GIL held", "M-steps", "serial share"], [row])

    for name in ("en", "fr"):
        (flags.out / f"raw.{name}").write_bytes(
            gzip.decompress((flags.corpora / f"europarl-raw.{name}.gz").read_bytes())
        )
    inputs = {
        "Europarl, 50,000 pairs": ["--source", flags.out / "raw.en", "--target", flags.out / "raw.fr"],
        "hansards-full": ["-i", flags.corpora / "hansards-full.txt"],
    }
    rows = []
    for name, files in inputs.items():
        prepare = [*SPARKALIGN, "prepare", *files, "-o", flags.out / "corpus", "--overwrite"]
        plain, raw = measure(*prepare).seconds, measure(*prepare, "--tokenize").seconds
        rows.append([name, f"{plain:.1f} s", f"{raw:.1f} s", f"{raw / plain:.1f}"])
    table(["prepare", "as it is", "--tokenize", "ratio"], rows)


if __name__ == "__main__":
    main()
