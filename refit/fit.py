"""Fit one size of network, from random weights to those that ship."""

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from refit.sources import SOURCES
from refit.variants import AllCosines, TrainedVariant
from sparkalign.model.refiner.fitting import OptimizerSettings, TrainingExample, fitted
from sparkalign.model.refiner.graph import POSTERIORS
from sparkalign.model.refiner.network import Shape
from sparkalign.model.refiner.refiner import NETWORKS, Network

_OPTIMIZER_SETTINGS = {
    "large": OptimizerSettings(4000, 8e-3, 0.05),
    "medium": OptimizerSettings(5000, 8e-3, 0.05),
    "small": OptimizerSettings(8000, 8e-3, 0.05),
}
_EXAMPLES_A_STEP = 4
_ENSEMBLE = 2  # fits in a network that reads an encoder. They err differently, and cost little beside the encoder
_LARGE_CORPUS, _LARGE_CORPUS_SHARE = 10_000, 3  # the lesser sizes are for large corpora, and learn more from them
_SHIFT = 0.2  # deviation of a random shift of each word feature, which keeps a language from being recognized
_TOLD_SHARE = 0.8  # share of the examples in which the network is told the source, and so the annotators' conventions
# What it is told once it ships. The English Bible's annotators link articles and auxiliaries to their head words.
_CONVENTION = {"grc-en": 0.5, "hansards": 0.2}
_ENCODER_CONVENTION = {"grc-en": 1, "hansards": 0.3}
_SOURCE_ROW = {name: row for row, name in enumerate(SOURCES, start=1)}  # borrowed from the word embeddings


def fit(size: str, corpora: Mapping[str, Sequence[TrainedVariant]], cosines: AllCosines | None = None) -> Network:
    """Return the network of this size, fitted to each source's variants and rounded to float16, as it is stored.

    A network that reads an encoder needs its `cosines` for the gold's sentences.
    """
    shape, reach, _ = NETWORKS[size]
    members, settings = (_ENSEMBLE, _OPTIMIZER_SETTINGS["large"]) if cosines else (1, _OPTIMIZER_SETTINGS[size])
    member_shape = shape._replace(channels=shape.channels // members)
    starts = [Network(member_shape, reach, _random_weights(member_shape, seed)) for seed in range(members)]
    mini_batches = _mini_batches(starts[0], corpora, size in ("medium", "small"), cosines)
    network = ensemble([fitted(start, mini_batches, settings) for start in starts])
    values = network.values.copy()
    embeddings = shape.views(values).frequent_words
    convention = _ENCODER_CONVENTION if cosines else _CONVENTION
    embeddings[:] = sum(share * embeddings[_SOURCE_ROW[name]] for name, share in convention.items())
    return replace(network, values=values.astype(np.float16).astype(np.float32))


def ensemble(members: Sequence[Network]) -> Network:
    """Return one network whose logit is the mean of the members'. Each keeps to channels of its own."""
    first = members[0]
    channels, blocks, _ = first.shape
    shape = first.shape._replace(channels=channels * len(members))
    values = np.zeros(shape.size, np.float32)
    joined = shape.views(values)
    for number, member in enumerate(members):
        own, weights = slice(number * channels, (number + 1) * channels), member.weights
        for name in ("word_in", "frequent_words", "cell_in", "word_bias", "around", "cell_bias"):
            getattr(joined, name)[..., own] = getattr(weights, name)
        for name in ("to_cells", "cell_mix", "around_mix"):
            getattr(joined, name)[..., own, own] = getattr(weights, name)
        by_neighbour = joined.word_mix.reshape(blocks, 3, shape.channels, shape.channels)
        by_neighbour[..., own, own] = weights.word_mix.reshape(blocks, 3, channels, channels)
        joined.out[own] = weights.out / len(members)
        joined.skip[:] += weights.skip / len(members)
    return Network(shape, first.reach, values)


def _random_weights(shape: Shape, seed: int) -> np.ndarray:
    """Return starting weights, under which the network gives about the mean of the two posteriors."""
    values, normal = np.zeros(shape.size, np.float32), np.random.default_rng(seed).normal
    weights = shape.views(values)
    for matrix in (weights.word_in, weights.cell_in):
        matrix[:] = normal(0, matrix.shape[-2] ** -0.5, matrix.shape)
    for matrix in (weights.to_cells, weights.word_mix, weights.cell_mix, weights.around_mix):
        matrix[:] = normal(0, 0.5 * matrix.shape[-2] ** -0.5, matrix.shape)
    weights.around[:] = normal(0, 0.4, weights.around.shape)
    weights.out[:] = normal(0, 0.1 * shape.channels**-0.5, shape.channels)
    weights.skip[0], weights.skip[list(POSTERIORS)] = -3, 3
    return values


def _mini_batches(
    network: Network,
    corpora: Mapping[str, Sequence[TrainedVariant]],
    favour_large: bool,
    cosines: AllCosines | None,
) -> Iterator[list[TrainingExample]]:
    """Yield mini-batches without end, drawing training examples by their source's and their variant's share."""
    pools, shares = [], []
    for name, variants in corpora.items():
        for trained in variants:
            is_favoured = favour_large and trained.variant.pairs >= _LARGE_CORPUS
            pools.append((name, trained.training_examples(network, cosines)))
            shares.append(SOURCES[name].share * trained.variant.share * (_LARGE_CORPUS_SHARE if is_favoured else 1))
    rng, normal = random.Random(0), np.random.default_rng(1).normal

    def drawn(name: str, examples: Sequence[TrainingExample]) -> TrainingExample:
        example = rng.choice(examples)
        features, frequent_words = example.graph.word_features, example.graph.frequent_words
        shift = np.append(0, normal(0, _SHIFT, features.shape[1] - 1)).astype(np.float32)
        source_ids = np.full_like(frequent_words, _SOURCE_ROW[name] if rng.random() < _TOLD_SHARE else 0)
        graph = example.graph._replace(word_features=features + features[:, :1] * shift, frequent_words=source_ids)
        return example._replace(graph=graph)

    while True:
        yield [drawn(*pool) for pool in rng.choices(pools, shares, k=_EXAMPLES_A_STEP)]
