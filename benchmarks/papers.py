"""Rerun the papers' experiments; write papers.md and the plots of AER by iteration.

CORPORA may also be the Hansards folder itself, wpt03-en-fr.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from benchmarks.corpora import write_hansards
from benchmarks.measure import ROOT, SPARKALIGN, folders, measure, table
from sparkalign import store
from sparkalign.corpus.stored import Corpus
from sparkalign.decoding.decoder import choose_decoding
from sparkalign.files import Place
from sparkalign.links.gold import GoldOptions
from sparkalign.links.scores import Scores
from sparkalign.training.validation import Validation


class Experiment(NamedTuple):
    name: str
    flags: str  # the first word may be a preset in conf/
    published: dict[str, tuple[float, float]]  # AER and F, by symmetrization or rule


_CONVEX = [
    Experiment("ibm1:5", "--schedule ibm1:5", {"intersect": (0.2141, 0.7043), "forward": (0.3175, 0.5500)}),
    Experiment("ibm1:5,ibm2:15", "ibm2", {"intersect": (0.1474, 0.7447)}),
    Experiment("i2cr3:15", "i2cr3", {"intersect": (0.1727, 0.7250)}),
    Experiment("i2cr4:15", "i2cr4", {"intersect": (0.1505, 0.7577)}),
    Experiment("i2cr2:5", "i2cr2", {"intersect": (0.1482, 0.7567)}),
    Experiment("i2cr1:10", "i2cr1", {"intersect": (0.19, 0.71)}),
    Experiment("i2cr2:1,ibm2:4", "i2cr2-seeds-ibm2", {"forward": (0.2168, 0.6129)}),
    Experiment("strict-ibm1 (d, 1)", "strict-ibm1 --strict-alpha d --strict-beta 1", {"forward": (0.2065, 0.5984)}),
    Experiment("strict-ibm1 (1, 1-d)", "strict-ibm1", {"forward": (0.2352, 0.6024)}),
    Experiment("strict-ibm1 (d, 1-d)", "strict-ibm1 --strict-alpha d", {"forward": (0.2769, 0.5311)}),
    Experiment("strict-ibm1 (1, 1-dice)", "strict-ibm1 --strict-beta 1-dice", {"forward": (0.3531, 0.5322)}),
]
_CHAPTER_5 = [
    Experiment("ibm1:5,ibm2-hmm:10", "ibm2-hmm", {"hmm": (0.1390, 0.6464), "joint": (0.1500, 0.6400)}),
    Experiment("convex-hmm:10", "convex-hmm", {"hmm": (0.1555, 0.6279), "joint": (0.1739, 0.6144)}),
    Experiment("fast-align:10", "fast-align", {"forward": (0.1610, 0.6428)}),
]
# Development AER on 10k, 100k and all pairs, independent and joint.
_AGREEMENT = {
    "ibm1:5": [(0.274, 0.236), (0.215, 0.192), (0.200, 0.165)],
    "ibm1:5,ibm2-offset:5": [(0.182, 0.149), (0.131, 0.102), (0.114, 0.092)],
    "ibm1:5,hmm:5": [(0.121, 0.084), (0.080, 0.053), (0.066, 0.052)],
}
_JOINT_HMM_ON_LAST_347 = 0.049
_AER_TOLERANCE, _F_TOLERANCE = 0.01, 0.015


class Laboratory:
    def __init__(self, corpora: Path, out: Path) -> None:
        self._corpora, self._out = corpora, out
        self.curves: dict[str, list[float]] = {}

    def train(self, name: str, size: str, gold: str, flags: list[Any]) -> Any:
        """Returns a function that scores the model. A model that is already there is not trained again."""
        corpus, model = self._out / f"corpus-{size}", self._out / f"model-{size}-{name}"
        if not corpus.exists():
            measure(*SPARKALIGN, "prepare", "-i", self._corpora / f"hansards-{size}.txt", "-o", corpus)
        if not model.exists():
            files = "-i", corpus, "-o", model, "--gold", self._corpora / f"{gold}.gold", "--resume"
            measure(*SPARKALIGN, "train", *files, "--engine", "auto" if size == "10k" else "spark", *flags)
        self.curves[name] = [entry["aer"] for entry in json.loads((model / "manifest.json").read_text())["history"]]
        parameters = store.load(Place.of(model))

        def scores(gold: str, **decoding: Any) -> Scores:
            validation = Validation(Corpus.open(Place.of(corpus)), GoldOptions(gold=f"{self._corpora}/{gold}.gold"))
            return validation.scores(parameters, choose_decoding(parameters.decoding, decoding, parameters.model_name))

        return scores

    def simion_rows(self, size: str, experiments: list[Experiment]) -> Iterator[list[Any]]:
        for name, words, published in experiments:
            first, *rest = words.split()
            flags = [first, *rest] if first.startswith("-") else ["--config", ROOT / f"conf/{first}.toml", *rest]
            scores = self.train(name, size, "hansards", flags)
            for links, (aer, f) in published.items():
                by_rule = links in ("hmm", "joint")
                found = scores("hansards", **({"rule": links} if by_rule else {"symmetrize": links}))
                within = found.aer <= aer + _AER_TOLERANCE and found.f_measure >= f - _F_TOLERANCE
                label = f"forward, {links} rule" if by_rule else links
                yield [name, label, aer, found.aer, f, found.f_measure, "yes" if within else "**no**"]

    def liang_rows(self) -> Iterator[list[Any]]:
        for column, size in enumerate(("10k", "100k", "full")):
            for schedule, published in _AGREEMENT.items():
                for training, aer in zip(("independent", "joint"), published[column], strict=True):
                    flags = ["--config", ROOT / "conf/joint-hmm.toml", "--schedule", schedule, "--tune-threshold"]
                    flags += ["--no-agreement"] * (training == "independent")
                    scores = self.train(f"{schedule} {training}", size, "hansards-development", flags)
                    found, viterbi = (
                        scores("hansards-development").aer,
                        scores("hansards-development", rule="natural").aer,
                    )
                    verdict = "yes" if found <= aer + _AER_TOLERANCE else "**no**"
                    paper_347 = f" (paper: {_JOINT_HMM_ON_LAST_347})" * (
                        size == "full" and "hmm" in schedule and training == "joint"
                    )
                    last = f"{scores('hansards-last-347').aer:.4f}{paper_347}"
                    yield [size, schedule, training, f"{aer:.3f}", found, verdict, viterbi, last]

    def plot(self, name: str, title: str) -> None:
        figure = Figure(figsize=(7.5, 3.8), layout="constrained")
        axes = figure.add_subplot(xlabel="iteration", ylabel="AER", title=title)
        for number, (label, curve) in enumerate(self.curves.items()):
            axes.plot(range(1, len(curve) + 1), curve, "-" if number < 10 else "--", marker=".", label=label)
        axes.set_ylim(top=min(axes.get_ylim()[1], 0.45))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        figure.legend(loc="outside right center", frameon=False, fontsize=8)
        figure.savefig(self._out / f"aer-{name}.png", dpi=100)
        self.curves.clear()


def main() -> None:
    parser = folders(__doc__)
    parser.add_argument("--only", choices=("convex", "chapter-5", "agreement"), help="one of the three tables")
    flags = parser.parse_args()
    if (flags.corpora / "training").is_dir():
        write_hansards(flags.corpora, flags.out, small=False)
        flags.corpora = flags.out
    laboratory, tables = Laboratory(flags.corpora, flags.out), []
    simion = ["run", "links", "paper AER", "AER", "paper F", "F", "within tolerance"]
    liang = ["pairs", "run", "training", "paper AER", "AER", "within tolerance", "Viterbi AER", "AER, last 347"]
    for name, title, header, rows in [
        ("convex", "248k pairs, test set", simion, laboratory.simion_rows("248k", _CONVEX)),
        ("chapter-5", "744k pairs, test set", simion, laboratory.simion_rows("744k", _CHAPTER_5)),
        ("agreement", "All pairs, development set, threshold 0.25", liang, laboratory.liang_rows()),
    ]:
        if flags.only in (None, name):
            tables.append(table(header, rows))
            laboratory.plot(name, title)
    (flags.out / "papers.md").write_text("\n".join(tables))


if __name__ == "__main__":
    main()
