"""What the class of a format must do. A format is splittable or streaming.

Tasks read a splittable format side by side, from the user's own file: a `LineFormat` from any line, and a
`ColumnarFormat` from any row group. A `StreamingFormat` can be read only from its start. It is turned into lines on the
way, and the scan keeps those in the work folder, where they can be split.
"""

import functools
import hashlib
import itertools
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from sparkalign.errors import Hint, Message
from sparkalign.readers.columns import find_language, listed, no_such_columns, without_region
from sparkalign.readers.kept_columns import kept_among
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import BARS, Layout, decoded_lines
from sparkalign.readers.stream import COMPRESSED, Lines, TextStream
from sparkalign.storage.open_file import OpenFile

# The two sides, perhaps with `StreamingFormat.kept`; or one text, which is one side of a pair of files, or MALFORMED;
# or a `message`.
Record: TypeAlias = Sequence[str]
MALFORMED = ("?",)
SOURCE, TARGET = "source", "target"  # stand for a language that the file does not declare
_BY_POSITION = {SOURCE: "1", "msgid": "1", TARGET: "2", "msgstr": "2"}
_BATCH_UNITS = 2000
_as_json = json.JSONEncoder(ensure_ascii=False).encode  # which leaves undecoded bytes as they are


class Row(NamedTuple):
    """One row of a dictionary."""

    line: int
    cells: Any  # a list, or a dict in a format whose columns go by key


@dataclass
class Sample:
    """The beginning of an input, from which its format and layout are detected."""

    name: str
    reading: Reading
    lines: Sequence[str]  # at most 1,000
    head: bytes = b""  # at most 1 MB; none once the input is known to be of a line format
    paired: bool = False  # the input holds one side, and any `reading.columns` name its column twice

    @functools.cached_property
    def filled(self) -> list[str]:
        """The lines that are not blank. If all are, one empty pair stands in for them."""
        return [line for line in self.lines if line.strip()] or [BARS]

    def is_named(self, endings: str) -> bool:
        """Return whether the name has an ending that this pattern matches, before any compressor's."""
        return bool(re.search(rf"(?i)\.({endings})({COMPRESSED})?$", self.name))

    def lines_with(self, text: str) -> int:
        """Count the filled lines that contain `text`."""
        return sum(text in line for line in self.filled)


class Format:
    """What all formats have in common."""

    # How a dictionary's sides and weight are found in a `Row`: as its first cells, under a header, or by key.
    columns_by: ClassVar[Literal["position", "header", "key"]] = "position"

    @classmethod
    def recognizes(cls, sample: Sample) -> bool:
        """Return whether the input has this format. It may raise an error for a near miss that nothing can read."""
        return False

    @classmethod
    def dialect(cls, sample: Sample) -> type["Format"]:
        """Return the class that reads this input, for a format that has more than one."""
        return cls


class LineFormat(Format, ABC):
    """A splittable format with one pair on each line."""

    @classmethod
    @abstractmethod
    def layout(cls, sample: Sample) -> Layout:
        """Return where the two sides are in each line, and the function that cuts them out."""

    @classmethod
    @abstractmethod
    def cells(cls, lines: Sequence[str]) -> Iterable[Any]:
        """Return all that each line of a dictionary holds: a list of cells, or a dict. No line is blank."""


class ColumnarFormat(Format, ABC):
    """A splittable format with typed columns in row groups, which must be given as a file."""

    magic: ClassVar[bytes]  # with which its files start
    columns_by = "key"

    @classmethod
    @abstractmethod
    def footer(cls, file: OpenFile, name: str) -> tuple[pa.Schema, list[int]]:
        """Return the file's schema, and the number of rows in each row group."""

    @classmethod
    @abstractmethod
    def batches(cls, file: OpenFile, row_groups: range, columns: list[str]) -> Iterator[pa.RecordBatch]:
        """Read some columns of some row groups. A nested column's name has dots."""

    @classmethod
    @abstractmethod
    def rows(cls, file: OpenFile, name: str) -> list[Row]:
        """Read the whole of a dictionary, with a dict for each row."""


class StreamingFormat(Format, ABC):
    """A format whose records are not lines, so that it must be read from its start. An instance reads one input."""

    def __init__(self, stream: TextStream, reading: Reading, paired: bool = False) -> None:
        self.stream, self.name, self.reading, self.paired = stream, stream.name, reading, paired
        self.is_keyed = False  # its records are `message`s
        self.others: tuple[tuple[int, str], ...] = ()  # as in Layout
        self.header = 0  # the first records that hold no pair
        self.names: tuple[str, ...] = ()  # of the two columns or languages
        self.ids = 0  # a checksum of the records' ids, on which the two files of a pair must agree

    @abstractmethod
    def records(self) -> Iterator[Sequence[Record]]:
        """Yield batches of records. Bytes outside UTF-8 may pass as surrogates, for the stream's evidence to settle."""

    def kept(self, cells: Mapping[str, str], sides: Collection[str]) -> list[str]:
        """Return what follows the two sides in a record: nothing, or a JSON object of the cells that are kept."""
        if not (wanted := self.reading.kept_columns):
            return []
        members = (key + _as_json(cells[name]) for name, key in _json_keys(tuple(cells), wanted, tuple(sides)))
        return ["{" + ",".join(members) + "}"]

    def blocks(self) -> Iterator[Lines]:
        """Yield a line for each record. Tabs and line feeds in a text become spaces, so offsets into it still hold."""
        first = 1
        for batch in filter(None, self.records()):
            text = "\n".join("\t".join(map(_on_one_line, record)) for record in batch)
            data = text.encode("utf-8", "surrogateescape") + b"\n"
            yield Lines(data, np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1, first)
            first += len(batch)

    @property
    def layout(self) -> Layout:
        """The layout of the lines that `blocks` has given so far."""
        layout = Layout(
            "messages" if self.is_keyed else "records", (0, 0) if self.paired else (0, 1), self.header, "\t"
        )
        return layout._replace(names=self.names, others=self.others, origin=type(self).__name__.lower())

    def rows(self) -> Iterable[Row]:
        """Read the whole of a dictionary, with a list of cells for each record."""
        return [Row(number, line.split("\t")) for number, line in filled_lines(self.stream, self.blocks()).items()]


def message(text: str, key: Sequence[str | None]) -> Record:
    """Return the record of one language's text, which is paired with the other's of the same key."""
    return text, hashlib.blake2b(json.dumps(key).encode(), digest_size=12).hexdigest()


def filled_lines(stream: TextStream, blocks: Iterable[Lines]) -> dict[int, str]:
    """Read all the blocks that come from a stream, and return the lines that are not blank by their numbers."""
    data = b"".join(block.data for block in blocks)
    lines = decoded_lines(data, stream.evidence.encoding).to_pylist()
    return {number: line for number, line in enumerate(lines, start=1) if line.strip()}


@functools.lru_cache
def _json_keys(names: tuple[str, ...], wanted: tuple[str, ...], sides: tuple[str, ...]) -> list[tuple[str, str]]:
    """Return each kept column's name with its JSON key. That is in ASCII, since names have been decoded already."""
    return [(name, f"{json.dumps(name)}:") for name in kept_among(names, wanted, sides)]


def _on_one_line(text: str) -> str:
    return text.replace("\t", " ").replace("\n", " ")


def bilingual_unit(codes: tuple[str | None, str | None], source: str, target: str) -> dict[str, str]:
    """Return the unit of a source and a target text, whose language codes may be missing or the same."""
    return {codes[0] or SOURCE: source, codes[1] if codes[1] and codes[1] != codes[0] else TARGET: target}


class Multilingual(StreamingFormat):
    """A streaming format whose units hold a text for each language."""

    @abstractmethod
    def units(self) -> Iterator[Mapping[str, str]]:
        """Yield each unit's texts by language code, with the source first."""

    def records(self) -> Iterator[Sequence[Record]]:
        """Yield the texts in the two chosen languages, with an empty one where a unit lacks the language."""
        units = self.units()
        chosen: dict[tuple[str, ...], list[str]] = {}  # for each set of codes, the two to take
        while batch := list(itertools.islice(units, _BATCH_UNITS)):
            self.names = self.names or self._languages(list(dict.fromkeys(code for unit in batch for code in unit)))
            for codes in dict.fromkeys(map(tuple, batch)):
                chosen[codes] = chosen.get(codes) or self._among(codes)
            units_and_codes = ((unit, chosen[tuple(unit)]) for unit in batch)
            yield [
                [unit.get(codes[0], ""), unit.get(codes[1], ""), *self.kept(unit, codes)]
                for unit, codes in units_and_codes
            ]
        seen = list(dict.fromkeys(code for codes in chosen for code in codes))
        if missing := [name for name in self.names if not find_language(name, seen)]:
            raise no_such_columns(self.name, seen, missing)
        if not self.reading.columns and (others := set(seen).difference(*chosen.values())):
            hint = Hint("columns", " --columns chooses the languages.")
            self.stream.warnings.append(Message(f"{self.name} also has {listed(sorted(others))}.", hint))

    def _among(self, codes: Sequence[str]) -> list[str]:
        left, right = (find_language(name, codes) or "" for name in self.names)
        return [left, right if right != left else ""]  # one text is not its own translation

    def _languages(self, codes: Sequence[str]) -> tuple[str, ...]:
        """Choose two languages from the codes of the first units. One that the user names may still come later."""
        languages = list(dict.fromkeys(map(without_region, codes)))
        distinct = languages if len(languages) == 2 else codes
        if not self.reading.columns:
            if len(distinct) != 2:
                raise no_such_columns(self.name, codes, [])
            return tuple(distinct)
        wanted = [_BY_POSITION.get(name.lower(), name) for name in self.reading.columns]
        numbered = {str(number): code for number, code in enumerate(distinct, start=1)}
        wanted = [numbered.get(name, name) for name in wanted]
        undeclared = (code for code in codes if code in (SOURCE, TARGET) and code not in wanted)
        return tuple(name if find_language(name, codes) else next(undeclared, name) for name in wanted)
