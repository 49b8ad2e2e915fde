"""Decode one Arrow batch of a DataFrame, on an executor."""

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


def align_batch(shared: tuple[Decoder, Any], batch: pa.RecordBatch) -> list[pa.Array]:
    """Return the columns of links, probabilities and scores. `shared` is the decoder and each side's field path."""
    decoder, paths = shared
    left, right = (as_sentences(pc.struct_field(batch.to_struct_array(), list(path))) for path in paths)
    block = to_block(PairTexts(left, right, {}), Reading(**decoder.parameters.reading), "the DataFrame", 1).rows
    table = as_table(
        block.append_column("line", pa.array(np.arange(len(block)))), decoder.decode_tokens(Tokens.of(block))
    )
    return [table[name].combine_chunks() for name in ("links", "probabilities", "score")]
