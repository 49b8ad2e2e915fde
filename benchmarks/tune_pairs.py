"""Choose λ and θ of ibm2-hmm and convex-hmm: development AER under both rules, training on hansards-100k."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.measure import folders, table
from sparkalign.links.gold import GoldOptions
from sparkalign.run import Run, Running
from sparkalign.settings import Decoding, Settings
from sparkalign.text.reading import Reading
from sparkalign.training.loop import train
from sparkalign.training.plan import Plan
from sparkalign.training.validation import Validation

_CANDIDATES = [(2, 16), (8, 16), (16, 16), (8, 40), (16, 40), (30, 40), (4, 64)]


def _rows(corpora: Path, schedule: str) -> Iterator[list[Any]]:
    for tension, theta in _CANDIDATES:
        with Run(Running()) as run:
            corpus = run.corpus(Reading(input=(f"{corpora}/hansards-100k.txt",)))
            validation = Validation(corpus, GoldOptions(gold=f"{corpora}/hansards-development.gold"))
            plan = Plan(Settings(schedule=schedule, pair_lambda=tension, pair_theta=theta), Decoding())
            parameters = train(run, corpus, plan)
        rates = [validation.scores(parameters, Decoding("forward", rule)).aer for rule in ("hmm", "joint")]
        yield [tension, theta, *rates, sum(rates) / 2]


def main() -> None:
    flags = folders(__doc__).parse_args()
    for schedule in ("ibm1:5,ibm2-hmm:3", "convex-hmm:4"):
        table([f"{schedule}: λ", "θ", "HMM rule", "Joint rule", "mean"], _rows(flags.corpora, schedule))


if __name__ == "__main__":
    main()
