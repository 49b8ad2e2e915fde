"""The word table as a bilingual lexicon."""

from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sparkalign.decoding.formats import as_bytes, rounded
from sparkalign.decoding.json_values import join
from sparkalign.errors import log
from sparkalign.model.parameters import Parameters
from sparkalign.storage.workbooks import workbook


def entries(parameters: Parameters, min_probability: float, min_count: float) -> pa.Table:
    """Return a row for each word pair that reaches both minimums, with its probabilities and counts.

    Frequent left words come first, each with its best translation first. NULL is left out.
    """
    table = parameters.lexicon.tables[0]
    words, counts = (table.index.left(), table.index.right), table.counts()
    # Relative frequencies: these are t itself, but for what smoothing and leave-one-out gave to the back-off.
    totals = np.stack([mass[word] for mass, word in zip(table.mass, words, strict=True)], axis=1)
    probabilities = np.minimum(counts / np.maximum(totals - parameters.settings.smoothing, 1e-9), 1)
    wanted = (probabilities.max(axis=1) >= min_probability) & (counts.max(axis=1) >= min_count)
    slots = np.flatnonzero(wanted & (words[0] > 0) & (words[1] > 0))
    slots = slots[np.lexsort((-counts[slots, 0], words[0][slots]))]
    left, right = (
        side.vocabulary.words.take(word[slots]) for side, word in zip(parameters.lexicon.languages, words, strict=True)
    )
    numbers = {
        "p_right_given_left": probabilities[slots, 0],
        "p_left_given_right": probabilities[slots, 1],
        "count_forward": counts[slots, 0],
        "count_reverse": counts[slots, 1],
    }
    return pa.table({"left": left, "right": right, **numbers})


def _write_tsv(table: pa.Table, file: BinaryIO) -> None:
    """Write the entries as TSV under a header. Nothing is quoted: a word is written as it is."""
    if any(pc.any(pc.match_substring_regex(table[side], r'^[=+@-].|^"')).as_py() for side in ("left", "right")):
        log.info("a spreadsheet would take some of these words for formulas or quotes. For one, name the file .xlsx.")
    file.write(("\t".join(table.column_names) + "\n").encode())
    for batch in table.to_batches(1 << 20):
        words = [pc.replace_substring_regex(column, r"[\t\r\n]", " ") for column in batch.columns[:2]]
        fields = [*words, *(rounded(column.to_numpy()) for column in batch.columns[2:])]
        file.write(as_bytes(join(pc.binary_join_element_wise(*fields, "\t"), "\n")))


def _write_workbook(table: pa.Table, file: BinaryIO) -> None:
    with workbook(file, table.column_names) as add:
        for batch in table.to_batches(1 << 16):
            add(zip(*(column.to_pylist() for column in batch.columns), strict=True))


WRITERS = {"tsv": _write_tsv, "parquet": pq.write_table, "xlsx": _write_workbook}
