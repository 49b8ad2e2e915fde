"""The recommended recipe's accuracy on small corpora, each ingredient's share in it, and the cost of --max-pairs."""

import statistics
from pathlib import Path
from typing import Any

from benchmarks.corpora import LANGUAGES
from benchmarks.measure import folders, table
from sparkalign.links.gold import GoldOptions
from sparkalign.options import Arguments
from sparkalign.run import Run, Running
from sparkalign.training.request import TRAINING_OPTIONS, Training, trained
from sparkalign.training.validation import Validation

_ABLATIONS: dict[str, dict[str, Any]] = {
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


def _rates(corpus: Path, golds: list[str], **changes: Any) -> list[float]:
    training = Training.of(Arguments(TRAINING_OPTIONS, {"input": corpus, **changes}))
    with Run(Running()) as run, trained(run, training) as (parameters, prepared):
        validations = [Validation(prepared, GoldOptions(gold=str(corpus.with_name(f"{gold}.gold")))) for gold in golds]
        return [validation.scores(parameters, parameters.decoding).aer for validation in validations]


def _xl_wa(corpora: Path, part: str, **changes: Any) -> list[float]:
    return [_rates(corpora / f"xlwa-{code}.txt", [f"xlwa-{code}{part}"], **changes)[0] for code in LANGUAGES]


def _in_han(source: Path, target: Path) -> Path:
    """French with each word as two Han characters: no cognates and no shared stems, only chance likeness."""
    names: dict[str, str] = {}

    def renamed(word: str) -> str:
        return names.setdefault(word, chr(0x4E00 + len(names) % 500) + chr(0x5E00 + len(names) // 500))

    pairs = (line.split(" ||| ") for line in source.read_text(encoding="utf-8").splitlines())
    target.write_text("".join(f"{e} ||| {' '.join(map(renamed, f.split()))}\n" for e, f in pairs), encoding="utf-8")
    return target


def main() -> None:
    flags = folders(__doc__).parse_args()
    corpora, development, test = flags.corpora, ["hansards-development"], ["hansards", "hansards-last-347"]
    small, medium = corpora / "hansards-10k.txt", corpora / "hansards-100k.txt"
    rates = _xl_wa(corpora, "")
    table(["XL-WA test", *LANGUAGES, "mean"], [["AER", *rates, statistics.mean(rates)]])
    table(["corpus", "AER", "AER, last 347"], ([path.stem, *_rates(path, test)] for path in (small, medium)))
    rows = (
        [name, statistics.mean(_xl_wa(corpora, "-development", **changes)), *_rates(small, development, **changes)]
        for name, changes in _ABLATIONS.items()
    )
    table(["development AER", "XL-WA, mean", "hansards-10k"], rows)

    han = _in_han(small, corpora / "hansards-10k-han.txt")
    rows = (
        [name, *_rates(han, development, **changes)]
        for name, changes in [("on", {}), ("off", {"prefix_lengths": 0, "spelling": 0})]
    )
    table(["prefixes and spelling, French in Han characters", "development AER"], rows)
    rows = ([f"{bound:,}", *_rates(medium, development, max_pairs=bound)] for bound in (0, 20_000, 5_000))
    table(["--max-pairs, hansards-100k", "development AER"], rows)


if __name__ == "__main__":
    main()
