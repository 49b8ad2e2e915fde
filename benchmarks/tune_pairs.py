"""Choose λ and θ of ibm2-hmm and convex-hmm for each rule by itself: development AER on hansards-100k-random."""

import itertools
from pathlib import Path

from benchmarks.measure import folders, table
from sparkalign.corpus.opening import open_or_prepare
from sparkalign.engine.run import Run, Running
from sparkalign.links.gold import GoldOptions
from sparkalign.model.settings import Decoding, Settings
from sparkalign.readers.reading import Reading
from sparkalign.training.loop import train
from sparkalign.training.plan import Plan
from sparkalign.training.validation import Validation

_LAMBDAS, _THETAS = (4, 8, 16, 24, 40), (1, 2, 4, 8, 16, 40)
_RULES = ("hmm", "joint")


def _error_rates(corpora: Path, settings: Settings) -> dict[str, float]:
    with Run(Running()) as run:
        corpus = open_or_prepare(run, Reading(input=(f"{corpora}/hansards-100k-random.txt",)))
        validation = Validation(corpus, GoldOptions(gold=f"{corpora}/hansards-development.gold"))
        parameters = train(run, corpus, Plan(settings, Decoding()))
    return {rule: validation.scores(parameters, Decoding("forward", rule)).aer for rule in _RULES}


def main() -> None:
    flags = folders(__doc__).parse_args()
    for schedule in ("ibm1:5,ibm2-hmm:10", "convex-hmm:10"):
        rates = {
            (tension, theta): _error_rates(flags.corpora, Settings(schedule, pair_lambda=tension, pair_theta=theta))
            for tension, theta in itertools.product(_LAMBDAS, _THETAS)
        }
        for rule in _RULES:
            rows = ([tension, *(rates[tension, theta][rule] for theta in _THETAS)] for tension in _LAMBDAS)
            table([f"{schedule}, {rule} rule: λ", *(f"θ = {theta}" for theta in _THETAS)], rows)


if __name__ == "__main__":
    main()
