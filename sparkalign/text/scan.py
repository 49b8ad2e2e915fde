"""The driver's one pass over the input: find the line ends, decide encoding and layout, and cut pieces.

It holds one block at a time. Input that executors cannot seek in is copied, plain, to the work folder.
"""

import contextlib
import itertools
import re
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sparkalign.errors import SparkalignError
from sparkalign.files import Place
from sparkalign.text.encoding import Evidence, decode
from sparkalign.text.pieces import Piece, Span, sentence_type
from sparkalign.text.reading import Reading
from sparkalign.text.sides import Layout, choose_columns, detect_layout, split_lines
from sparkalign.text.stream import TextStream

PART_BYTES = 8 << 20
_STRIDE = 16  # pieces start at multiples of this many lines
_COMPRESSED = r"(\.(gz|bz2|xz|zst))?$"


class _Text(NamedTuple):
    name: str
    place: Place  # the file itself or its plain copy
    marks: np.ndarray  # the offset of every _STRIDE-th line, then the size
    lines: int
    head: list[str]
    evidence: Evidence


class _Parquet(NamedTuple):
    place: Place
    layout: Layout
    rows: int
    size: int


def scan(reading: Reading, work: Place, parts: int = 0) -> list[list[Piece]]:
    """The input in order, as lists of pieces of about PART_BYTES each, or as about `parts` lists."""
    inputs = [_scan_input(locations, reading, work) for locations in _inputs(reading)]
    texts = [text for found in inputs if isinstance(found, list) for text in found]
    if doubtful := [text for text in texts if text.evidence.invalid]:
        doubtful[0].evidence.warn(doubtful[0].name, len(doubtful) - 1)
    total = sum(int(text.marks[-1]) for text in texts) + sum(f.size for f in inputs if isinstance(f, _Parquet))
    size = min(max(total // parts, 1), 16 * PART_BYTES) if parts else min(max(total // 8, 1 << 20), PART_BYTES)
    pieces = [
        piece
        for found in inputs
        for piece in (
            _parquet_pieces(found, size) if isinstance(found, _Parquet) else _text_pieces(found, reading, size)
        )
    ]
    _require_a_pair(pieces, reading)
    middles = np.cumsum([piece.size for piece in pieces]) - [piece.size / 2 for piece in pieces]
    grouped = itertools.groupby(zip(middles // size, pieces, strict=True), key=lambda entry: entry[0])
    return [[piece for _, piece in part] for _, part in grouped]


def _inputs(reading: Reading) -> Iterator[tuple[str, ...]]:
    """Single files and pairs of files."""
    if not reading.input and not reading.source:
        raise SparkalignError("no corpus was given. Pass -i FILE, or --source FILE --target FILE.")
    yield from zip(reading.source, reading.target, strict=True)
    for location in reading.input:
        if location == "-" or not Place.of(location).is_folder():
            yield (location,)
            continue
        folder = Place.of(location)
        files = [
            file for file in folder.children(files_below=True) if not re.search(r"/[._]", file.key[len(folder.key) :])
        ]
        found = (
            _file_pairs(files, reading)
            if reading.extensions
            else [(f.uri,) for f in files if f.name.endswith(".parquet")]
        )
        if not found:
            raise SparkalignError(
                f"{folder} is a folder with no prepared corpus, Parquet files or matching file pairs. "
                "For file pairs, name their two endings, as in --extensions e,f."
            )
        yield from found


def _file_pairs(files: Sequence[Place], reading: Reading) -> list[tuple[str, ...]]:
    patterns = [re.compile(rf"(.*)\.{re.escape(ending.lstrip('.'))}{_COMPRESSED}") for ending in reading.extensions]
    sides: list[dict[str, Place]] = [{}, {}]
    for file, (side, pattern) in itertools.product(files, zip(sides, patterns, strict=True)):
        if (match := pattern.match(file.key)) and side.setdefault(match[1], file) != file:
            raise SparkalignError(f"{side[match[1]]} and {file} are the same side of one pair. Move one of them out.")
    left, right = sides
    for stem in sorted(left.keys() ^ right.keys()):
        ending = reading.extensions[stem in left]
        raise SparkalignError(
            f"{(left | right)[stem]} has no partner ending in .{ending}. Add it or move the file out."
        )
    return [(left[stem].uri, right[stem].uri) for stem in sorted(left)]


def _scan_input(locations: tuple[str, ...], reading: Reading, work: Place) -> _Parquet | list[_Text]:
    if len(locations) == 1 and _is_parquet(locations[0], reading):
        return _scan_parquet(Place.of(locations[0]), reading)
    texts = [_scan_text(location, reading, work) for location in locations]
    if texts[0].lines != texts[-1].lines:
        raise SparkalignError(
            f"{texts[0].name} has {texts[0].lines} lines but {texts[1].name} has {texts[1].lines}. "
            "Line N of one must translate line N of the other."
        )
    return texts


def _is_parquet(location: str, reading: Reading) -> bool:
    if reading.input_format != "auto" or location == "-":
        return reading.input_format == "parquet"
    place = Place.of(location)
    if place.is_stream or not place.exists():
        return False
    with place.open() as file:
        return file.read(5) == b"PAR1\x15"


def _scan_text(location: str, reading: Reading, work: Place) -> _Text:
    stream, spool = TextStream(location, reading.encoding), work / f"input-{uuid.uuid4().hex}.txt"
    marks, size, lines, head, copy = [np.zeros(1, np.int64)], 0, 0, b"", None
    with contextlib.ExitStack() as stack:
        for block in stream.blocks():
            if not stream.verbatim:
                copy = copy or stack.enter_context(spool.create())
                copy.write(block.data)
            if not head.strip():
                head = block.data[: block.ends[:1000][-1]]
            marks.append(size + block.ends[-block.first % _STRIDE :: _STRIDE])
            size, lines = size + len(block.data), lines + len(block.ends)
    if lines % _STRIDE:
        marks.append(np.array([size]))
    head_lines = split_lines(decode(head.removeprefix(b"\xef\xbb\xbf"), stream.evidence.encoding)).to_pylist()
    place = stream.place.resolved() if stream.place and stream.verbatim else spool
    return _Text(stream.name, place, np.concatenate(marks), lines, head_lines, stream.evidence)


def _text_pieces(texts: list[_Text], reading: Reading, size: int) -> Iterator[Piece]:
    first = texts[0]
    layout = Layout("two") if len(texts) == 2 else detect_layout(first.name, first.head, reading)
    offsets = np.sum([text.marks for text in texts], axis=0)
    cuts = np.unique(np.searchsorted(offsets, np.linspace(0, offsets[-1], -(-offsets[-1] // size) + 1))).tolist()
    for a, b in itertools.pairwise(cuts):
        spans = tuple(
            Span(text.place, int(text.marks[a]), int(text.marks[b]), text.evidence.encoding) for text in texts
        )
        lines = min(b * _STRIDE, first.lines) - a * _STRIDE
        yield Piece(first.name, layout, spans, a * _STRIDE + 1, lines, int(offsets[b] - offsets[a]))


def _scan_parquet(place: Place, reading: Reading) -> _Parquet:
    try:
        with place.open() as file:
            parquet = pq.ParquetFile(file)
    except (pa.ArrowException, OSError) as error:
        raise SparkalignError(f"cannot read {place} as Parquet: {error}. Check that the file is whole.") from None
    paths: list[tuple[str, ...]] = []
    for field in parquet.schema_arrow:
        if pa.types.is_struct(field.type):
            paths += [(field.name, inner.name) for inner in field.type if sentence_type(inner.type)]
        elif sentence_type(field.type):
            paths.append((field.name,))
    layout, rows = Layout("parquet", choose_columns(str(place), paths, reading.columns)), parquet.metadata.num_rows
    return _Parquet(place, layout, rows, rows * 200)  # encoded sizes say little, so assume a usual pair


def _parquet_pieces(found: _Parquet, size: int) -> Iterator[Piece]:
    cuts = np.unique(np.linspace(0, found.rows, -(-found.size // size) + 1).astype(int)).tolist()
    for a, b in itertools.pairwise(cuts):
        span = Span(found.place, a, b)
        yield Piece(str(found.place), found.layout, (span,), a + 1, b - a, found.size * (b - a) // found.rows)


def _require_a_pair(pieces: Sequence[Piece], reading: Reading) -> None:
    names = ", ".join(name if name != "-" else "stdin" for name in (*reading.input, *reading.source)[:3])
    if not pieces:
        raise SparkalignError(f"{names} is empty. A corpus needs at least one sentence pair.")
    quickly = replace(reading, tokenize=False)
    if not any(piece.read(quickly).table["usable"].to_numpy().any() for piece in pieces):
        raise SparkalignError(
            f"{names} has no usable sentence pair: every line is malformed, has an empty side or is over --max-length."
        )
