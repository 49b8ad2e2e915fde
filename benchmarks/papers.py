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
from sparkalign.corpus.opening import open_or_prepare
from sparkalign.corpus.stored import Corpus
from sparkalign.decoding.choice import decoding_for
from sparkalign.engine.run import Run, Running
from sparkalign.links.gold import GoldOptions
from sparkalign.links.scores import Scores
from sparkalign.model.parameters import Parameters
from sparkalign.model.settings import RULES, Decoding
from sparkalign.readers.reading import Reading
from sparkalign.runtime.options import Arguments, Chosen
from sparkalign.training.loop import train
from sparkalign.training.plan import UNIFORM, Plan, Start
from sparkalign.training.planner import choose_planner
from sparkalign.training.request import TRAINING_OPTIONS
from sparkalign.training.validation import Validation, best_threshold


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
    Experiment("i2cr1:10", "i2cr1", {"td": (0.19, 0.71)}),
    Experiment("i2cr2:1,ibm2:4", "i2cr2-seeds-ibm2", {"forward": (0.2168, 0.6129)}),
    Experiment(
        "strict-ibm1 (d, 1)", "strict-ibm1", {"forward": (0.2065, 0.5984)}, {"strict_alpha": "d", "strict_beta": "1"}
    ),
    Experiment("strict-ibm1 (1, 1-d)", "strict-ibm1", {"forward": (0.2352, 0.6024)}),
    Experiment("strict-ibm1 (d, 1-d)", "strict-ibm1", {"forward": (0.2769, 0.5311)}, {"strict_alpha": "d"}),
    Experiment("strict-ibm1 (1, 1-dice)", "strict-ibm1", {"forward": (0.3531, 0.5322)}, {"strict_beta": "1-dice"}),
]
_CHAPTER_5 = [
    Experiment("ibm1:5,ibm2-hmm:10", "ibm2-hmm", {"hmm": (0.1390, 0.6464)}),
    Experiment("ibm1:5,ibm2-hmm:10", "ibm2-hmm-joint-rule", {"joint": (0.1500, 0.6400)}),
    Experiment("convex-hmm:10", "convex-hmm", {"hmm": (0.1555, 0.6279)}),
    Experiment("convex-hmm:10", "convex-hmm-joint-rule", {"joint": (0.1739, 0.6144)}),
    Experiment("fast-align:10", "fast-align", {"forward": (0.1610, 0.6428)}),
]
# What the thesis leaves open about I2CR-1, and the chance in its shuffling.
_I2CR1_CHANGES: dict[str, dict[str, float]] = {
    "none": {},
    "--step-size 0.25": {"step_size": 0.25},
    "--batch-size 250": {"batch_size": 250},
    "--log-offset 0.01": {"log_offset": 0.01},
    "--iterations 15": {"iterations": 15},
    **{f"--seed {seed}": {"seed": seed} for seed in (1, 2, 3)},
}
# Liang et al.'s table 3: development AER by posterior and by Viterbi decoding, trained independently and jointly.
_AGREEMENT = {
    "10k-random": {
        "ibm1": ((0.274, 0.294), (0.236, 0.227)),
        "ibm2-offset": ((0.182, 0.201), (0.149, 0.165)),
        "hmm": ((0.121, 0.152), (0.084, 0.089)),
    },
    "100k-random": {
        "ibm1": ((0.215, 0.229), (0.192, 0.186)),
        "ibm2-offset": ((0.131, 0.151), (0.102, 0.129)),
        "hmm": ((0.080, 0.092), (0.053, 0.060)),
    },
    "full": {
        "ibm1": ((0.194, 0.200), (0.173, 0.165)),
        "ibm2-offset": ((0.114, 0.127), (0.092, 0.116)),
        "hmm": ((0.066, 0.076), (0.052, 0.057)),
    },
}
_AER_TOLERANCE, _F_TOLERANCE = 0.01, 0.015


class Finding(NamedTuple):
    rows: list[list[Any]]
    curves: dict[str, list[float]]  # AER by iteration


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
        corpus = open_or_prepare(run, Reading(input=(f"{corpora}/hansards-{size}.txt",)))
        test = Validation(corpus, GoldOptions(gold=f"{corpora}/hansards.gold"))
        plan = _plan(experiment.preset, dict(experiment.changes), corpus)
        parameters, rows = train(run, corpus, plan, validation=test), []
    for links, (aer, f) in experiment.published.items():
        by_rule = links in RULES
        found = _scores(test, parameters, **{"rule" if by_rule else "symmetrize": links})
        verdict = "yes" if found.aer <= aer + _AER_TOLERANCE and found.f_measure >= f - _F_TOLERANCE else "**no**"
        label = f"{plan.decoding.symmetrize}, {links} rule" if by_rule else links
        rows.append([experiment.name, label, aer, found.aer, f, found.f_measure, verdict])
    name = f"{experiment.name}, {plan.decoding.rule} rule".removesuffix(", natural rule")
    return Finding(rows, {name: [entry["aer"] for entry in parameters.history]})


def _i2cr1_with(corpora: Path, change: str) -> Finding:
    with Run(Running(engine="inline")) as run:
        corpus = open_or_prepare(run, Reading(input=(f"{corpora}/hansards-248k.txt",)))
        golds = (GoldOptions(gold=f"{corpora}/hansards{name}.gold") for name in ("-development", ""))
        development, test = (Validation(corpus, gold) for gold in golds)
        parameters = train(run, corpus, _plan("i2cr1", _I2CR1_CHANGES[change], corpus), validation=test)
    late, last = [entry["aer"] for entry in parameters.history[-5:]], parameters.history[-1]
    row = [change, _scores(development, parameters).aer, last["aer"], last["f_measure"]]
    return Finding([[*row, f"{min(late):.3f} to {max(late):.3f}"]], {})


def _liang(corpora: Path, size: str, joint: bool) -> Finding:
    finding, training = Finding([], {}), "joint" if joint else "independent"
    with Run(Running(engine="inline")) as run:
        corpus = open_or_prepare(run, Reading(input=(f"{corpora}/hansards-{size}.txt",)))
        golds = (GoldOptions(gold=f"{corpora}/hansards-{name}.gold") for name in ("development", "last-347"))
        development, test = (Validation(corpus, gold) for gold in golds)

        def trained(model: str, agreement: bool, start: Start) -> Parameters:
            plan = _plan("joint-hmm", {"schedule": f"{model}:5", "agreement": agreement}, corpus)
            with Run(Running(engine="inline")) as own:  # so that each has the whole cache
                return train(own, corpus, plan._replace(start=start), validation=development)

        seed = trained("ibm1", False, UNIFORM)
        for model, published in _AGREEMENT[size].items():
            if model == "ibm1":
                schedule, earlier = "ibm1:5", []
                parameters = trained(model, True, UNIFORM) if joint else seed
            else:
                schedule, earlier = f"ibm1:5,{model}:5", seed.history
                parameters = trained(model, joint, Start(model=seed))
            # As in the paper, the best threshold counts however little it gains, which --tune-threshold would refuse.
            best = best_threshold(development.counts_by_threshold(parameters), parameters.decoding.threshold)
            parameters = replace(parameters, decoding=replace(parameters.decoding, threshold=best))
            row: list[Any] = [size.removesuffix("-random"), schedule, training]
            found = _scores(development, parameters).aer, _scores(development, parameters, rule="natural").aer
            for paper, ours in zip(published[joint], found, strict=True):
                row += [f"{paper:.3f}", ours]
            is_met = all(ours <= paper + _AER_TOLERANCE for paper, ours in zip(published[joint], found, strict=True))
            finding.rows.append([*row, "yes" if is_met else "**no**", _scores(test, parameters).aer])
            if size == "full":
                finding.curves[f"{schedule} {training}"] = [entry["aer"] for entry in earlier + parameters.history]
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
    liang = ["pairs", "run", "training", "paper, posterior", "posterior", "paper, Viterbi", "Viterbi"]
    liang += ["within tolerance", "posterior, last 347"]
    sections: dict[str, tuple[str, list[str], list[tuple[Any, ...]]]] = {
        "agreement": (
            "All pairs, development set, threshold 0.25",
            liang,
            [(_liang, size, joint) for size in _AGREEMENT for joint in (False, True)],
        ),
        "chapter-5": ("744k pairs, test set", simion, [(_simion, "744k", experiment) for experiment in _CHAPTER_5]),
        "convex": ("248k pairs, test set", simion, [(_simion, "248k", experiment) for experiment in _CONVEX]),
        "i2cr1": (
            "",
            ["i2cr1, changed by", "development AER", "test AER", "test F", "test AER over the last five passes"],
            [(_i2cr1_with, change) for change in _I2CR1_CHANGES],
        ),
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
            if curves := {label: curve for finding in findings for label, curve in finding.curves.items()}:
                _plot(flags.out / f"aer-{name}.png", title, curves)
    (flags.out / "papers.md").write_text("\n".join(tables))


if __name__ == "__main__":
    main()
