"""The Python interface: train or load a model, and align sentences with it."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias, TypedDict, TypeVar, Unpack

import numpy as np
import pyarrow as pa

from sparkalign.corpus.pairs import Pairs, Sentences
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.choice import decoding_for
from sparkalign.decoding.decoder import Alignments, Decoder
from sparkalign.engine.resources import usable_cores
from sparkalign.engine.run import Run, Running
from sparkalign.engine.spark.connect import is_connect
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
from sparkalign.tools.projection.spans import Projector, Span
from sparkalign.tools.views import tables
from sparkalign.training.checkpoints import Checkpointing
from sparkalign.training.request import TRAINING_OPTIONS, Training, subject_of, trained

Sentence: TypeAlias = str | Sequence[str]
Pair: TypeAlias = Sequence[Sentence]
Side: TypeAlias = Literal["left", "right"]
Result = TypeVar("Result")
Path: TypeAlias = str | os.PathLike[str]
ModelName: TypeAlias = Literal[
    "ibm1", "ibm2", "ibm2-offset", "strict-ibm1", "fast-align", "hmm", "ibm2-hmm", "convex-hmm",
    "i2cr", "i2cr1", "i2cr2", "i2cr3", "i2cr4",
]  # fmt: skip

_PAIRS_A_FILE = 50_000
_TRAINING: tuple[type[Options], ...] = (Reading, Running, *TRAINING_OPTIONS)


class DecodingKeywords(TypedDict, total=False):
    """The keywords that say how a model's probabilities become links. Each defaults to the model's own choice."""

    symmetrize: Literal[
        "forward", "reverse", "intersect", "union", "grow-diag", "grow-diag-final", "grow-diag-final-and", "posterior"
    ]
    """How the two directions' links are combined. posterior keeps those whose probability reaches `threshold`."""
    rule: Literal["natural", "t", "td", "viterbi", "posterior", "hmm", "joint"]
    """How one direction picks its links."""
    threshold: float
    """The least probability of a link, from 0 to 1."""
    combine: Literal["product", "mean"]
    """How a link's two posteriors make one probability."""
    refine: bool
    """Let the refiner, a small network, give the links their probabilities."""
    encoder: Path | None
    """A Hugging Face encoder, by name or folder, for the refiner to read too. Better, and far slower."""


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
        self, spans: Iterable[Sequence[Any]], *, side: Side = "left", texts: Sequence[str] | None = None
    ) -> list[Span | None]:
        """Return the span on the other side for each span on `side`, or None for a span without links.

        A span is (start, end) or (start, end, label). Positions count tokens, or characters if `texts` are the left and
        the right sentence.
        """
        return Projector((self.left, self.right), self.links, self.probabilities, side).spans(spans, texts)

    def project_labels(self, labels: Sequence[str], *, side: Side = "left") -> list[str]:
        """Return valid BIO labels for the other side's tokens, given a label for each token of `side`."""
        return Projector((self.left, self.right), self.links, self.probabilities, side).labels(labels)


class _Tokenized(NamedTuple):
    left: list[str]
    right: list[str]
    left_offsets: list[tuple[int, int]] | None
    right_offsets: list[tuple[int, int]] | None


class Aligner:
    """A trained model, as `train` and `load` return it. Nothing here needs Java.

    A sentence is a string or a list of tokens. The methods that align take the keywords `threshold`, `refine`,
    `encoder`, `symmetrize`, `rule` and `combine`, which `DecodingKeywords` describes.
    """

    def __init__(self, parameters: Parameters, encoder: str | None = None) -> None:
        self._parameters, self._encoder = parameters, encoder  # the one that `train` was given
        self._decodings: dict[str, Decoding] = {}  # by the keywords that chose them, so that each warns once

    def __reduce__(self) -> tuple[Any, ...]:
        return Aligner, (self._parameters, self._encoder)

    def __repr__(self) -> str:
        return f"<sparkalign.Aligner {self._parameters.settings.schedule}>"

    def save(self, path: Path, *, overwrite: bool = False) -> None:
        """Write the model to a folder, by path or URI. A model that is there is replaced only with `overwrite`."""
        store.save(self._parameters, Location.of(path), overwrite)
        if self._encoder:
            log.warning("a saved model has no encoder. After `load`, pass encoder= to the methods that align.")

    def align(self, left: Sentence, right: Sentence, **decoding: Unpack[DecodingKeywords]) -> list[tuple[int, int]]:
        """Return a sentence pair's links, each as (left position, right position), counted from 0."""
        return self._decode_one(self._tokenized(left, right), decoding, scored=False).links.of_pair(0)

    def score(self, left: Sentence, right: Sentence, **decoding: Unpack[DecodingKeywords]) -> Alignment:
        """Return a sentence pair's links with their probabilities, the pair's score and its tokens."""
        pair = self._tokenized(left, right)
        return _alignments([pair], self._decode_one(pair, decoding, scored=True))[0]

    def align_many(
        self, pairs: Iterable[Pair], *, threads: int = 0, **decoding: Unpack[DecodingKeywords]
    ) -> Iterator[list[tuple[int, int]]]:
        """Yield what `align` returns for each (left, right) pair, in order.

        It reads ahead in batches, and works on `threads` threads. 0 is one for each core.
        """
        decoder = Decoder(self._parameters, self._decoding(decoding))

        def aligned(batch: list[_Tokenized]) -> list[list[tuple[int, int]]]:
            return decoder.decode_and_warn(self._numbered(batch)).links.as_lists()

        return self._in_batches(aligned, pairs, threads)

    def score_many(
        self, pairs: Iterable[Pair], *, threads: int = 0, **decoding: Unpack[DecodingKeywords]
    ) -> Iterator[Alignment]:
        """Yield what `score` returns for each (left, right) pair, in order. It reads ahead as `align_many` does."""
        decoder = Decoder(self._parameters, self._decoding(decoding), scored=True)
        return self._in_batches(
            lambda batch: _alignments(batch, decoder.decode_and_warn(self._numbered(batch))), pairs, threads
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
        tokens = tokenize_raw(sentence)
        return [token for token, _ in tokens], [span for _, span in tokens]

    def _decoding(self, keywords: Mapping[str, Any]) -> Decoding:
        if (key := repr(keywords)) not in self._decodings:
            refuse_unknown(keywords, Decoding.names())
            self._decodings[key] = decoding_for(
                self._parameters, Chosen.of(Decoding, {"encoder": self._encoder, **keywords})
            )
        return self._decodings[key]

    def _decode_one(self, pair: _Tokenized, keywords: Mapping[str, Any], scored: bool) -> Alignments:
        """Decode one pair without Arrow, whose calls would take longer than the work."""
        decoder = Decoder(self._parameters, self._decoding(keywords), scored)
        if decoder.encoder:
            return decoder.decode_and_warn(self._numbered([pair]))
        is_usable = self._is_usable(pair)
        rows = np.zeros(1 if is_usable else 0, np.int64)
        tokens = (pair.left, pair.right) if is_usable else ([], [])
        sides = (
            Sentences(np.arange(1, n + 1, dtype=np.int32), rows, np.full(len(rows), n, np.int32))
            for n in map(len, tokens)
        )
        return decoder.decode(Pairs(*sides), decoder.features(tokens), rows, 1)


def _alignments(batch: Sequence[_Tokenized], decoded: Alignments) -> list[Alignment]:
    probabilities, spans = decoded.probabilities.tolist(), itertools.pairwise(decoded.links.starts.tolist())
    return [
        Alignment(*pair[:2], links, probabilities[start:stop], None if math.isnan(score) else score, *pair[2:])
        for pair, links, (start, stop), score in zip(
            batch, decoded.links.as_lists(), spans, decoded.scores.tolist(), strict=True
        )
    ]


def load(path: Path) -> Aligner:
    """Open the model that `Aligner.save` or a command wrote to a folder, by path or URI."""
    aligner = Aligner(store.load(Location.of(path)))
    aligner.align("a", "a")  # loads the kernels now, so that the first real call is as quick as the rest
    return aligner


class TrainingKeywords(DecodingKeywords, total=False):
    """The keywords of `train`, which are the flags of `sparkalign train` with _ for -.

    `sparkalign train --help-all` gives their defaults. The decoding keywords become the model's own defaults.
    """

    # What to read
    input: Path | Sequence[Path]
    """The corpus's files, folders or globs, in place of `corpus`."""
    where: Sequence[str]
    """The Hive partitions to read, each as KEY=VALUE."""
    source: Path | Sequence[Path]
    """Files of left sentences, each with a file of `target`."""
    target: Path | Sequence[Path]
    """Files of right sentences, each with a file of `source`."""
    extensions: Sequence[str]
    """The two endings of the file pairs in a folder or zip, such as ("e", "f")."""
    columns: Sequence[str | int]
    """The two columns or languages, by name or counted from 1, such as ("en", "fr")."""
    input_format: Literal[
        "auto",
        "bars",
        "tsv",
        "plain-tsv",
        "quoted-tsv",
        "csv",
        "jsonl",
        "json",
        "parquet",
        "tmx",
        "xliff",
        "po",
        "xlsx",
    ]
    """The files' format, which is detected by default. bars is 'left ||| right'."""
    encoding: str
    """The files' encoding, such as utf-8 or cp1251, which is detected by default."""
    tokenize: bool
    """Take the text as raw, and split off its punctuation."""
    max_length: int
    """The most tokens on a side. A longer pair gets no links."""
    skip_bad_lines: bool
    """Give a malformed line no links and go on, instead of raising."""

    # Where to run
    engine: Literal["auto", "spark", "inline"]
    """Where the work runs. auto is Spark if it has a master, and else inline, on threads."""
    threads: int
    """The inline engine's threads. 0 is one for each core."""
    master: str | None
    """Spark's master URL. It is local[*] if Spark is used without one."""
    conf: Sequence[str]
    """Spark properties, each as KEY=VALUE."""
    partitions: int
    """How many parts the text is cut into. 0 makes them about 8 MB each."""
    work_dir: Path | None
    """A folder for the temporary corpus, which all executors must see."""
    cache_size: float
    """The GB of disk for each executor's cache."""
    memory: float | None
    """The GB of memory to plan for. By default it is what there is."""
    verbose: bool
    """Show Spark's log."""

    # What to train
    iterations: int | None
    """The iterations of the last stage."""
    init: Path | Aligner | None
    """A model to add this text to. It keeps its counts."""
    start: Literal["uniform", "random"] | Path | Aligner
    """The first parameters: uniform, random, or another model's, without its counts."""
    dictionary: Path | None
    """A file of word pairs that are known to translate, with optional weights."""
    schedule: str
    """Stages to chain, such as "ibm1:5,hmm:5", in place of `model`."""
    agreement: bool
    """Train the two directions jointly."""
    keep_case: bool
    """Do not lowercase words for look-up."""
    seed: int
    """The seed of start="random", and of the shuffling in gradient training."""
    tolerance: float
    """End a stage when its objective rises by less than this share. 0 never ends one early."""

    # Ingredients of the recommended recipe
    deduplicate: bool
    """Learn from a repeated pair once, and not from untranslated ones."""
    prefix_lengths: Sequence[int]
    """Back t off to word prefixes of these lengths. A single 0 means none."""
    wide_letters: bool
    """In a prefix, count a Han or Hangul character as three letters."""
    spelling: float
    """The weight of the prior for similarly spelled words."""
    smoothing: float
    """The counts that each row of t gives to its back-off."""
    leave_one_out: float
    """The occurrences that each word pair gives up, from 0 to 1."""
    warm_up: int | None
    """How many first iterations run without agreement. By default, those of a seeding ibm1 stage."""
    null_remainder: bool
    """Under agreement, count what the two directions dispute for NULL."""
    jump_words: int
    """How many of the most frequent words learn their own HMM jumps."""
    jump_prior: float
    """The counts of a prior for HMM jumps to the next word."""
    prune: float
    """Skip links below this share of their pair's best link."""
    sample: int
    """Train all stages but the last on about this many pairs. 0 is all."""
    max_pairs: int
    """Keep at most this many pairs of words and of prefixes. 0 is no bound."""

    # Position models
    null_probability: float | None
    """A constant p0, in place of 1/(l+1) or of fast-align's 0.08."""
    buckets: int
    """The number of jump or offset buckets, which must be odd."""
    diagonal_lambda: float
    """The sharpness of strict-ibm1's diagonal."""
    pair_lambda: float
    """The diagonal λ of ibm2-hmm and convex-hmm."""
    pair_theta: float | None
    """The transition θ of ibm2-hmm and convex-hmm. By default it is 40 and 16."""
    tension: float
    """The tension that fast-align starts from."""
    bayes_alpha: float
    """The α of fast-align's variational Bayes. 0 is plain EM."""

    # Convex models
    beta: float
    """β, the weight of t in the mean of t and d."""
    d_exponent: float | None
    """The exponent of d in i2cr3 and i2cr4. Under 1-β they are strictly concave."""
    power: float
    """The p of i2cr's power mean. -inf gives the minimum."""
    model1_term: bool
    """Give i2cr the Model 1 term."""
    strict_alpha: Literal["1", "d"]
    """The α of strict-ibm1."""
    strict_beta: Literal["1", "1-d", "1-dice"]
    """The β of strict-ibm1."""

    # Exponentiated gradient (i2cr1, i2cr2, i2cr)
    step_size: float
    """γ, the size of a gradient step."""
    batch_size: int
    """The sentence pairs in a mini-batch."""
    eg_mode: Literal["mix", "sync"]
    """mix runs a job for each pass, and sync a job for each mini-batch."""
    shards: int
    """K, the number of shards that mix averages. 1 is the paper's algorithm."""
    log_offset: float
    """λ in log'(z) = log(z + λ)."""

    # Gold links and the refiner
    gold: Path | None
    """Gold links to score each iteration against: Pharaoh lines, or NAACL 2003's .wa."""
    gold_base: int
    """The number of the first position in Pharaoh gold, 0 or 1."""
    gold_swap: bool
    """The gold has the right position first."""
    gold_start: int | None
    """The line of the corpus that the gold's first sentence belongs to."""
    tune_threshold: bool
    """Take `gold` as development data, and store the threshold that is best on it."""
    refiner_size: Literal["large", "medium", "small"] | None
    """The refiner's size. By default, a larger corpus gets a smaller refiner."""
    fit_gold: bool
    """Fit the refiner to `gold`, and so to its way of linking."""

    # Checkpoints
    checkpoint: Path | None
    """The folder for checkpoints. Without one, none is written."""
    checkpoint_every: int | None
    """The iterations between checkpoints. 0 writes none, and by default they take at most a tenth of the time."""
    resume: bool
    """Continue from the last checkpoint."""
    overwrite: bool
    """Replace the checkpoints of an unfinished run."""


class _DataFrame(Protocol):
    """A Spark DataFrame, described without importing Spark."""

    @property
    def sparkSession(self) -> Any: ...


def train(
    corpus: Path | Iterable[Path | Pair] | _DataFrame | None = None,
    model: ModelName | None = None,
    **options: Unpack[TrainingKeywords],
) -> Aligner:
    """Train a model on parallel text, and return it.

    Args:
        corpus: A path, a list of paths, (left, right) pairs, or a Spark DataFrame. Leave it out if `source` and
            `target` name a file of each side.
        model: A model as it was published. By default, the recommended recipe is trained.
        **options: The flags of `sparkalign train`, with _ for -. `TrainingKeywords` describes each.

    Raises:
        SparkalignError: A keyword is unknown, a value is out of range, or the text cannot be read.
    """
    refuse_unknown(options, ["overwrite", *(name for options_class in _TRAINING for name in options_class.names())])
    values: dict[str, Any] = {**options, "model": model}
    init, start = (
        values.pop(name)._parameters if isinstance(values.get(name), Aligner) else None for name in ("init", "start")
    )
    is_path = isinstance(corpus, str | os.PathLike)
    if is_path or (isinstance(corpus, list) and corpus and all(isinstance(item, str | os.PathLike) for item in corpus)):
        values["input"], corpus = corpus, None
    arguments = Arguments(_TRAINING, values)
    refuse_overwrites(arguments.inputs(), [arguments.of(Checkpointing).checkpoint])
    running = _on_this_machine(arguments.of(Running)) if is_connect(corpus) else arguments.of(Running)
    with Run(running, name=f"sparkalign.train {subject_of(arguments)}") as run:
        if corpus is not None:
            files = _write_pairs(corpus, run, arguments.of(Reading).columns)
            arguments = arguments.changed(input=[file.uri for file in files], columns=SIDES, input_format="parquet")
        training = Training.of(arguments, init, start)
        with trained(run, training, None, bool(options.get("overwrite"))) as (parameters, _):
            return Aligner(parameters, training.encoder)


def _on_this_machine(running: Running) -> Running:
    ignored = (
        " engine, master and conf are ignored." if running.engine == "spark" or running.master or running.conf else ""
    )
    log.warning(
        "Spark Connect cannot run our training jobs, so this trains on one machine: the client's. "
        f"To train on the cluster, submit jobs/train.py.{ignored}"
    )
    return replace(running, engine="inline", master=None, conf=())


def _write_pairs(corpus: Any, run: Run, columns: tuple[str, ...]) -> list[Location]:
    """Write pairs or a DataFrame to the work folder as Parquet, to be read like any corpus. Return the files."""
    folder, files = run.work / "pairs", list[Location]()
    if hasattr(corpus, "sparkSession"):
        from sparkalign.corpus.dataframes import write_pairs  # Spark is not imported until it is needed

        files = write_pairs(corpus, columns, folder)
    elif not isinstance(corpus, Iterable):
        raise SparkalignError(f"a corpus is a path, a list of pairs or a Spark DataFrame, not {type(corpus).__name__}.")
    else:
        pairs = _checked(corpus, "the corpus")
        while batch := list(itertools.islice(pairs, _PAIRS_A_FILE)):
            sides = [sentence_array(side) for side in zip(*batch, strict=True)]
            files.append(folder / f"{len(files):06}.parquet")
            write_table(files[-1], pa.table(sides, list(SIDES)))
    if not files:
        raise SparkalignError("the corpus is empty. It needs at least one sentence pair.")
    return files


def _checked(pairs: Iterable[Any], name: str) -> Iterator[Pair]:
    for number, pair in enumerate(pairs, start=1):
        if not (isinstance(pair, list | tuple) and len(pair) == 2 and is_sentence(pair[0]) and is_sentence(pair[1])):
            raise SparkalignError(f"item {number} of {name} is not a pair of sentences: {pair!r:.60}.")
        yield pair
