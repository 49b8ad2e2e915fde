"""One size of network, from random weights to those that ship."""

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from refit.sources import SOURCES
from refit.variants import Trained
from sparkalign.model.refiner.fitting import OptimizerSettings, TrainingExample, fitted
from sparkalign.model.refiner.graph import POSTERIORS
from sparkalign.model.refiner.network import Shape
from sparkalign.model.refiner.refiner import SIZES, Network

_PACES = {
    "large": OptimizerSettings(4000, 8e-3, 0.05),
    "medium": OptimizerSettings(5000, 8e-3, 0.05),
    "small": OptimizerSettings(8000, 8e-3, 0.05),
}
_GROUPS_A_STEP = 4
_LARGE_CORPUS, _LARGE_CORPUS_SHARE = 10_000, 3  # the lesser sizes are for large corpora, and learn more from them
_SHIFT = 0.2  # deviation of a random shift of each word feature in a lesson; it keeps a language from being recognized
_TOLD = 0.8  # share of the lessons in which the network is told the source, and so the annotators' conventions
# What it is told once it ships. The English Bible's annotators link articles and auxiliaries to their head words.
_CONVENTION = {"grc-en": 0.5, "hansards": 0.2}
_OWN_ROW = {name: row for row, name in enumerate(SOURCES, start=1)}  # of the weights for a user's own words


def fit(size: str, corpora: Mapping[str, Sequence[Trained]]) -> Network:
    shape, reach, _ = SIZES[size]
    start = Network(shape, reach, _random_weights(shape))
    network = fitted(start, _batches(start, corpora, favour_large=size != "large"), _PACES[size])
    values = network.values.copy()
    own_words = shape.views(values).own_words
    own_words[:] = sum(share * own_words[_OWN_ROW[name]] for name, share in _CONVENTION.items())
    return replace(network, values=values.astype(np.float16).astype(np.float32))


def _random_weights(shape: Shape) -> np.ndarray:
    """They begin by giving about the mean of the two posteriors."""
    values, normal = np.zeros(shape.size, np.float32), np.random.default_rng(0).normal
    weights = shape.views(values)
    for matrix in (weights.word_in, weights.cell_in):
        matrix[:] = normal(0, matrix.shape[-2] ** -0.5, matrix.shape)
    for matrix in (weights.to_cells, weights.word_mix, weights.cell_mix, weights.around_mix):
        matrix[:] = normal(0, 0.5 * matrix.shape[-2] ** -0.5, matrix.shape)
    weights.around[:] = normal(0, 0.4, weights.around.shape)
    weights.out[:] = normal(0, 0.1 * shape.channels**-0.5, shape.channels)
    weights.skip[0], weights.skip[list(POSTERIORS)] = -3, 3
    return values


def _batches(
    network: Network, corpora: Mapping[str, Sequence[Trained]], favour_large: bool
) -> Iterator[list[TrainingExample]]:
    pools, shares = [], []
    for name, variants in corpora.items():
        for trained in variants:
            is_favoured = favour_large and trained.variant.pairs >= _LARGE_CORPUS
            pools.append((name, trained.lessons(network)))
            shares.append(SOURCES[name].share * trained.variant.share * (_LARGE_CORPUS_SHARE if is_favoured else 1))
    chance, normal = random.Random(0), np.random.default_rng(1).normal

    def drawn(name: str, lessons: Sequence[TrainingExample]) -> TrainingExample:
        lesson = chance.choice(lessons)
        features, own_words = lesson.graph.word_features, lesson.graph.own_words
        shift = np.append(0, normal(0, _SHIFT, features.shape[1] - 1)).astype(np.float32)
        told = np.full_like(own_words, _OWN_ROW[name] * (chance.random() < _TOLD))
        graph = lesson.graph._replace(word_features=features + features[:, :1] * shift, own_words=told)
        return lesson._replace(graph=graph)

    while True:
        yield [drawn(*pool) for pool in chance.choices(pools, shares, k=_GROUPS_A_STEP)]
