"""The prepared corpus: Parquet parts with one row for each input line, token counts, and a manifest."""

from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.corpus.tokens import Tokens
from sparkalign.readers.reading import Reading
from sparkalign.readers.splits import InputSplit
from sparkalign.readers.tokens import SIDES, nested
from sparkalign.storage.locations import MANIFEST, Location
from sparkalign.storage.manifests import Format, damaged, read_table, write_table

CORPUS = Format("corpus", 1, r"parts(/part-\d+\.parquet)?|vocabulary-(left|right)\.parquet")


class Part(NamedTuple):
    """One Parquet file of a corpus, as the manifest describes it."""

    file: str
    checksum: int
    first_line: int  # in the whole corpus, from 1
    lines: int
    pairs: int  # the usable ones
    cells: int
    longest_left: int
    longest_right: int
    numbered: bool  # some line had an <s snum> tag

    def read(self, folder: Location, columns: list[str] | None = None) -> pa.Table:
        """Return the part's rows from the corpus in `folder`, after checking the file's checksum."""
        return read_table(folder / self.file, self.checksum, columns)

    def tokens(self, folder: Location) -> Tokens:
        """Read the part's tokens, and return them as numbers."""
        return Tokens.of(self.read(folder, [*SIDES, "usable"]))


class WrittenPart(NamedTuple):
    """What a task reports about a part that it wrote: also its skipped lines by reason, and its fingerprint."""

    part: Part
    skipped: Counter[str]
    fingerprint: int


def write_part(
    folder: Location, reading: Reading, number: int, first_line: int, splits: Sequence[InputSplit]
) -> tuple[WrittenPart, list[pa.Table]]:
    """Read input splits and write them as part `number`. Return its description, and each side's token counts."""
    blocks = [split.read(reading) for split in splits]
    table = pa.concat_tables([block.rows for block in blocks]).combine_chunks()
    tokens = Tokens.of(table)
    for name, distinct, side in zip(SIDES, tokens.distinct, tokens.pairs, strict=True):
        encoded = nested(side.lengths, pa.DictionaryArray.from_arrays(side.words, distinct, safe=False))
        table = table.set_column(table.column_names.index(name), name, encoded)
    table = table.add_column(0, "line", pa.array(np.arange(first_line, first_line + len(table))))
    file = f"parts/part-{number:05}.parquet"
    checksum = write_table(folder / file, table, dictionary_pagesize_limit=1 << 30)
    left, right = (side.lengths.astype(np.int64) for side in tokens.pairs.take(tokens.usable))
    sizes = len(left), int(left @ right), int(left.max(initial=0)), int(right.max(initial=0))
    part = Part(file, checksum, first_line, len(table), *sizes, table["snum"].null_count < len(table))
    skipped = sum((block.skipped for block in blocks), Counter[str]())
    return WrittenPart(part, skipped, tokens.fingerprint(first_line)), tokens.counts()


@dataclass(frozen=True)
class Corpus:
    """A prepared corpus, as its manifest describes it. The parts are read only on request."""

    folder: Location
    parts: list[Part]
    vocabulary_checksums: list[int]
    skipped: dict[str, int]
    fingerprint: str
    reading: dict[str, Any]  # tokenize and max_length
    keep_case: bool  # the default for training; the parts always keep the tokens as they were written

    @classmethod
    def finish(
        cls,
        folder: Location,
        written: Sequence[WrittenPart],
        counts: Sequence[pa.Table],
        reading: Reading,
        keep_case: bool,
    ) -> "Corpus":
        """Write each side's token counts and then the manifest, and return the corpus that is now whole."""
        parts, fingerprint = [result.part for result in written], sum(result.fingerprint for result in written)
        skipped = sum((result.skipped for result in written), Counter[str]())
        checksums = [
            write_table(folder / f"vocabulary-{side}.parquet", table) for side, table in zip(SIDES, counts, strict=True)
        ]
        reading_options = {"tokenize": reading.tokenize, "max_length": reading.max_length}
        corpus = cls(
            folder, parts, checksums, dict(skipped), f"{fingerprint % (1 << 64):016x}", reading_options, keep_case
        )
        content = {name: value for name, value in vars(corpus).items() if name not in ("folder", "parts")}
        CORPUS.write_manifest(folder, content | {"parts": [part._asdict() for part in parts]})
        return corpus

    @classmethod
    def open(cls, folder: Location) -> "Corpus":
        """Return the corpus in `folder`, reading only its manifest."""
        manifest = CORPUS.read_manifest(folder)
        try:
            parts = [Part(**part) for part in manifest["parts"]]
            names = "vocabulary_checksums", "skipped", "fingerprint", "reading", "keep_case"
            return cls(folder, parts, *(manifest[name] for name in names))
        except (KeyError, TypeError) as error:
            raise damaged(folder / MANIFEST, f"an entry is missing or malformed ({error})") from None

    @property
    def lines(self) -> int:
        """Return the number of input lines, usable or not."""
        return sum(part.lines for part in self.parts)

    @property
    def pairs(self) -> int:
        """Return the number of usable sentence pairs."""
        return sum(part.pairs for part in self.parts)

    @property
    def cells(self) -> int:
        """Return the sum of left length * right length over the usable pairs."""
        return sum(part.cells for part in self.parts)

    @property
    def longest(self) -> tuple[int, int]:
        """Return the greatest left length and the greatest right length among the usable pairs."""
        return max(part.longest_left for part in self.parts), max(part.longest_right for part in self.parts)

    def token_counts(self) -> list[pa.Table]:
        """Read each side's table of (word, count), with the tokens as they were written."""
        checksums = zip(SIDES, self.vocabulary_checksums, strict=True)
        return [read_table(self.folder / f"vocabulary-{side}.parquet", checksum) for side, checksum in checksums]

    def rows(self, lines: np.ndarray) -> pa.Table:
        """Read the rows with these sorted line numbers, which should be few."""
        tables: list[pa.Table] = []
        for part in self.parts:
            inside = lines[(lines >= part.first_line) & (lines < part.first_line + part.lines)]
            if len(inside) or not tables:
                tables.append(part.read(self.folder).take(inside - part.first_line))
        return pa.concat_tables(tables).combine_chunks()

    def tagged_lines(self, numbers: Set[int]) -> dict[int, int]:
        """Return the first line that carries each of these <s snum> numbers. Reading stops once all are found."""
        lines: dict[int, int] = {}
        for part in self.parts:
            if part.numbered and len(lines) < len(numbers):
                table = part.read(self.folder, ["snum", "line"])
                table = table.filter(pc.is_in(table["snum"], pa.array(numbers - lines.keys(), pa.int64())))
                lines |= zip(table["snum"].to_pylist()[::-1], table["line"].to_pylist()[::-1], strict=True)
        return lines
