"""--encoder: its time and memory beside SimAlign's, and its accuracy and calibration on the test lines."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.corpora import LANGUAGES
from benchmarks.measure import ROOT, SPARKALIGN, folders, measure, scores, table
from benchmarks.refiner import CALIBRATION_HEADER, calibration
from benchmarks.testing import Test, xl_wa
from sparkalign.decoding.encoder.encoder import SUPPORTED, encoder_named

_TIMED = "xlwa-es"
_ENCODERS = dict(zip(("MiniLM", "multilingual BERT"), SUPPORTED.values(), strict=True))


def _costs(corpora: Path, out: Path, peers_python: Path) -> Iterator[list[Any]]:
    corpus, links = corpora / f"{_TIMED}.txt", out / "links.txt"
    align = [*SPARKALIGN, "align", "-i", corpus, "-o", links]
    commands = {f"--encoder, {name}": [*align, "--encoder", encoder] for name, encoder in _ENCODERS.items()}
    # Without -P, transformers would take our kernels.py for a package of that name.
    commands["SimAlign, multilingual BERT"] = [peers_python, "-P", ROOT / "benchmarks/simalign_links.py", corpus, links]
    first = 0.0
    for name, command in commands.items():
        cost = measure(*command)
        first = first or cost.seconds
        yield [name, *cost.cells(), f"{cost.seconds / first:.1f}", scores(links, corpora / f"{_TIMED}.gold").aer]


def _accuracy(corpora: Path) -> None:
    sets = {"XL-WA, mean": xl_wa(corpora)}
    sets |= {name: [Test.of(corpora, name, f"{name}-test")] for name in ("ro-en", "ja-en")}
    sets["hansards-10k"] = [Test.of(corpora, "hansards-10k", "hansards-last-347")]
    rates, calibrations = [], []
    for name, tests in sets.items():
        trained, columns = [(test, test.train()) for test in tests], []
        for label, encoder in _ENCODERS.items():
            with encoder_named(encoder).remembering():
                columns.append([test.aer(model, encoder=encoder) for test, model in trained])
                calibrations.append([f"{name.removesuffix(', mean')}, {label}", *calibration(trained, encoder=encoder)])
        if len(tests) > 1:
            rates += [[f"xlwa-{code}", *row] for code, *row in zip(LANGUAGES, *columns, strict=True)]
        rates.append([name, *np.mean(columns, axis=1).tolist()])
    table(["test AER", *_ENCODERS], rates)
    table(CALIBRATION_HEADER, calibrations)


def main() -> None:
    parser = folders(__doc__)
    parser.add_argument("--peers-python", type=Path, default=Path(sys.executable), help="has simalign")
    flags = parser.parse_args()
    _accuracy(flags.corpora)  # first, so that both encoders have been downloaded
    header = [_TIMED, "wall", "CPU", "memory", "wall over the first row's", "test AER"]
    table(header, _costs(flags.corpora, flags.out, flags.peers_python))


if __name__ == "__main__":
    main()
