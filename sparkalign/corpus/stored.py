"""The prepared corpus: Parquet parts with one row for each input line, token counts, and a manifest."""

import base64
from collections.abc import Set
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.corpus.pair_sample import SIZE, lowest
from sparkalign.corpus.pairs import MOST_CELLS
from sparkalign.corpus.tokens import Tokens
from sparkalign.engine.pinned_files import other_input, unseen_input
from sparkalign.engine.shared_folder import require_parts
from sparkalign.errors import SparkalignError, StorageError
from sparkalign.kernels.lanes import WIDTH
from sparkalign.readers.kept_columns import NO_COLUMNS
from sparkalign.readers.tokens import SIDES
from sparkalign.runtime.tasks import Mapper
from sparkalign.storage.locations import MANIFEST, Location
from sparkalign.storage.manifests import Format, damaged, read_table

CORPUS = Format("corpus", 1, r"parts(/part-\d+\.parquet)?|(vocabulary-(left|right)|hashes)\.parquet")
KEPT = "kept"  # a part's struct of the columns from --keep-columns
SAMPLE_FILE = "hashes.parquet"
_CELL_BYTES = 36  # in all the grids that a batch has at one time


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
    selected: bytes = b""  # a bit for each line, if only some pairs are to be used. It is never stored

    def read(self, folder: Location, columns: list[str] | None = None) -> pa.Table:
        """Return the part's rows from the corpus in `folder`, after checking the file's checksum."""
        try:
            return read_table(folder / self.file, self.checksum, columns)
        except StorageError:
            raise
        except SparkalignError:
            # The driver has read the manifest. If this host's is not that one, the part is not at fault.
            if not (folder / MANIFEST).exists():
                raise unseen_input(folder) from None
            if self[:2] not in (part[:2] for part in Corpus.open(folder).parts):
                raise other_input(folder) from None
            raise

    def tokens(self, folder: Location) -> Tokens:
        """Read the part's tokens, and return them as numbers."""
        tokens = Tokens.of(self.read(folder, [*SIDES, "usable"]))
        if not self.selected:
            return tokens
        return tokens._replace(usable=np.flatnonzero(np.unpackbits(np.frombuffer(self.selected, np.uint8))))


def split_off_kept(rows: pa.Table) -> tuple[pa.Table, pa.Table]:
    """Return a part's rows without the columns from --keep-columns, and those columns."""
    if KEPT not in rows.column_names:
        return rows, NO_COLUMNS
    return rows.drop_columns(KEPT), pa.Table.from_struct_array(rows[KEPT])


def _sample_of_part(folder: Location, part: Part) -> np.ndarray:
    return lowest([part.tokens(folder).hashes()])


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
    sample_checksum: int | None  # None if the corpus has no sample of its pairs
    partitions: list[str]  # the Hive partitions that were read
    kept: pa.Schema  # of the columns from --keep-columns. A part may have fewer, or narrower types
    kept_bytes: int  # that those columns take in memory, in the part that has most

    def write_manifest(self) -> None:
        """Write the manifest, which marks the corpus as whole, after checking that all its parts are in place."""
        require_parts(self.folder, (part.file for part in self.parts))
        content = {name: value for name, value in vars(self).items() if name not in ("folder", "parts")}
        content["kept"] = base64.b64encode(self.kept.serialize()).decode() if self.kept.names else None
        parts = [dict(zip(Part._fields[:-1], part, strict=False)) for part in self.parts]  # all but `selected`
        CORPUS.write_manifest(self.folder, content | {"parts": parts})

    @classmethod
    def open(cls, folder: Location) -> "Corpus":
        """Return the corpus in `folder`, reading only its manifest."""
        manifest = CORPUS.read_manifest(folder)
        try:
            parts = [Part(**part) for part in manifest["parts"]]
            names = "vocabulary_checksums", "skipped", "fingerprint", "reading", "keep_case"
            kept = pa.schema([])
            if manifest.get("kept"):
                kept = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(manifest["kept"])))
            optional = {
                "sample_checksum": manifest.get("sample_checksum"),
                "partitions": manifest.get("partitions", []),
                "kept_bytes": manifest.get("kept_bytes", 0),
            }
            return cls(folder, parts, kept=kept, **{name: manifest[name] for name in names}, **optional)
        except (KeyError, TypeError, ValueError, OSError) as error:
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
    def batch_bytes(self) -> int:
        """Return about the most memory that the grids of one padded batch take."""
        cells = self.longest[0] * self.longest[1]
        return _CELL_BYTES * min(max(cells, min(WIDTH * cells, MOST_CELLS)), 2 * self.cells)

    @property
    def longest(self) -> tuple[int, int]:
        """Return the greatest left length and the greatest right length among the usable pairs."""
        return max(part.longest_left for part in self.parts), max(part.longest_right for part in self.parts)

    def token_counts(self) -> list[pa.Table]:
        """Read each side's table of (word, count), with the tokens as they were written."""
        checksums = zip(SIDES, self.vocabulary_checksums, strict=True)
        return [read_table(self.folder / f"vocabulary-{side}.parquet", checksum) for side, checksum in checksums]

    def sample(self, mapper: Mapper) -> np.ndarray:
        """Return the sample of the pairs that `pair_sample` describes. Tasks make it if none is stored."""
        if self.sample_checksum is None:
            return lowest(list(mapper(_sample_of_part, self.folder, self.parts, 8 * SIZE)))
        return read_table(self.folder / SAMPLE_FILE, self.sample_checksum)["hash"].to_numpy()

    def rows(self, lines: np.ndarray) -> pa.Table:
        """Read the rows with these sorted line numbers, which should be few."""
        tables: list[pa.Table] = []
        for part in self.parts:
            inside = lines[(lines >= part.first_line) & (lines < part.first_line + part.lines)]
            if len(inside) or not tables:
                tables.append(split_off_kept(part.read(self.folder))[0].take(inside - part.first_line))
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
