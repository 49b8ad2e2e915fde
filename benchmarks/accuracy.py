"""Each ingredient's share in the recipe's accuracy before the refiner, and the cost of --max-pairs."""

from pathlib import Path
from typing import Any

from benchmarks.corpora import pairs_of, save
from benchmarks.measure import folders, table
from benchmarks.testing import Test, mean_aer, xl_wa

ABLATIONS: dict[str, dict[str, Any]] = {
    "the recipe": {},
    "--no-agreement": {"agreement": False},
    "--warm-up 0": {"warm_up": 0},
    "--null-remainder": {"null_remainder": True},
    "--prefix-lengths 0": {"prefix_lengths": 0},
    "--spelling 0": {"spelling": 0},
    "--smoothing 0": {"smoothing": 0},
    "--leave-one-out 0": {"leave_one_out": 0},
    "--jump-words 0": {"jump_words": 0},
    "--prune 0": {"prune": 0},
    "--combine product --threshold 0.25": {"combine": "product", "threshold": 0.25},
}


def _in_han(source: Path, target: Path) -> None:
    """French with each word as two Han characters: no cognates and no shared stems, only chance likeness."""
    names: dict[str, str] = {}

    def renamed(word: str) -> str:
        return names.setdefault(word, chr(0x4E00 + len(names) % 500) + chr(0x5E00 + len(names) // 500))

    save(target, (f"{e} ||| {' '.join(map(renamed, f.split()))}" for e, f in pairs_of(source)))


def main() -> None:
    flags = folders(__doc__).parse_args()
    small, medium = (Test.of(flags.corpora, f"hansards-{size}", "hansards-development") for size in ("10k", "100k"))
    languages = xl_wa(flags.corpora, "-development")
    rows = (
        [name, *(mean_aer(tests, refine=False, **changes) for tests in (languages, [small]))]
        for name, changes in ABLATIONS.items()
    )
    table(["development AER, --no-refine", "XL-WA, mean", "hansards-10k"], rows)

    _in_han(small.corpus, flags.corpora / "hansards-10k-han.txt")
    han = Test.of(flags.corpora, "hansards-10k-han", "hansards-development")
    rows = (
        [name, mean_aer([han], refine=False, **changes)]
        for name, changes in [("on", {}), ("off", {"prefix_lengths": 0, "spelling": 0})]
    )
    table(["prefixes and spelling, French in Han characters", "development AER"], rows)
    rows = ([f"{bound:,}", mean_aer([medium], refine=False, max_pairs=bound)] for bound in (0, 20_000, 5_000))
    table(["--max-pairs, hansards-100k", "development AER"], rows)


if __name__ == "__main__":
    main()
