"""A model's refiner, which is a network and the statistics of the model's words, and the kernel that applies it."""

import io
from dataclasses import dataclass, field
from functools import cached_property
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.cells import zero_cells
from sparkalign.kernels.jit import sequence, subroutine
from sparkalign.kernels.matrices import aligned_copy
from sparkalign.model.lexicon.grids import Grids
from sparkalign.model.refiner.candidates import Candidates, Reach, find_candidates
from sparkalign.model.refiner.graph import CELL_FEATURES, Graph, ModelGrids, build_graph
from sparkalign.model.refiner.network import NetworkWeights, Shape, run_network
from sparkalign.model.refiner.word_features import WordFeatures
from sparkalign.model.refiner.word_statistics import WordStatistics
from sparkalign.runtime.tasks import without_cache


class Size(NamedTuple):
    """One of the shipped networks, and the corpora that it is for."""

    shape: Shape
    reach: Reach
    below: float  # sentence pairs; a corpus gets the first size that it is below


SIZES = {
    "large": Size(Shape(32, 8), Reach(0.01, 0.1, 0.3), 50_000),
    "medium": Size(Shape(16, 6), Reach(0.01, 0.1, 0.3), 500_000),
    "small": Size(Shape(16, 2), Reach(0.02, 0.5, 2.0), np.inf),
}
ENCODER_FEATURES = 12  # of a cell, in each direction
_FOR_AN_ENCODER = SIZES["large"]._replace(shape=Shape(64, 8, CELL_FEATURES + 2 * ENCODER_FEATURES))
NETWORKS = SIZES | {"minilm": _FOR_AN_ENCODER, "mbert": _FOR_AN_ENCODER}


def size_for(pairs: int) -> str:
    """Return the name of the shipped network for a corpus of this many sentence pairs."""
    return next(name for name, size in SIZES.items() if pairs < size.below)


class EncoderGrids(NamedTuple):
    """What an encoder adds to the model's grids."""

    features: Grids  # each direction's has a first axis of ENCODER_FEATURES
    likely: Grids  # these choose the candidates, in place of the posteriors


@dataclass(frozen=True)
class Network:
    """A network's shape and weights, with the reach of the candidates that it scores."""

    shape: Shape
    reach: Reach
    values: np.ndarray  # float32 [shape.size]

    @classmethod
    def shipped(cls, size: str) -> "Network":
        """Return the network that comes with the package under this name in NETWORKS."""
        content = (resources.files("sparkalign.model.refiner") / "weights" / f"{size}.npz").read_bytes()
        shape, reach, _ = NETWORKS[size]
        return cls(shape, reach, np.load(io.BytesIO(content))["values"].astype(np.float32))

    def __reduce__(self) -> tuple[Any, ...]:
        return without_cache(self)

    @cached_property
    def weights(self) -> NetworkWeights:
        """Return the weights as named arrays, aligned for vector loads."""
        return self.shape.views(aligned_copy(self.values))  # a copy, as a broadcast's own array is read-only

    def graph(
        self,
        batch: PaddedBatch,
        word_features: tuple[WordFeatures, ...],
        model_grids: ModelGrids,
        encoder_grids: EncoderGrids | None = None,
    ) -> tuple[Graph, Candidates]:
        """Return a batch's graph and its candidates. `word_features` are the left and right words'."""
        candidates = find_candidates(
            batch, encoder_grids.likely if encoder_grids else model_grids.posteriors, self.reach
        )
        graph = build_graph(batch, word_features[0], word_features[1], model_grids, candidates)
        if not encoder_grids:
            return graph, candidates
        (i, j, lanes), (forward, reverse) = candidates.cells.T, encoder_grids.features
        features = np.zeros((self.shape.cell_features, graph.cell_features.shape[1]), np.float32)
        features[:CELL_FEATURES] = graph.cell_features
        features[CELL_FEATURES:, : len(i)] = np.vstack([forward[:, j, i, lanes], reverse[:, i, j, lanes]])
        return graph._replace(cell_features=features), candidates

    def inputs_for(self, word_features: tuple[WordFeatures, ...]) -> "RefinerInputs":
        """Return what `refined` needs for batches whose ids are rows of the left and right `word_features`."""
        return RefinerInputs(word_features[0], word_features[1], self.reach, self.weights)


class EncoderFit(NamedTuple):
    """What a model has learned from the user's gold about decoding with one encoder."""

    encoder: str  # its fingerprint
    threshold: float
    network: Network
    fitted: np.ndarray  # as in Refiner


@dataclass(frozen=True)
class Refiner:
    """A network, with the word statistics of the model whose links it refines."""

    network: Network
    word_statistics: tuple[WordStatistics, ...]  # left, right
    # Hashes of the user's sentence pairs whose gold links the network has seen, and which can no longer test it.
    fitted: np.ndarray = field(default_factory=lambda: np.empty(0, np.uint64))
    encoder_fit: EncoderFit | None = None

    def fit_for(self, encoder: str) -> EncoderFit | None:
        """Return what has been fitted for the encoder with this fingerprint, if anything."""
        return self.encoder_fit if self.encoder_fit and self.encoder_fit.encoder == encoder else None


class RefinerInputs(NamedTuple):
    """A network as kernels take it, with the features of the words that a batch's ids refer to."""

    left: WordFeatures
    right: WordFeatures
    reach: Reach
    weights: NetworkWeights


@sequence
def refined(batch: PaddedBatch, inputs: RefinerInputs, model_grids: ModelGrids) -> np.ndarray:
    """Return each link's probability, float32 [L + 1, M + 1, lanes], which is 0 for a cell that is no candidate."""
    candidates = find_candidates(batch, model_grids.posteriors, inputs.reach)
    graph = build_graph(batch, inputs.left, inputs.right, model_grids, candidates)
    return _laid_out(batch, candidates.cells, run_network(graph, inputs.weights, np.bool_(False)).probabilities)


@subroutine
def _laid_out(batch: PaddedBatch, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
    grid = zero_cells(len(batch.left), len(batch.right), batch.lanes).grid
    for cell in range(len(cells)):
        grid[cells[cell, 0], cells[cell, 1], cells[cell, 2]] = values[cell]
    return grid
