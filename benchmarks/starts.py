"""Train from many starts on hansards-10k: the convex models end at one objective, and Model 2 does not.

Prints the range of each model's last objectives, and writes starts.png.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import sparkalign
from benchmarks.measure import folders, table
from sparkalign.api import ModelName

_ITERATIONS = {"i2cr3": 60, "i2cr4": 60, "ibm2": 60, "convex-hmm": 30, "strict-ibm1": 150, "i2cr2": 50}
_PLOTTED = {"i2cr3": "I2CR-3", "i2cr4": "I2CR-4", "ibm2": "Model 2"}
_SEEDS = range(1, 6)


def _starts(corpus: Path) -> dict[str, dict[str, Any]]:
    saved: dict[str, ModelName | None] = {"Model 2": "ibm2", "the HMM": "hmm", "the recipe (pruned)": None}
    return {
        "uniform": {},
        **{f"random, seed {seed}": {"start": "random", "seed": seed} for seed in _SEEDS},
        **{name: {"start": sparkalign.train(corpus, model)} for name, model in saved.items()},
    }


def _objectives(corpus: Path, schedule: str, start: Mapping[str, Any]) -> np.ndarray:
    """Return float64 [directions, iterations]."""
    history = sparkalign.train(corpus, schedule=schedule, **start).history()
    return np.stack([history["objective_forward"], history["objective_reverse"]])


def _rows(curves: Mapping[str, Mapping[str, np.ndarray]]) -> Iterator[list[Any]]:
    for model, by_start in curves.items():
        last = np.stack([curve[:, -1] for curve in by_start.values()])
        random = last[[name.startswith("random") for name in by_start]]
        spreads = (float(np.ptp(own, axis=0).max()) for own in (random, last))
        yield [f"{model}:{_ITERATIONS[model]}", float(last[:, 0].max()), *spreads]


def _plot(path: Path, curves: Mapping[str, Mapping[str, np.ndarray]]) -> None:
    figure = Figure(figsize=(9.5, 3.6), layout="constrained")
    panels = figure.subplots(1, len(_PLOTTED), sharey=True)
    for axes, (model, title) in zip(panels, _PLOTTED.items(), strict=True):
        best = max(curve[0].max() for curve in curves[model].values())
        for name, curve in curves[model].items():
            style = {"color": "grey", "linewidth": 0.8} if name.startswith("random") else {}
            label = name if not style else "five random ones" if name.endswith(f" {_SEEDS[0]}") else None
            axes.plot(np.arange(1, curve.shape[1] + 1), best - curve[0], label=label, **style)
        axes.set(title=title, xlabel="iteration")
        axes.set_yscale("symlog", linthresh=1e-4, linscale=0.4)
    panels[0].set(ylabel="below the best objective of any start", ylim=(0, None))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False, title="start")
    figure.savefig(path, dpi=100)


def main() -> None:
    flags = folders(__doc__).parse_args()
    corpus = flags.corpora / "hansards-10k.txt"
    starts = _starts(corpus)
    curves = {
        model: {name: _objectives(corpus, f"{model}:{iterations}", start) for name, start in starts.items()}
        for model, iterations in _ITERATIONS.items()
    }
    table(["run", "best forward objective", "range over the random starts", "range over all starts"], _rows(curves))
    _plot(flags.out / "starts.png", curves)


if __name__ == "__main__":
    main()
