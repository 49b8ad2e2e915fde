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
    """A batch's graph, with the probability that each candidate should get."""

    graph: Graph
    targets: np.ndarray  # float32 [candidates]
    weights: np.ndarray  # float32 [candidates]: in the loss


class OptimizerSettings(NamedTuple):
    """The length of a fit and the settings of AdamW."""

    steps: int
    rate: float  # the peak learning rate, which falls linearly to 0
    decay: float = 0.0  # the weight decay, which is multiplied by the rate
    frequent_words: float = 1.0  # a factor on the rate of the frequent words' embeddings, since each is met seldom


def training_example(
    graph: Graph, candidates: Candidates, gold: Gold, sentences: np.ndarray, possible_weight: float
) -> TrainingExample:
    """Return a graph with its targets from the gold. Lane k holds the gold's sentence sentences[k].

    A link that is only possible counts `possible_weight` times as much in the loss as any other candidate.
    """
    i, j, lanes = candidates.cells.astype(np.int64).T

    def among(links: Links) -> np.ndarray:
        lane_links = links.take(sentences)
        return np.isin(lanes << 56 | (i - 1) << RIGHT_BITS | j - 1, lane_links.rows << 56 | lane_links.cells)

    sure = among(gold.sure)
    only_possible = among(gold.possible) & ~sure
    targets, weights = np.where(only_possible, _POSSIBLE_TARGET, sure), np.where(only_possible, possible_weight, 1)
    return TrainingExample(graph, targets.astype(np.float32), weights.astype(np.float32))


def fitted(start: Network, mini_batches: Iterable[Sequence[TrainingExample]], settings: OptimizerSettings) -> Network:
    """Return the network after AdamW has taken a step on each of the first `settings.steps` mini-batches.

    Only exactly rounded operations are used, so every machine gets the same weights.
    """
    values = start.values.copy()
    gradient, mean, squares = np.zeros((3, len(values)), np.float32)
    weights, sums = start.shape.views(values), start.shape.views(gradient)
    factors = np.ones_like(values)
    start.shape.views(factors).frequent_words[:] = settings.frequent_words
    mean_bias = squares_bias = 1.0
    for step, mini_batch in zip(range(settings.steps), mini_batches, strict=False):
        gradient[:] = 0
        scale = np.float32(1 / max(sum(len(example.targets) for example in mini_batch), 1))
        for graph, targets, importance in mini_batch:
            activations = run_network(graph, weights, True)
            add_gradients(sums, graph, weights, activations, (activations.probabilities - targets) * importance * scale)
        mean += (1 - _MOMENTUM) * (gradient - mean)
        squares += (1 - _SQUARES_MOMENTUM) * (gradient * gradient - squares)
        mean_bias, squares_bias = mean_bias * _MOMENTUM, squares_bias * _SQUARES_MOMENTUM
        rate = settings.rate * min((step + 1) / (_WARM_UP * settings.steps), 1 - step / settings.steps)
        values *= 1 - rate * settings.decay
        values -= rate / (1 - mean_bias) * factors * mean / (np.sqrt(squares / (1 - squares_bias)) + _LEAST_ROOT)
    return replace(start, values=values)
