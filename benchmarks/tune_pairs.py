"""Choose λ and θ of ibm2-hmm and convex-hmm on the development pairs, training on hansards-100k."""

from pathlib import Path

import sparkalign
from benchmarks.measure import folders, table


def _aer(corpora: Path, schedule: str, tension: float, theta: float) -> float:
    model = sparkalign.train(
        corpora / "hansards-100k.txt",
        schedule=schedule,
        pair_lambda=tension,
        pair_theta=theta,
        symmetrize="forward",
        gold=corpora / "hansards-development.gold",
    )
    return float(model._parameters.history[-1]["aer"])


def main() -> None:
    parser = folders(__doc__)
    parser.add_argument("--lambdas", type=float, nargs="+", default=[2, 4, 8, 16])
    parser.add_argument("--thetas", type=float, nargs="+", default=[4, 8, 16, 32])
    flags = parser.parse_args()
    for schedule in ("ibm1:5,ibm2-hmm:4", "convex-hmm:5"):
        rows = (
            [f"λ = {x:g}", *(_aer(flags.corpora, schedule, x, theta) for theta in flags.thetas)] for x in flags.lambdas
        )
        table([schedule, *(f"θ = {theta:g}" for theta in flags.thetas)], rows)


if __name__ == "__main__":
    main()
