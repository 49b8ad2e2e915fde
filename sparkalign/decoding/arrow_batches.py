"""Decode one Arrow batch of a DataFrame, on an executor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.decoder import Decoder
from sparkalign.decoding.formats import as_table
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import PairTexts, as_sentences
from sparkalign.readers.tokens import to_block


def align_batch(shared: tuple[Decoder, Any, Sequence[str]], batch: pa.RecordBatch) -> list[pa.Array]:
    """Return some columns of Parquet output. `shared` is the decoder, each side's field path and the columns' names."""
    decoder, paths, names = shared
    left, right = (as_sentences(pc.struct_field(batch.to_struct_array(), list(path))) for path in paths)
    reading, with_offsets = Reading(**decoder.parameters.reading), any(name.endswith("_offsets") for name in names)
    block = to_block(PairTexts(left, right, {}), reading, "the DataFrame", 1, with_offsets=with_offsets).rows
    table = as_table(
        block.append_column("line", pa.array(np.arange(len(block)))), decoder.decode_and_warn(Tokens.of(block))
    )
    return [table[name].combine_chunks() for name in names]
