"""Fit the six weights of the pair score's `complete`: python -m refit.score CORPORA. It needs no gold links.

Each corpus of the refiner trains the default model, less some held-out pairs. The weights are the logistic regression
that tells those pairs from spoiled copies. In half of these, one side has lost its beginning or its end. In the other
half it has lost all of its translation, since it is another pair's.
"""

import argparse
import random
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import sparkalign
from benchmarks.cleaning import held_out
from refit.sources import SOURCES
from sparkalign.decoding.decoder import Decoder
from sparkalign.decoding.score_kernels import ExpectedWords
from sparkalign.model.settings import Decoding

_PAIRS = 2000  # of each corpus, for the fit
_MOST_TRAINING_PAIRS = 100_000
_KEPT_SHARES = 0.25, 0.9  # of a side that is cut. With exact halves only, the two lengths alone would decide

Pair = tuple[list[str], list[str]]


def loss_features(model: sparkalign.Aligner, pair: Pair) -> np.ndarray:
    """Return what the weights multiply, for each side: float64 [2, 6]. docs/using-links.md has the formula."""
    scoring = Decoder(model._parameters, Decoding(), scored=True).features(pair).scoring
    assert scoring
    forward, reverse = (posteriors[:, 1:].astype(float) for posteriors in model.posteriors(*pair))
    sides = [_side(reverse, forward.T, scoring.expected[0]), _side(forward, reverse.T, scoring.expected[1])]
    lengths = np.log([length + 2 for _, length in sides])
    return np.array(
        [
            [evidence.sum() / np.sqrt(len(evidence)), evidence[0], evidence[-1], longer, 1 / len(evidence), 1]
            for (evidence, _), longer in zip(sides, lengths - lengths[::-1], strict=True)
        ]
    )


def _side(posteriors: np.ndarray, opposite: np.ndarray, expected: ExpectedWords) -> tuple[np.ndarray, float]:
    """Return each word's evidence for a loss, and the side's length L. Both grids are [its words, the other's]."""
    mass = (posteriors * opposite if expected.by_agreement else opposite).sum(axis=1)
    seen, linked = np.sqrt(np.minimum(mass, 1)), expected.linked[1:]
    evidence = seen * np.log(0.5) + (1 - seen) * np.log((1 - linked / 2) / (1 - linked))
    return evidence, -np.log(expected.base[1:]).sum() * expected.words_a_nat


def fitted_weights(features: np.ndarray, is_spoiled: np.ndarray) -> np.ndarray:
    """Return the weights [6] of least cross-entropy, for features [pairs, 2, 6]. The likelier side's odds count."""

    def loss(weights: np.ndarray) -> float:
        odds = (features @ weights).max(axis=1)
        return np.logaddexp(0, np.where(is_spoiled, -odds, odds)).mean()

    return minimize(loss, np.ones(features.shape[-1])).x


def _spoiled(pair: Pair, other: Pair, draws: random.Random) -> Pair:
    sides, side = list(pair), draws.randrange(2)
    kept = max(int(len(sides[side]) * draws.uniform(*_KEPT_SHARES)), 1)
    sides[side] = draws.choice([sides[side][:kept], sides[side][-kept:]]) if draws.random() < 0.5 else other[side]
    return sides[0], sides[1]


def _examples(text: Sequence[tuple[str, str]]) -> np.ndarray:
    """Return the features [pairs, 2, 2, 6] of held-out pairs, real and then spoiled."""
    draws = random.Random(0)
    lines = draws.sample(list(dict.fromkeys(text)), min(len(set(text)), _PAIRS + _MOST_TRAINING_PAIRS))
    model = sparkalign.train(lines[_PAIRS:])
    pairs = [(left.split(), right.split()) for left, right in lines[:_PAIRS]]
    pairs = [pair for pair in pairs if min(map(len, pair)) > 1]
    spoiled = (_spoiled(pair, pairs[at - 1], draws) for at, pair in enumerate(pairs))
    return np.array([[loss_features(model, pair) for pair in both] for both in zip(pairs, spoiled, strict=True)])


def main() -> None:
    """Print the weights, for LOSS_WEIGHTS in sparkalign/decoding/score_kernels.py."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", type=Path)
    corpora = parser.parse_args().corpora
    # What the cleaning benchmark tests on is left out.
    texts = (held_out(corpora / f"{source.corpus}.txt", 2000)[0] for source in SOURCES.values())
    features = np.concatenate([_examples(text) for text in texts])
    is_spoiled = np.tile([False, True], len(features))
    print(", ".join(f"{weight:.2f}" for weight in fitted_weights(features.reshape(-1, 2, 6), is_spoiled)))


if __name__ == "__main__":
    main()
