"""Compare the pieces of a sentence pair's two sides, as an encoder sees them."""

import contextlib
import functools
import math
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sparkalign.decoding.encoder.files import EncoderFiles, explained, fetch
from sparkalign.decoding.encoder.layers import Layers
from sparkalign.decoding.encoder.pieces import Pieces, WordTokenizer
from sparkalign.errors import log
from sparkalign.runtime.tasks import even_shares

TextPair: TypeAlias = tuple[tuple[str, ...], ...]  # the left words and the right ones, as they are written

# The encoders for which a network ships, by the name of that network.
SUPPORTED = {
    "minilm": "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2",
    "mbert": "google-bert/bert-base-multilingual-cased",
}
_NETWORKS = {"acb1339edc287c29": "minilm", "3cc971399dae1355": "mbert"}  # by the encoder's fingerprint
_CALL_PIECES = 768  # with padding
_PADDING = 8  # a sentence is padded to the next multiple, so that its batch cannot change how its sums are rounded
_loading = threading.Lock()


class Cosines(NamedTuple):
    """How alike each left piece of a pair is to each right one."""

    values: np.ndarray  # float32 [layers, left pieces, right pieces]. A word without pieces has one of zeros
    left_counts: np.ndarray  # as Pieces.counts
    right_counts: np.ndarray


class Fallbacks(NamedTuple):
    """What the encoder could not read, and so is left to the model's own probabilities."""

    pairs: int = 0  # with a side past its length limit
    words: int = 0  # in the other pairs

    def warn(self) -> None:
        """Tell the user, if there were any."""
        if any(self):
            log.warning(
                f"the model's own probabilities stand in for the encoder in pairs that are too long for it "
                f"({self.pairs:,}), and for words that it cannot spell ({self.words:,})."
            )


class Encoder:
    """An encoder, which each process loads at its first use."""

    def __init__(self, files: EncoderFiles) -> None:
        self.files = files
        self._remembered: dict[TextPair, Cosines | None] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Encoder, (self.files,)

    @property
    def network_name(self) -> str:
        """Return which shipped network reads it. Most other encoders are plain language models, as BERT is."""
        return _NETWORKS.get(self.files.fingerprint, "mbert")

    @contextlib.contextmanager
    def remembering(self) -> Iterator[None]:
        """Run the encoder only once for each pair within the block, for a caller that comes back to a few."""
        self._remembered = {}
        try:
            yield
        finally:
            self._remembered = None

    def cosines(self, pairs: Sequence[TextPair]) -> list[Cosines | None]:
        """Return each pair's cosines, or None if a side is too long."""
        known = {} if self._remembered is None else self._remembered
        new = {pair: self._pieces(pair) for pair in pairs if pair not in known}
        vectors = iter(self._vectors([side for sides in new.values() for side in sides]))
        for pair, sides in new.items():
            known[pair] = None
            if sides:
                left, right = next(vectors), next(vectors)
                known[pair] = Cosines(left @ right.transpose(0, 2, 1), sides[0].counts, sides[1].counts)
        return [known[pair] for pair in pairs]

    def fallbacks(self, pairs: Iterable[TextPair]) -> Fallbacks:
        """Count what `cosines` cannot compare in these pairs."""
        too_long = words = 0
        for sides in map(self._pieces, pairs):
            too_long += not sides
            words += sum(int(np.count_nonzero(side.counts == 0)) for side in sides)
        return Fallbacks(too_long, words)

    def _pieces(self, pair: TextPair) -> tuple[Pieces, ...]:
        """Return the pieces of both sides, or nothing if one is too long."""
        sides = tuple(map(self._tokenizer.pieces, pair))
        return sides if all(0 < len(side.ids) <= self.files.longest for side in sides) else ()

    def _vectors(self, sentences: Sequence[Pieces]) -> list[np.ndarray]:
        """Return unit vectors for each sentence's pieces, float32 [layers, pieces, width], as in Cosines."""
        with _loading:
            layers = self._layers
        vectors, by_length = dict[int, np.ndarray](), defaultdict(list)
        for number, sentence in enumerate(sentences):
            by_length[min((len(sentence.ids) // _PADDING + 1) * _PADDING, self.files.longest)].append(number)
        for length, numbers in by_length.items():
            for group in even_shares(numbers, math.ceil(len(numbers) * length / _CALL_PIECES)):
                states = layers.states([sentences[number].ids for number in group], length)
                for number, own in zip(group, states, strict=True):
                    vectors[number] = _unit_vectors(own, sentences[number])
        return [vectors[number] for number in range(len(sentences))]

    @functools.cached_property
    def _tokenizer(self) -> WordTokenizer:
        return WordTokenizer(self.files)

    @functools.cached_property
    def _layers(self) -> Layers:
        return Layers(self.files)


def _unit_vectors(states: np.ndarray, pieces: Pieces) -> np.ndarray:
    """Take the sentence's mean from states [layers, padded length, width], since all its pieces share that."""
    states = states[:, : len(pieces.ids)]
    vectors = states[:, pieces.positions] - states.mean(axis=1, keepdims=True)
    vectors /= np.maximum(np.linalg.norm(vectors, axis=2, keepdims=True), 1e-9)
    return np.insert(vectors, np.cumsum(pieces.counts)[pieces.counts == 0], 0, axis=1)


@functools.lru_cache(2)
def encoder_named(name: str) -> Encoder:
    """Return the encoder with this name or folder, once it has been seen to run."""
    log.info(f"loading the encoder {name}")
    encoder = Encoder(fetch(name))
    with explained(name):
        encoder.cosines([(("a", "house"), ("une", "grande", "maison"))])
    if encoder.files.fingerprint not in _NETWORKS:
        log.warning(
            f"the refiner has not learned from {name}, so its probabilities may be off. If it does not know both "
            "languages, links get worse. Check them against gold links, or use --fit-gold."
        )
    return encoder
