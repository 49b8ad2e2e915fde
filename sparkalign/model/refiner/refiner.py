"""A model's refiner: a network, and the habits of the model's words."""

import io
from dataclasses import dataclass, field
from functools import cached_property
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.jit import sequence, subroutine
from sparkalign.kernels.lanes import zero_grid
from sparkalign.kernels.matrices import aligned_copy
from sparkalign.model.refiner.candidates import Candidates, Reach, find_candidates
from sparkalign.model.refiner.graph import Graph, ModelGrids, build_graph
from sparkalign.model.refiner.network import NetworkWeights, Shape, run_network
from sparkalign.model.refiner.word_features import WordFeatures
from sparkalign.model.refiner.word_statistics import WordStatistics
from sparkalign.runtime.tasks import without_cache


class Size(NamedTuple):
    shape: Shape
    reach: Reach
    below: float  # sentence pairs; a corpus gets the first size that it is below


SIZES = {
    "large": Size(Shape(32, 8), Reach(0.01, 0.1, 0.3), 50_000),
    "medium": Size(Shape(16, 6), Reach(0.01, 0.1, 0.3), 500_000),
    "small": Size(Shape(16, 2), Reach(0.02, 0.5, 2.0), np.inf),
}


def size_for(pairs: int) -> str:
    return next(name for name, size in SIZES.items() if pairs < size.below)


@dataclass(frozen=True)
class Network:
    shape: Shape
    reach: Reach
    values: np.ndarray  # float32 [shape.size]

    @classmethod
    def shipped(cls, size: str) -> "Network":
        content = (resources.files("sparkalign.model.refiner") / "weights" / f"{size}.npz").read_bytes()
        return cls(SIZES[size].shape, SIZES[size].reach, np.load(io.BytesIO(content))["values"].astype(np.float32))

    def __reduce__(self) -> tuple[Any, ...]:
        return without_cache(self)

    @cached_property
    def weights(self) -> NetworkWeights:
        return self.shape.views(aligned_copy(self.values))  # a copy, as a broadcast's own array is read-only

    def graph(
        self, group: PaddedBatch, word_features: tuple[WordFeatures, ...], evidence: ModelGrids
    ) -> tuple[Graph, Candidates]:
        candidates = find_candidates(group, evidence.posteriors, self.reach)
        return build_graph(group, word_features[0], word_features[1], evidence, candidates), candidates

    def inputs_for(self, word_features: tuple[WordFeatures, ...]) -> "RefinerInputs":
        return RefinerInputs(word_features[0], word_features[1], self.reach, self.weights)


@dataclass(frozen=True)
class Refiner:
    network: Network
    word_statistics: tuple[WordStatistics, ...]  # left, right
    # Hashes of the user's sentence pairs whose gold links the network has seen, and which can no longer test it.
    fitted: np.ndarray = field(default_factory=lambda: np.empty(0, np.uint64))


class RefinerInputs(NamedTuple):
    """A network, and the traits of the words that it is to see."""

    left: WordFeatures
    right: WordFeatures
    reach: Reach
    weights: NetworkWeights


@sequence
def refined(group: PaddedBatch, look: RefinerInputs, evidence: ModelGrids) -> np.ndarray:
    """Each link's probability, float32 [L + 1, M + 1, WIDTH]; 0 for a cell that is no candidate."""
    candidates = find_candidates(group, evidence.posteriors, look.reach)
    graph = build_graph(group, look.left, look.right, evidence, candidates)
    return _laid_out(group, candidates.places, run_network(graph, look.weights, np.bool_(False)).probabilities)


@subroutine
def _laid_out(group: PaddedBatch, places: np.ndarray, values: np.ndarray) -> np.ndarray:
    grid = zero_grid(len(group.left), len(group.right))
    for cell in range(len(places)):
        grid[places[cell, 0], places[cell, 1], places[cell, 2]] = values[cell]
    return grid
