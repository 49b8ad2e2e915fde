"""sparkalign as a stage of a pyspark.ml Pipeline."""

from collections.abc import Mapping
from typing import Any, Self

from pyspark.ml import Estimator, Model
from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.util import (
    DefaultParamsReadable,
    DefaultParamsReader,
    DefaultParamsWritable,
    DefaultParamsWriter,
    MLReadable,
    MLReader,
    MLWritable,
    MLWriter,
)
from pyspark.sql import DataFrame, types

from sparkalign.api import Aligner, TrainingKeywords, load, train
from sparkalign.corpus.dataframes import sentence_columns, with_columns
from sparkalign.decoding.arrow_batches import align_batch
from sparkalign.decoding.choice import decoding_for
from sparkalign.decoding.decoder import Decoder
from sparkalign.engine.shared_folder import SHARED_STORAGE
from sparkalign.engine.spark.connect import is_connect
from sparkalign.errors import SparkalignError, log
from sparkalign.model.settings import Decoding
from sparkalign.runtime.options import Chosen, refuse_unknown
from sparkalign.storage.locations import Location

__all__ = ["WordAligner", "WordAlignerModel"]

_LINK = types.StructType([types.StructField(side, types.IntegerType()) for side in ("left", "right")])
_TOKENS, _OFFSETS = types.ArrayType(types.StringType()), types.ArrayType(types.ArrayType(types.IntegerType()))
# For each param that names an output column: that column's name in Parquet output, and its type.
_OUTPUTS = {
    "linksCol": ("links", types.ArrayType(_LINK)),
    "probabilitiesCol": ("probabilities", types.ArrayType(types.FloatType())),
    "scoreCol": ("score", types.FloatType()),
    "leftTokensCol": ("left", _TOKENS),
    "rightTokensCol": ("right", _TOKENS),
    "leftOffsetsCol": ("left_offsets", _OFFSETS),
    "rightOffsetsCol": ("right_offsets", _OFFSETS),
}


def _column(name: str, doc: str) -> Param[str]:
    return Param(Params._dummy(), name, doc, lambda value: "" if value is None else TypeConverters.toString(value))


class _AlignerParams(Params):
    """The params that the estimator and its model share."""

    leftCol = _column("leftCol", "the left sentences: strings or arrays of tokens")
    rightCol = _column("rightCol", "the right sentences: strings or arrays of tokens")
    linksCol = _column("linksCol", "output: array<struct<left, right>>, positions from 0")
    probabilitiesCol = _column("probabilitiesCol", "output: the probability of each link")
    scoreCol = _column("scoreCol", "output: the pair's score; null if a side is empty or too long")
    leftTokensCol = _column("leftTokensCol", "output, if named: the left tokens, which the links count")
    rightTokensCol = _column("rightTokensCol", "output, if named: the right tokens, which the links count")
    leftOffsetsCol = _column("leftOffsetsCol", "output, if named: [start, end] of each left token in its string")
    rightOffsetsCol = _column("rightOffsetsCol", "output, if named: [start, end] of each right token in its string")
    model: Param[str | None] = Param(Params._dummy(), "model", "a model's name; None is the recommended recipe")
    encoder: Param[str | None] = Param(Params._dummy(), "encoder", "a Hugging Face encoder's name or folder, or None")
    options: Param[dict[str, Any]] = Param(Params._dummy(), "options", "more keywords of sparkalign.train")

    def __init__(self, **params: Any) -> None:
        super().__init__()
        columns = {f"{name}Col": name for name in ("left", "right", "links", "probabilities", "score")}
        self._setDefault(**(dict.fromkeys(_OUTPUTS, "") | columns), model=None, encoder=None, options={})
        self.setParams(**params)

    def setParams(self, **params: Any) -> Self:
        """Set params by keyword, and return this stage. An unknown name is an error."""
        refuse_unknown(params, [param.name for param in self.params])
        return self._set(**params)

    def _inputs(self) -> tuple[str, str]:
        return self.getOrDefault(self.leftCol), self.getOrDefault(self.rightCol)

    def _options(self) -> dict[str, Any]:
        return {"encoder": self.getOrDefault(self.encoder), **self.getOrDefault(self.options)}


class WordAligner(_AlignerParams, Estimator["WordAlignerModel"], DefaultParamsReadable, DefaultParamsWritable):
    """An estimator that trains a word aligner on two columns of sentences.

    Its params are model, encoder, options, leftCol, rightCol, and the output columns linksCol, probabilitiesCol,
    scoreCol, leftTokensCol, rightTokensCol, leftOffsetsCol and rightOffsetsCol. The last four are added only if they
    are named.
    """

    def _fit(self, dataset: DataFrame) -> "WordAlignerModel":
        options = {"model": self.getOrDefault(self.model), **self._options(), "columns": self._inputs()}
        trained = Aligner(train(dataset, **options)._parameters)  # the params keep the encoder
        return self._copyValues(WordAlignerModel(trained))

    def write(self) -> MLWriter:
        """Return a writer that saves the params."""
        return _Writer(self)


class WordAlignerModel(_AlignerParams, Model, MLReadable["WordAlignerModel"], MLWritable):
    """A transformer that adds each pair's links, their probabilities and the pair's score as columns.

    It is made by WordAligner.fit, or from any trained or loaded Aligner. Of `options`, the decoding ones apply.
    """

    def __init__(self, aligner: Aligner, **params: Any) -> None:
        super().__init__(**params)
        self.aligner = aligner
        self._setDefault(encoder=aligner._encoder)

    def _transform(self, dataset: DataFrame) -> DataFrame:
        parameters, options = self.aligner._parameters, self._options()
        _warn_of_ignored(options, parameters.reading)
        decoder = Decoder(parameters, decoding_for(parameters, Chosen.of(Decoding, options)), scored=True)
        added, sources = types.StructType(), []
        for param, (source, data_type) in _OUTPUTS.items():
            if name := self.getOrDefault(param):
                added.add(name, data_type)
                sources.append(source)
        return with_columns(dataset, align_batch, (decoder, sentence_columns(dataset, self._inputs()), sources), added)

    def write(self) -> MLWriter:
        """Return a writer that saves the params, and the aligner as an ordinary model folder beside them."""
        return _Writer(self)

    @classmethod
    def read(cls) -> "_Reader":
        """Return a reader for what `write` saved."""
        return _Reader()


def _warn_of_ignored(options: Mapping[str, Any], reading: Mapping[str, Any]) -> None:
    """Name the options that `transform` does not know, and those that would read text otherwise than the model does."""
    for name, value in options.items():
        try:
            refuse_unknown([name], ["model", *TrainingKeywords.__annotations__])
        except SparkalignError as error:
            log.warning(f"options has an {error} It is ignored.")
        if name in reading and value not in (None, reading[name]):
            log.warning(
                f"the option {name} is ignored: the model reads text as in its training, with {name}={reading[name]}."
            )


def _session_or_context(saving: MLWriter | MLReader[Any]) -> Any:
    """Return what Spark saves and loads params with. Spark 3.5 takes no session, and Connect has no context."""
    return saving.sparkSession if is_connect(saving.sparkSession) else saving.sc


class _Writer(MLWriter):
    def __init__(self, instance: WordAligner | WordAlignerModel) -> None:
        super().__init__()
        self._instance = instance

    def save(self, path: str) -> None:
        """Save the stage, after deleting what is at the path if `overwrite` was called."""
        if self.shouldOverwrite and is_connect(self.sparkSession):  # Spark's own way needs a JVM
            Location.of(path).remove()
            self.saveImpl(path)
        else:
            super().save(path)

    def saveImpl(self, path: str) -> None:
        """Save the params in Spark's own form, and any aligner in the subfolder `model`."""
        if not isinstance(self._instance, WordAlignerModel):
            DefaultParamsWriter.saveMetadata(self._instance, path, _session_or_context(self))
            return
        folder = Location.of(path)  # first, since Hadoop takes schemes that we do not
        DefaultParamsWriter.saveMetadata(self._instance, path, _session_or_context(self))
        if is_connect(self.sparkSession) and not (folder / "metadata").exists():
            raise SparkalignError(
                f"the server's {path} is not this client's, so the model was not saved. The server writes the params "
                f"and the client the model: save to a full path on {SHARED_STORAGE}."
            )
        self._instance.aligner.save((folder / "model").uri)


class _Reader(MLReader[WordAlignerModel]):
    def load(self, path: str) -> WordAlignerModel:
        """Return the saved stage, with its uid and its params."""
        metadata = DefaultParamsReader.loadMetadata(path, _session_or_context(self))
        instance = WordAlignerModel(load((Location.of(path) / "model").uri))._resetUid(metadata["uid"])
        DefaultParamsReader.getAndSetParams(instance, metadata)
        return instance
