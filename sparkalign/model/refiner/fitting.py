"""Fit a network to gold links: cross-entropy under AdamW (Loshchilov and Hutter 2019)."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparkalign.links.gold import Gold
from sparkalign.links.links import RIGHT_BITS, Links
from sparkalign.model.refiner.candidates import Candidates
from sparkalign.model.refiner.gradients import add_gradients
from sparkalign.model.refiner.graph import Graph
from sparkalign.model.refiner.network import run_network
from sparkalign.model.refiner.refiner import Network

_POSSIBLE_TARGET = 0.5  # AER rewards a link that is only possible half as much as a sure one
_MOMENTUM, _SQUARES_MOMENTUM, _LEAST_ROOT = 0.9, 0.98, 1e-8
_WARM_UP = 0.05  # of the steps


class TrainingExample(NamedTuple):
    """A group's graph, with the right answers."""

    graph: Graph
    targets: np.ndarray  # float32 [candidates]
    weights: np.ndarray  # float32 [candidates]


class OptimizerSettings(NamedTuple):
    steps: int
    rate: float  # at its peak; it falls evenly to 0
    decay: float = 0.0  # of the weights, times the rate
    own_words: float = 1.0  # a factor on their rate, since each is met seldom


def training_example(
    graph: Graph, candidates: Candidates, gold: Gold, sentences: np.ndarray, possible_weight: float
) -> TrainingExample:
    """Lane k holds the gold's sentence sentences[k]."""
    i, j, lanes = candidates.places.astype(np.int64).T

    def among(links: Links) -> np.ndarray:
        own = links.take(sentences)
        return np.isin(lanes << 56 | (i - 1) << RIGHT_BITS | j - 1, own.rows << 56 | own.cells)

    sure = among(gold.sure)
    doubtful = among(gold.possible) & ~sure
    targets, weights = np.where(doubtful, _POSSIBLE_TARGET, sure), np.where(doubtful, possible_weight, 1)
    return TrainingExample(graph, targets.astype(np.float32), weights.astype(np.float32))


def fitted(start: Network, batches: Iterable[Sequence[TrainingExample]], pace: OptimizerSettings) -> Network:
    """Takes one batch for each step. Only exactly rounded operations are used, so every machine gets the same."""
    values = start.values.copy()
    gradient, mean, squares = np.zeros((3, len(values)), np.float32)
    weights, sums = start.shape.views(values), start.shape.views(gradient)
    factors = np.ones_like(values)
    start.shape.views(factors).own_words[:] = pace.own_words
    mean_bias = squares_bias = 1.0
    for step, batch in zip(range(pace.steps), batches, strict=False):
        gradient[:] = 0
        scale = np.float32(1 / max(sum(len(lesson.targets) for lesson in batch), 1))
        for graph, targets, importance in batch:
            found = run_network(graph, weights, True)
            add_gradients(sums, graph, weights, found, (found.probabilities - targets) * importance * scale)
        mean += (1 - _MOMENTUM) * (gradient - mean)
        squares += (1 - _SQUARES_MOMENTUM) * (gradient * gradient - squares)
        mean_bias, squares_bias = mean_bias * _MOMENTUM, squares_bias * _SQUARES_MOMENTUM
        rate = pace.rate * min((step + 1) / (_WARM_UP * pace.steps), 1 - step / pace.steps)
        values *= 1 - rate * pace.decay
        values -= rate / (1 - mean_bias) * factors * mean / (np.sqrt(squares / (1 - squares_bias)) + _LEAST_ROOT)
    return replace(start, values=values)
