"""Rerun the papers' experiments; write papers.md and the plots of AER by iteration.

CORPORA may also be the Hansards folder itself, wpt03-en-fr. Two experiments run at a time, on the inline engine, whose
models equal Spark's. One whose result is already in OUT is not run again.
"""

import json
import tomllib
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from benchmarks.corpora import write_hansards
from benchmarks.measure import ROOT, folders, table
from sparkalign.corpus.stored import Corpus
from sparkalign.decoding.choice import decoding_for
from sparkalign.links.gold import GoldOptions
from sparkalign.links.scores import Scores
from sparkalign.options import Arguments, Chosen
from sparkalign.parameters import Parameters
from sparkalign.run import Run, Running
from sparkalign.settings import RULES, Decoding, Settings
from sparkalign.text.reading import Reading
from sparkalign.training.checkpoints import Checkpoints
from sparkalign.training.loop import train
from sparkalign.training.plan import Plan, choose_planner
from sparkalign.training.request import TRAINING_OPTIONS
from sparkalign.training.validation import Validation


class Experiment(NamedTuple):
    name: str
    preset: str  # in conf/
    published: dict[str, tuple[float, float]]  # AER and F, by symmetrization or rule
    changes: Mapping[str, str] = {}


_CONVEX = [
    Experiment("ibm1:5", "ibm2", {"intersect": (0.2141, 0.7043), "forward": (0.3175, 0.5500)}, {"schedule": "ibm1:5"}),
    Experiment("ibm1:5,ibm2:15", "ibm2", {"intersect": (0.1474, 0.7447)}),
    Experiment("i2cr3:15", "i2cr3", {"intersect": (0.1727, 0.7250)}),
    Experiment("i2cr4:15", "i2cr4", {"intersect": (0.1505, 0.7577)}),
    Experiment("i2cr2:5", "i2cr2", {"intersect": (0.1482, 0.7567)}),
    Experiment("i2cr1:10", "i2cr1", {"intersect": (0.19, 0.71), "td": (0.19, 0.71)}),
    Experiment("i2cr2:1,ibm2:4", "i2cr2-seeds-ibm2", {"forward": (0.2168, 0.6129)}),
    Experiment(
        "strict-ibm1 (d, 1)", "strict-ibm1", {"forward": (0.2065, 0.5984)}, {"strict_alpha": "d", "strict_beta": "1"}
    ),
    Experiment("strict-ibm1 (1, 1-d)", "strict-ibm1", {"forward": (0.2352, 0.6024)}),
    Experiment("strict-ibm1 (d, 1-d)", "strict-ibm1", {"forward": (0.2769, 0.5311)}, {"strict_alpha": "d"}),
    Experiment("strict-ibm1 (1, 1-dice)", "strict-ibm1", {"forward": (0.3531, 0.5322)}, {"strict_beta": "1-dice"}),
]
_CHAPTER_5 = [
    Experiment("ibm1:5,ibm2-hmm:10", "ibm2-hmm", {"hmm": (0.1390, 0.6464), "joint": (0.1500, 0.6400)}),
    Experiment("convex-hmm:10", "convex-hmm", {"hmm": (0.1555, 0.6279), "joint": (0.1739, 0.6144)}),
    Experiment("fast-align:10", "fast-align", {"forward": (0.1610, 0.6428)}),
]
# Development AER on 10k, 100k and all pairs, independent and joint.
_AGREEMENT = {
    "ibm1:5": {"10k": (0.274, 0.236), "100k": (0.215, 0.192), "full": (0.200, 0.165)},
    "ibm1:5,ibm2-offset:5": {"10k": (0.182, 0.149), "100k": (0.131, 0.102), "full": (0.114, 0.092)},
    "ibm1:5,hmm:5": {"10k": (0.121, 0.084), "100k": (0.080, 0.053), "full": (0.066, 0.052)},
}
_AER_TOLERANCE, _F_TOLERANCE = 0.01, 0.015


class Finding(NamedTuple):
    rows: list[list[Any]]
    curves: dict[str, list[float]]  # AER by iteration


class _Seed(Checkpoints):
    """Resumes from a first stage that several schedules share."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters

    def resume(self, settings: Settings, sources: list[str]) -> Parameters:
        return replace(self._parameters, settings=settings)

    def offer(self, parameters: Parameters) -> None:
        """Nothing is written."""


def _preset(name: str) -> dict[str, Any]:
    return tomllib.loads((ROOT / f"conf/{name}.toml").read_text(encoding="utf-8"))


def _plan(preset: str, changes: Mapping[str, Any], corpus: Corpus) -> Plan:
    return (
        choose_planner(Arguments(TRAINING_OPTIONS, {**_preset(preset), **changes}), None)
        .plan(corpus)
        ._replace(network=None)
    )


def _scores(validation: Validation, parameters: Parameters, **decoding: Any) -> Scores:
    chosen = Chosen.of(Decoding, decoding)
    return validation.scores(parameters, decoding_for(parameters, chosen))


def _simion(corpora: Path, size: str, experiment: Experiment) -> Finding:
    with Run(Running(engine="inline")) as run:
        corpus = run.corpus(Reading(input=(f"{corpora}/hansards-{size}.txt",)))
        test = Validation(corpus, GoldOptions(gold=f"{corpora}/hansards.gold"))
        plan = _plan(experiment.preset, dict(experiment.changes), corpus)
        parameters, rows = train(run, corpus, plan, validation=test), []
    for links, (aer, f) in experiment.published.items():
        by_rule = links in RULES
        found = _scores(test, parameters, **{"rule" if by_rule else "symmetrize": links})
        verdict = "yes" if found.aer <= aer + _AER_TOLERANCE and found.f_measure >= f - _F_TOLERANCE else "**no**"
        label = f"{plan.decoding.symmetrize}, {links} rule" if by_rule else links
        rows.append([experiment.name, label, aer, found.aer, f, found.f_measure, verdict])
    return Finding(rows, {experiment.name: [entry["aer"] for entry in parameters.history]})


def _liang(corpora: Path, size: str, joint: bool) -> Finding:
    finding, training = Finding([], {}), "joint" if joint else "independent"
    with Run(Running(engine="inline")) as run:
        corpus = run.corpus(Reading(input=(f"{corpora}/hansards-{size}.txt",)))
        golds = (GoldOptions(gold=f"{corpora}/hansards-{name}.gold") for name in ("development", "last-347"))
        development, test = (Validation(corpus, gold) for gold in golds)

        def trained(schedule: str, agreement: bool, seed: _Seed | None = None) -> Parameters:
            changes = {"schedule": schedule, "agreement": agreement}
            plan = _plan("joint-hmm", changes, corpus)
            with Run(Running(engine="inline")) as own:  # so that each has the whole cache
                return train(own, corpus, plan, validation=development, checkpoints=seed)

        model1 = trained("ibm1:5", False)
        for schedule, published in _AGREEMENT.items():
            seed = None if joint and schedule == "ibm1:5" else _Seed(model1)
            parameters = development.tuned(trained(schedule, joint, seed))
            aer, found = published[size][joint], _scores(development, parameters).aer
            others = _scores(development, parameters, rule="natural").aer, _scores(test, parameters).aer
            verdict = "yes" if found <= aer + _AER_TOLERANCE else "**no**"
            finding.rows.append([size, schedule, training, f"{aer:.3f}", found, verdict, *others])
            if size == "full":
                finding.curves[f"{schedule} {training}"] = [entry["aer"] for entry in parameters.history]
    return finding


def _remembered(path: Path, function: Callable[..., Finding], *arguments: Any) -> Finding:
    if not path.exists():
        path.write_text(json.dumps(function(*arguments)))
    return Finding(*json.loads(path.read_text()))


def _plot(path: Path, title: str, curves: dict[str, list[float]]) -> None:
    figure = Figure(figsize=(7.5, 3.8), layout="constrained")
    axes = figure.add_subplot(xlabel="iteration", ylabel="AER", title=title)
    for number, (label, curve) in enumerate(curves.items()):
        axes.plot(range(1, len(curve) + 1), curve, "-" if number < 10 else "--", marker=".", label=label)
    axes.set_ylim(top=min(axes.get_ylim()[1], 0.45))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside right center", frameon=False, fontsize=8)
    figure.savefig(path, dpi=100)


def main() -> None:
    flags = folders(__doc__).parse_args()
    if (flags.corpora / "training").is_dir():
        write_hansards(flags.corpora, flags.out, small=False)
        flags.corpora = flags.out
    simion = ["run", "links", "paper AER", "AER", "paper F", "F", "within tolerance"]
    liang = ["pairs", "run", "training", "paper AER", "AER", "within tolerance", "Viterbi AER", "AER, last 347"]
    sections: dict[str, tuple[str, list[str], list[tuple[Any, ...]]]] = {
        "agreement": (
            "All pairs, development set, threshold 0.25",
            liang,
            [(_liang, size, joint) for size in ("10k", "100k", "full") for joint in (False, True)],
        ),
        "chapter-5": ("744k pairs, test set", simion, [(_simion, "744k", experiment) for experiment in _CHAPTER_5]),
        "convex": ("248k pairs, test set", simion, [(_simion, "248k", experiment) for experiment in _CONVEX]),
    }
    with ProcessPoolExecutor(2, max_tasks_per_child=1) as pool:
        started = {
            name: [
                pool.submit(_remembered, flags.out / f"{name}-{number}.json", function, flags.corpora, *arguments)
                for number, (function, *arguments) in enumerate(jobs)
            ]
            for name, (_, _, jobs) in sections.items()
        }
        tables = []
        for name, (title, header, _) in sections.items():
            findings = [future.result() for future in started[name]]
            tables.append(table(header, (row for finding in findings for row in finding.rows)))
            curves = {label: curve for finding in findings for label, curve in finding.curves.items()}
            _plot(flags.out / f"aer-{name}.png", title, curves)
    (flags.out / "papers.md").write_text("\n".join(tables))


if __name__ == "__main__":
    main()
