"""The default run on the test lines; the refiner's sizes, its calibration, named models with it, and --fit-gold."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import sparkalign
from benchmarks.corpora import LANGUAGES
from benchmarks.measure import SPARKALIGN, folders, measure, table, timings
from benchmarks.testing import Test, xl_wa
from sparkalign.links.links import Links
from sparkalign.model.refiner.refiner import SIZES, Network

_BINS = np.array([0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1.01])
CALIBRATION_HEADER = ["right, of links with a probability from", *(f"{edge:g}" for edge in _BINS[:-1]), "mean gap"]


def _resized(model: sparkalign.Aligner, size: str) -> sparkalign.Aligner:
    return sparkalign.Aligner(model._parameters.with_network(Network.shipped(size)))


def _rates(test: Test, model: sparkalign.Aligner) -> list[float]:
    return [test.aer(model), test.aer(model, refine=False), *(test.aer(_resized(model, size)) for size in SIZES)]


def calibration(trained: Sequence[tuple[Test, sparkalign.Aligner]], **decoding: Any) -> list[Any]:
    """The share of each bin's links that the gold has, a possible one counting half; and the mean gap."""

    def keys(links: Links) -> np.ndarray:
        return links.rows << 44 | links.left << 22 | links.right

    claimed, true = [], []
    for test, model in trained:
        links, probabilities, _ = test.decoded(model, threshold=_BINS[0], **decoding)
        claimed.append(probabilities)
        true.append(np.mean([np.isin(keys(links), keys(own)) for own in (test.gold.sure, test.gold.possible)], axis=0))
    bins = np.digitize(np.concatenate(claimed), _BINS[1:])
    said, found = (np.bincount(bins, np.concatenate(values)) for values in (claimed, true))
    return [*(f"{share:.2f}" for share in found / np.bincount(bins)), f"{np.abs(said - found).sum() / len(bins):.3f}"]


def _fitted(corpora: Path, out: Path, tests: dict[str, Test]) -> Iterator[list[Any]]:
    for name in ("hansards-full", *(f"xlwa-{code}" for code in LANGUAGES)):
        gold, timed = corpora / f"{name.removesuffix('-full')}-development.gold", out / "timings.json"
        flags = "--engine", "inline", "--timings", timed, "-o", out / "model", "--overwrite"
        measure(*SPARKALIGN, "train", "-i", tests[name].corpus, "--gold", gold, "--fit-gold", *flags)
        (seconds,) = (step["seconds"] for step in timings(timed) if step["step"] == "gold")
        yield [name, tests[name].aer(sparkalign.load(out / "model")), f"{seconds:.1f} s"]


def main() -> None:
    flags = folders(__doc__).parse_args()
    tests = {f"xlwa-{code}": test for code, test in zip(LANGUAGES, xl_wa(flags.corpora), strict=True)}
    tests |= {name: Test.of(flags.corpora, name, f"{name}-test") for name in ("ro-en", "ja-en")}
    for name in ("hansards-10k", "hansards-100k", "hansards-full"):
        tests[name] = Test.of(flags.corpora, name, "hansards-last-347")
    trained = {name: (test, test.train()) for name, test in tests.items()}
    rates = {name: _rates(*both) for name, both in trained.items()}
    rates["XL-WA, mean"] = np.mean([rates[f"xlwa-{code}"] for code in LANGUAGES], axis=0).tolist()
    table(["test AER", "default", "--no-refine", *SIZES], ([name, *row] for name, row in rates.items()))

    sets = {"XL-WA": [trained[f"xlwa-{code}"] for code in LANGUAGES]}
    sets |= {name: [trained[name]] for name in ("ro-en", "ja-en", "hansards-full")}
    rows = (
        [name + ("" if refine else ", --no-refine"), *calibration(own, refine=refine)]
        for name, own in sets.items()
        for refine in (True, False)
    )
    table(CALIBRATION_HEADER, rows)

    small = tests["hansards-10k"]
    named = ((name, small.train(model=name)) for name in ("ibm1", "ibm2", "i2cr4", "hmm", "fast-align"))
    rows = ([name, small.aer(model), small.aer(model, refine=True)] for name, model in named)
    table(["hansards-10k", "as published", "--refine"], rows)
    table(["--fit-gold", "test AER", "fitting"], _fitted(flags.corpora, flags.out, tests))


if __name__ == "__main__":
    main()
