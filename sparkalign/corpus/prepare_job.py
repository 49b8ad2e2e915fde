"""The job that writes a corpus: tasks write its parts, and reducers sum their counts of each word."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sparkalign.corpus.pair_sample import lowest
from sparkalign.corpus.stored import KEPT, SAMPLE_FILE, Corpus, Part
from sparkalign.corpus.tokens import Tokens
from sparkalign.corpus.word_counts import AddCounts, count_words
from sparkalign.engine.interface import Blocks, Engine
from sparkalign.engine.shared_folder import SharedFolder
from sparkalign.readers.kept_columns import common_schema, conformed
from sparkalign.readers.reading import Reading
from sparkalign.readers.splits import InputSplit
from sparkalign.readers.tokens import SIDES, nested
from sparkalign.storage.locations import Location
from sparkalign.storage.manifests import write_table


class _Written(NamedTuple):
    """What a task reports about a part that it wrote: also its skipped lines by reason, and its fingerprint."""

    part: Part
    skipped: Counter[str]
    fingerprint: int
    kept: pa.Schema
    kept_bytes: int


class _WrittenParts(NamedTuple):
    """The parts that one task wrote, in a form that the engine can reduce."""

    parts: list[_Written]

    @classmethod
    def total(cls, addends: Sequence["_WrittenParts"]) -> list[_Written]:
        """Return all tasks' parts in the order of their lines."""
        return sorted((part for addend in addends for part in addend.parts), key=lambda each: each.part.first_line)


class _Sample(NamedTuple):
    """The sample of some parts' pairs, in a form that the engine can reduce."""

    hashes: np.ndarray

    @classmethod
    def total(cls, addends: Sequence["_Sample"]) -> np.ndarray:
        """Return the sample of all the parts together."""
        return lowest([addend.hashes for addend in addends])


class _PrepareJob(NamedTuple):
    shared: SharedFolder
    folder: Location
    reading: Reading

    def run(self, parts: Sequence[tuple[int, int, Sequence[InputSplit]]], add_counts: AddCounts) -> Blocks:
        """Write parts, each given as (number, first line, input splits), and yield their descriptions and sample."""
        written, sample = [], lowest([])
        for number, first_line, splits in parts:
            part, tokens = self._write_part(number, first_line, splits)
            written.append(part)
            sample = lowest([sample, tokens.hashes()])
            add_counts(tokens.counts())
        yield ("parts", 0), _WrittenParts(written)
        yield ("sample", 0), _Sample(sample)

    def _write_part(self, number: int, first_line: int, splits: Sequence[InputSplit]) -> tuple[_Written, Tokens]:
        """Write input splits as part `number`. Return its description and its tokens."""
        blocks = [split.read(self.reading) for split in splits]
        table = pa.concat_tables([block.rows for block in blocks]).combine_chunks()
        tokens = Tokens.of(table)
        for name, distinct, side in zip(SIDES, tokens.distinct, tokens.pairs, strict=True):
            encoded = nested(side.lengths, pa.DictionaryArray.from_arrays(side.words, distinct, safe=False))
            table = table.set_column(table.column_names.index(name), name, encoded)
        table = table.add_column(0, "line", pa.array(np.arange(first_line, first_line + len(table))))
        if (kept := common_schema(block.kept.schema for block in blocks)).names:
            columns = pa.concat_tables([conformed(block.kept, kept, len(block.rows)) for block in blocks])
            table = table.append_column(KEPT, columns.to_struct_array())
        file = f"parts/part-{number:05}.parquet"
        with self.shared.writing():
            checksum = write_table(self.folder / file, table, dictionary_pagesize_limit=1 << 30)
        part = Part(file, checksum, first_line, len(table), *tokens.sizes(), table["snum"].null_count < len(table))
        skipped = sum((block.skipped for block in blocks), Counter[str]())
        kept_bytes = sum(block.kept.nbytes for block in blocks)
        return _Written(part, skipped, tokens.fingerprint(first_line), kept, kept_bytes), tokens


def write_corpus(
    engine: Engine,
    parts: list[list[InputSplit]],
    reading: Reading,
    shared: SharedFolder,
    folder: Location,
    keep_case: bool,
) -> Corpus:
    """Run the prepare job, and return the corpus that it wrote in `folder`, which is `shared` or lies in it."""
    first_lines = itertools.accumulate((sum(split.lines for split in part) for part in parts), initial=1)
    numbered = list(zip(itertools.count(), first_lines, parts, strict=False))
    size = sum(split.size for part in parts for split in part)
    counts, totals = count_words(engine, _PrepareJob(shared, folder, reading).run, numbered, size)
    sides = zip(SIDES, counts, strict=True)
    checksums = [write_table(folder / f"vocabulary-{side}.parquet", table) for side, table in sides]
    stored_parts, skipped, fingerprints, schemas, kept_bytes = zip(*totals["parts"], strict=True)
    all_skipped, fingerprint = dict(sum(skipped, Counter[str]())), f"{sum(fingerprints) % (1 << 64):016x}"
    reading_options = {"tokenize": reading.tokenize, "max_length": reading.max_length}
    corpus = Corpus(
        folder,
        list(stored_parts),
        checksums,
        all_skipped,
        fingerprint,
        reading_options,
        keep_case,
        write_table(folder / SAMPLE_FILE, pa.table({"hash": totals["sample"]}), use_dictionary=False),
        list(dict.fromkeys(split.partition.name for part in parts for split in part if split.partition.name)),
        common_schema(schemas),
        max(kept_bytes),
    )
    corpus.write_manifest()
    return corpus
