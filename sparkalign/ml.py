"""sparkalign as a stage of a pyspark.ml Pipeline."""

from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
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

from sparkalign.api import Aligner, load, train
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.decoder import Decoder, choose_decoding
from sparkalign.decoding.formats import as_table
from sparkalign.engine.frames import sentence_columns, with_columns
from sparkalign.files import Place
from sparkalign.options import refuse_unknown
from sparkalign.text.pieces import as_sentences
from sparkalign.text.reading import Reading
from sparkalign.text.sides import Sides
from sparkalign.text.tokens import to_block

__all__ = ["WordAligner", "WordAlignerModel"]

_LINK = types.StructType([types.StructField(side, types.IntegerType()) for side in ("left", "right")])


def _column(name: str, doc: str) -> Param[str]:
    return Param(Params._dummy(), name, doc, TypeConverters.toString)


class _AlignerParams(Params):
    leftCol = _column("leftCol", "the left sentences: strings or arrays of tokens")
    rightCol = _column("rightCol", "the right sentences: strings or arrays of tokens")
    linksCol = _column("linksCol", "output: array<struct<left, right>>, positions from 0")
    probabilitiesCol = _column("probabilitiesCol", "output: the probability of each link")
    scoreCol = _column("scoreCol", "output: the pair's score; null if a side is empty or too long")
    model: Param[str | None] = Param(Params._dummy(), "model", "a model's name; None is the recommended recipe")
    options: Param[dict[str, Any]] = Param(Params._dummy(), "options", "more keywords of sparkalign.train")

    def __init__(self, **params: Any) -> None:
        super().__init__()
        columns = {"leftCol": "left", "rightCol": "right", "linksCol": "links", "scoreCol": "score"}
        self._setDefault(**columns, probabilitiesCol="probabilities", model=None, options={})
        self.setParams(**params)

    def setParams(self, **params: Any) -> Self:
        refuse_unknown(params, [param.name for param in self.params])
        return self._set(**params)

    def _inputs(self) -> tuple[str, str]:
        return self.getOrDefault(self.leftCol), self.getOrDefault(self.rightCol)


class WordAligner(_AlignerParams, Estimator["WordAlignerModel"], DefaultParamsReadable, DefaultParamsWritable):
    """Params: leftCol, rightCol, linksCol, probabilitiesCol, scoreCol, model and options."""

    def _fit(self, dataset: DataFrame) -> "WordAlignerModel":
        options = {"model": self.getOrDefault(self.model), **self.getOrDefault(self.options), "columns": self._inputs()}
        return self._copyValues(WordAlignerModel(train(dataset, **options)))


class WordAlignerModel(_AlignerParams, Model, MLReadable["WordAlignerModel"], MLWritable):
    """Made by WordAligner.fit, or from any trained or loaded Aligner. Of `options`, the decoding ones apply."""

    def __init__(self, aligner: Aligner, **params: Any) -> None:
        super().__init__(**params)
        self.aligner = aligner

    def _transform(self, dataset: DataFrame) -> DataFrame:
        parameters = self.aligner._parameters
        decoding = choose_decoding(parameters.decoding, self.getOrDefault(self.options), parameters.model_name)
        added = types.StructType()
        added.add(self.getOrDefault(self.linksCol), types.ArrayType(_LINK))
        added.add(self.getOrDefault(self.probabilitiesCol), types.ArrayType(types.FloatType()))
        added.add(self.getOrDefault(self.scoreCol), types.FloatType())
        shared = Decoder(parameters, decoding, scored=True), sentence_columns(dataset, self._inputs())
        return with_columns(dataset, _align_batch, shared, added)

    def write(self) -> MLWriter:
        return _Writer(self)

    @classmethod
    def read(cls) -> "_Reader":
        return _Reader()


def _align_batch(shared: tuple[Decoder, Any], batch: pa.RecordBatch) -> list[pa.Array]:
    decoder, paths = shared
    left, right = (as_sentences(pc.struct_field(batch.to_struct_array(), list(path))) for path in paths)
    block = to_block(Sides(left, right, {}), Reading(**decoder.parameters.reading), "the DataFrame", 1).table
    table = as_table(
        block.append_column("line", pa.array(np.arange(len(block)))), decoder.decode_tokens(Tokens.of(block))
    )
    return [table[name].combine_chunks() for name in ("links", "probabilities", "score")]


class _Writer(MLWriter):
    def __init__(self, instance: WordAlignerModel) -> None:
        super().__init__()
        self._instance = instance

    def saveImpl(self, path: str) -> None:
        DefaultParamsWriter.saveMetadata(self._instance, path, self.sparkSession)
        self._instance.aligner.save((Place.of(path) / "model").uri)


class _Reader(MLReader[WordAlignerModel]):
    def load(self, path: str) -> WordAlignerModel:
        metadata = DefaultParamsReader.loadMetadata(path, self.sparkSession)
        instance = WordAlignerModel(load((Place.of(path) / "model").uri))._resetUid(metadata["uid"])
        DefaultParamsReader.getAndSetParams(instance, metadata)
        return instance
