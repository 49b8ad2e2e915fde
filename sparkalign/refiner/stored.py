"""A refiner as the columns of a saved model."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from sparkalign.refiner.candidates import Reach
from sparkalign.refiner.habits import PRIORS, Habits
from sparkalign.refiner.network import Shape
from sparkalign.refiner.refiner import Network, Refiner
from sparkalign.text.tokens import SIDES


def refiner_layout(refiner: Refiner) -> dict[str, Any]:
    """For the manifest."""
    return {"shape": refiner.network.shape._asdict(), "reach": refiner.network.reach._asdict()}


def refiner_files(refiner: Refiner) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    yield "refiner", {"value": refiner.network.values}
    yield "refiner-fitted", {"hash": refiner.fitted}
    for side, habits in zip(SIDES, refiner.habits, strict=True):
        yield f"habits-{side}", dict(zip(PRIORS, habits.sums.T.copy(), strict=True))
        bigrams = habits.bigrams
        yield f"bigrams-{side}", {"first": bigrams.left(), "second": bigrams.right, "count": habits.bigram_counts[:-1]}


def read_refiner(layout: Mapping[str, Any], read: Callable[[str], Mapping[str, np.ndarray]]) -> Refiner:
    network = Network(Shape(**layout["shape"]), Reach(**layout["reach"]), read("refiner")["value"])
    if len(network.values) != network.shape.size:
        raise ValueError("the refiner's shape does not fit its weights")
    habits = []
    for side in SIDES:
        sums, bigrams = read(f"habits-{side}"), read(f"bigrams-{side}")
        keys = bigrams["first"].astype(np.int64) << 32 | bigrams["second"]
        habits.append(Habits.of(np.column_stack([sums[name] for name in PRIORS]), keys, bigrams["count"]))
    return Refiner(network, tuple(habits), read("refiner-fitted")["hash"])
