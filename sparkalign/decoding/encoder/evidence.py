"""Turn an encoder's cosines into the refiner's input. A stored fit depends on the meaning of every feature here."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.decoding.encoder.encoder import Cosines
from sparkalign.model.alignment.model import View
from sparkalign.model.lexicon.grids import Grids
from sparkalign.model.parameters import Parameters
from sparkalign.model.refiner.graph import ModelGrids
from sparkalign.model.refiner.network import run_network
from sparkalign.model.refiner.refiner import ENCODER_FEATURES, EncoderGrids, Network
from sparkalign.model.refiner.word_features import WordFeatures

_SHARPNESS = 20  # a factor on the cosines, in a softmax
_GUIDANCE, _NULL_COSINE = 20, 0.3  # t is multiplied by exp(_GUIDANCE × cosine), and NULL's as if it had this one
_COSINE, _SOFTMAX, _POSTERIOR = 0, 1, -2  # among the features


class Evidence(NamedTuple):
    """What the model and the encoder together know of a batch."""

    model_grids: ModelGrids  # with the posteriors that the encoder has guided
    encoder_grids: EncoderGrids
    is_read: np.ndarray  # bool [L + 1, M + 1, lanes]: the encoder could read both words

    def probabilities(self, network: Network, batch: PaddedBatch, words: tuple[WordFeatures, ...]) -> np.ndarray:
        """Return each link's probability, float32 [L + 1, M + 1, lanes], which is 0 for a cell that is no candidate."""
        graph, candidates = network.graph(batch, words, self.model_grids, self.encoder_grids)
        grid = np.zeros(self.is_read.shape, np.float32)
        grid[*candidates.cells.T] = run_network(graph, network.weights, False).probabilities
        return grid


def joined_evidence(
    parameters: Parameters, views: Sequence[View], own: ModelGrids, cosines: Sequence[Cosines | None]
) -> Evidence:
    """Return a batch's evidence, given the model's `own` and each lane's cosines."""
    features = Grids(*(np.zeros((ENCODER_FEATURES, *grid.shape), np.float32) for grid in own.posteriors))
    is_read = np.zeros(own.posteriors.reverse.shape, bool)
    for lane, pair in enumerate(cosines):
        if pair:
            values, left, right = pair
            rows, columns = slice(1, len(left) + 1), slice(1, len(right) + 1)
            features.reverse[:_POSTERIOR, rows, columns, lane] = _word_features(values, left, right)
            features.forward[:_POSTERIOR, columns, rows, lane] = _word_features(values.transpose(0, 2, 1), right, left)
            is_read[rows, columns, lane] = np.outer(left, right) > 0
    guided, likely = [], []
    for view, positional, grids, posteriors in zip(views, parameters.positional, features, own.posteriors, strict=True):
        grids[_POSTERIOR], grids[_POSTERIOR + 1] = posteriors, 0.2 * np.log(np.maximum(posteriors, 1e-5))
        factors = np.exp(_GUIDANCE * (grids[_COSINE] - _NULL_COSINE))
        factors[:, 0] = 1
        guided.append(parameters.model.expect(view._replace(t=view.t * factors), positional, None)[0])
        likely.append(np.maximum(np.maximum(guided[-1], posteriors), 0.2 * grids[_SOFTMAX]))
    return Evidence(ModelGrids(own.t, Grids(*guided)), EncoderGrids(features, Grids(*likely)), is_read)


def _word_features(cosines: np.ndarray, generated: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Return one direction's features [.., generated words, given words], from cosines [layers, pieces, pieces].

    `generated` and `given` are each word's count of pieces.
    """
    cosines = np.stack([cosines[0], cosines[-1], cosines.mean(axis=0)])  # the layers' mean is the best single guide
    generated, given = np.maximum(generated, 1), np.maximum(given, 1)
    rows, columns = np.cumsum(generated) - generated, np.cumsum(given) - given

    def pooled(values: np.ndarray, over_generated: np.ufunc, over_given: np.ufunc) -> np.ndarray:
        return over_generated.reduceat(over_given.reduceat(values, columns, axis=2), rows, axis=1)

    softmax = np.exp(_SHARPNESS * cosines)
    softmax /= softmax.sum(axis=2, keepdims=True)
    best, most = pooled(cosines, np.maximum, np.maximum), pooled(softmax, np.maximum, np.add)
    mean = pooled(cosines[-1:], np.add, np.maximum)[0] / generated[:, None]
    share = pooled(softmax[-1:], np.add, np.add)[0] / generated[:, None]
    behind = 2 * (best - best.max(axis=2, keepdims=True))
    pieces = np.broadcast_to(1 / generated[:, None], mean.shape)
    return np.stack([best[-1], most[-1], *behind, *np.sqrt(most[:-1]), mean, np.sqrt(share), pieces])
