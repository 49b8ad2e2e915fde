"""The Python interface: train or load a model, and align sentences with it."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pyarrow as pa

from sparkalign.corpus.pairs import Pairs, Sentences
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.choice import decoding_for
from sparkalign.decoding.decoder import Alignments, Decoder
from sparkalign.engine.resources import usable_cores
from sparkalign.engine.run import Run, Running
from sparkalign.errors import SparkalignError, log
from sparkalign.model import store
from sparkalign.model.parameters import Parameters
from sparkalign.model.settings import Decoding
from sparkalign.readers.raw import tokenize_raw
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import is_sentence, sentence_array, split_at_spaces
from sparkalign.readers.tokens import SIDES
from sparkalign.runtime.options import Arguments, Chosen, Options, refuse_unknown
from sparkalign.runtime.threads import in_growing_batches
from sparkalign.storage.locations import Location
from sparkalign.storage.manifests import write_table
from sparkalign.tools.overwrite_check import refuse_overwrites
from sparkalign.tools.projection.projector import Projector
from sparkalign.tools.projection.spans import Span
from sparkalign.tools.views import tables
from sparkalign.training.checkpoints import Checkpointing
from sparkalign.training.request import TRAINING_OPTIONS, Training, trained

Sentence: TypeAlias = str | Sequence[str]
Pair: TypeAlias = Sequence[Sentence]
Result = TypeVar("Result")
Path: TypeAlias = str | os.PathLike[str]

_PAIRS_A_FILE = 50_000
_TRAINING: tuple[type[Options], ...] = (Reading, Running, *TRAINING_OPTIONS)


@dataclass(frozen=True)
class Alignment:
    """A sentence pair's tokens, links and scores."""

    left: list[str]
    right: list[str]
    links: list[tuple[int, int]]
    probabilities: list[float]  # one for each link
    score: float | None  # higher is more likely a translation; None if a side is empty or too long
    left_offsets: list[tuple[int, int]] | None  # each token's characters, if the model tokenized the text
    right_offsets: list[tuple[int, int]] | None

    def project(
        self, spans: Iterable[Sequence[Any]], *, side: str = "left", texts: Sequence[str] | None = None
    ) -> list[Span | None]:
        """For each (start, end) or (start, end, label) on `side`, its span on the other side; None if it has no link.

        Positions count tokens, or characters if `texts` are the left and the right sentence.
        """
        return Projector((self.left, self.right), self.links, self.probabilities, side).spans(spans, texts)

    def project_labels(self, labels: Sequence[str], *, side: str = "left") -> list[str]:
        """From a label for each token of `side`, valid BIO labels for the other side's."""
        return Projector((self.left, self.right), self.links, self.probabilities, side).labels(labels)


class _Tokenized(NamedTuple):
    left: list[str]
    right: list[str]
    left_offsets: list[tuple[int, int]] | None
    right_offsets: list[tuple[int, int]] | None


class Aligner:
    """A trained model, as `train` and `load` return it. Nothing here needs Java.

    A sentence is a string or a list of tokens. `decoding` may set threshold, refine, symmetrize, rule and combine.
    """

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._decodings: dict[str, Decoding] = {}  # by the keywords that chose them, so that each warns once

    def __reduce__(self) -> tuple[Any, ...]:
        return Aligner, (self._parameters,)

    def __repr__(self) -> str:
        return f"<sparkalign.Aligner {self._parameters.settings.schedule}>"

    def save(self, path: Path, *, overwrite: bool = False) -> None:
        store.save(self._parameters, Location.of(path), overwrite)

    def align(self, left: Sentence, right: Sentence, **decoding: Any) -> list[tuple[int, int]]:
        """The links, as (left position, right position) from 0."""
        return self._decode_one(self._tokenized(left, right), decoding, scored=False).links.of_pair(0)

    def score(self, left: Sentence, right: Sentence, **decoding: Any) -> Alignment:
        """The same links, with their probabilities, the pair's score and its tokens."""
        pair = self._tokenized(left, right)
        return _alignments([pair], self._decode_one(pair, decoding, scored=True))[0]

    def align_many(
        self, pairs: Iterable[Pair], *, threads: int = 0, **decoding: Any
    ) -> Iterator[list[tuple[int, int]]]:
        """What `align` gives each pair, in order. It reads ahead, in batches, on `threads` threads; 0 is all cores."""
        decoder = Decoder(self._parameters, self._decoding(decoding))

        def aligned(batch: list[_Tokenized]) -> list[list[tuple[int, int]]]:
            return decoder.decode_tokens(self._numbered(batch)).links.as_lists()

        return self._in_batches(aligned, pairs, threads)

    def score_many(self, pairs: Iterable[Pair], *, threads: int = 0, **decoding: Any) -> Iterator[Alignment]:
        """What `score` gives each pair, in the same way."""
        decoder = Decoder(self._parameters, self._decoding(decoding), scored=True)
        return self._in_batches(
            lambda batch: _alignments(batch, decoder.decode_tokens(self._numbered(batch))), pairs, threads
        )

    def posteriors(self, left: Sentence, right: Sentence) -> tuple[np.ndarray, np.ndarray]:
        """Return the model's own forward and reverse link posteriors, for a pair of l left and m right tokens.

        Forward is [m, l + 1]: a row for each right token, over NULL and then the left tokens. Reverse is [l, m + 1].
        """
        pair, limit = self._tokenized(left, right), self._parameters.reading["max_length"]
        if not all(0 < len(tokens) <= limit for tokens in pair[:2]):
            raise SparkalignError(f"posteriors need from 1 to {limit:,} tokens on each side of the pair.")
        ((_, forward, reverse),) = Decoder(self._parameters, Decoding()).posteriors(self._numbered([pair]))
        return forward, reverse

    def history(self) -> pa.Table:
        """Return a row for each iteration of training, with its objectives, and its AER and F if there was gold."""
        return tables.history_table(self._parameters)

    def t_table(self) -> pa.Table:
        """Return a row for each word pair, with its translation probability in each direction. NULL is null."""
        return tables.t_table(self._parameters)

    def positional_table(self) -> pa.Table:
        """Return a row for each learned positional parameter: d(i|j), a jump, an offset or the tension."""
        return tables.positional_table(self._parameters)

    def _in_batches(
        self, function: Callable[[list[_Tokenized]], list[Result]], pairs: Iterable[Pair], threads: int
    ) -> Iterator[Result]:
        threads = Running(threads=threads).threads or usable_cores()
        if not isinstance(pairs, Iterable) or isinstance(pairs, str | Mapping):
            raise SparkalignError(f"pairs must be an iterable of (left, right), such as a zip, not {pairs!r:.60}.")
        tokenized = (self._tokenized(*pair) for pair in _checked(pairs, "the pairs"))
        return in_growing_batches(function, tokenized, threads)

    def _tokenized(self, left: Sentence, right: Sentence) -> _Tokenized:
        (left_tokens, left_offsets), (right_tokens, right_offsets) = self._tokens(left), self._tokens(right)
        return _Tokenized(left_tokens, right_tokens, left_offsets, right_offsets)

    def _is_usable(self, pair: _Tokenized) -> bool:
        if max(len(pair.left), len(pair.right)) > (limit := self._parameters.reading["max_length"]):
            log.warning(f"a pair has a side over {limit} tokens, the model's --max-length; it gets no links")
            return False
        return bool(pair.left and pair.right)

    def _numbered(self, batch: Sequence[_Tokenized]) -> Tokens:
        sides = {
            name: pa.array([pair[side] for pair in batch], pa.list_(pa.string())) for side, name in enumerate(SIDES)
        }
        return Tokens.of(pa.table(sides | {"usable": list(map(self._is_usable, batch))}))

    def _tokens(self, sentence: Sentence) -> tuple[list[str], list[tuple[int, int]] | None]:
        if not is_sentence(sentence):
            raise SparkalignError(f"a sentence is a string or a list of strings, not {sentence!r:.60}.")
        if not isinstance(sentence, str):
            return list(sentence or []), None
        if not self._parameters.reading["tokenize"]:
            return split_at_spaces(sentence), None
        found = tokenize_raw(sentence)
        return [token for token, _ in found], [span for _, span in found]

    def _decoding(self, keywords: Mapping[str, Any]) -> Decoding:
        if (key := repr(keywords)) not in self._decodings:
            refuse_unknown(keywords, Decoding.names())
            self._decodings[key] = decoding_for(self._parameters, Chosen.of(Decoding, keywords))
        return self._decodings[key]

    def _decode_one(self, pair: _Tokenized, keywords: Mapping[str, Any], scored: bool) -> Alignments:
        """Without Arrow, whose calls would outlast the work."""
        decoder, rows = (
            Decoder(self._parameters, self._decoding(keywords), scored),
            np.zeros(int(self._is_usable(pair)), np.int64),
        )
        tokens = (pair.left, pair.right) if len(rows) else ([], [])
        sides = (
            Sentences(np.arange(1, n + 1, dtype=np.int32), rows, np.full(len(rows), n, np.int32))
            for n in map(len, tokens)
        )
        return decoder.decode(Pairs(*sides), decoder.features(tokens), rows, 1)


def _alignments(batch: Sequence[_Tokenized], found: Alignments) -> list[Alignment]:
    probabilities, spans = found.probabilities.tolist(), itertools.pairwise(found.links.starts.tolist())
    return [
        Alignment(*pair[:2], links, probabilities[start:stop], None if math.isnan(score) else score, *pair[2:])
        for pair, links, (start, stop), score in zip(
            batch, found.links.as_lists(), spans, found.scores.tolist(), strict=True
        )
    ]


def load(path: Path) -> Aligner:
    """Open a saved model."""
    aligner = Aligner(store.load(Location.of(path)))
    aligner.align("a", "a")  # loads the kernels now, so that the first real call is as quick as the rest
    return aligner


def train(corpus: Any = None, model: str | None = None, **options: Any) -> Aligner:
    """Train on a path, a list of paths, a list of (left, right) pairs, or a Spark DataFrame.

    The options are the flags of `sparkalign train`, with _ for -. `init` and `start` also take an Aligner.
    """
    refuse_unknown(options, ["overwrite", *(name for kind in _TRAINING for name in kind.names())])
    init, start = (
        options.pop(name)._parameters if isinstance(options.get(name), Aligner) else None for name in ("init", "start")
    )
    is_path = isinstance(corpus, str | os.PathLike)
    if is_path or (isinstance(corpus, list) and corpus and all(isinstance(item, str | os.PathLike) for item in corpus)):
        options["input"], corpus = corpus, None
    arguments = Arguments(_TRAINING, {**options, "model": model})
    refuse_overwrites(arguments.inputs(), [arguments.of(Checkpointing).checkpoint])
    with Run(arguments.of(Running)) as run:
        if corpus is not None:
            folder = _written(corpus, run, arguments.of(Reading).columns)
            arguments = arguments.changed(input=folder.uri, columns=SIDES, input_format="parquet")
        training = Training.of(arguments, init, start)
        with trained(run, training, None, bool(options.get("overwrite"))) as (parameters, _):
            return Aligner(parameters)


def _written(corpus: Any, run: Run, columns: tuple[str, ...]) -> Location:
    """Pairs or a DataFrame as Parquet in the work folder, for the one reader to read."""
    folder = run.work / "pairs"
    if hasattr(corpus, "sparkSession"):
        from sparkalign.corpus.dataframes import write_pairs  # Spark is not imported until it is needed

        write_pairs(corpus, columns, folder)
    elif not isinstance(corpus, Iterable):
        raise SparkalignError(f"a corpus is a path, a list of pairs or a Spark DataFrame, not {type(corpus).__name__}.")
    else:
        for number, table in enumerate(_pair_tables(corpus)):
            write_table(folder / f"{number:06}.parquet", table)
    return folder


def _checked(pairs: Iterable[Any], name: str) -> Iterator[Pair]:
    for number, pair in enumerate(pairs, start=1):
        if not (isinstance(pair, list | tuple) and len(pair) == 2 and is_sentence(pair[0]) and is_sentence(pair[1])):
            raise SparkalignError(f"item {number} of {name} is not a pair of sentences: {pair!r:.60}.")
        yield pair


def _pair_tables(corpus: Iterable[Any]) -> Iterator[pa.Table]:
    pairs, any_pair = _checked(corpus, "the corpus"), False
    while chunk := list(itertools.islice(pairs, _PAIRS_A_FILE)):
        any_pair = True
        yield pa.table({name: sentence_array([pair[side] for pair in chunk]) for side, name in enumerate(SIDES)})
    if not any_pair:
        raise SparkalignError("the corpus is empty. It needs at least one sentence pair.")
