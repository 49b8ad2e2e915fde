"""Split the sides of a chunk of lines into tokens. The result is a block, which the rest of sparkalign works on."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.errors import SparkalignError
from sparkalign.kernels.strings import split_at_blanks
from sparkalign.readers.raw import tokenize_all
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import BARS, SKIP_BAD_LINES, Layout, PairTexts

SIDES = ("left", "right")
OFFSETS_TYPE = pa.list_(pa.list_(pa.int32()))
_OPENING_TAG = r"^[ \t]*<s[ \t]+snum=[\"']?(?P<number>\d{1,18})[\"']?[ \t]*>"


class Block(NamedTuple):
    """The tokens of some consecutive lines, with one row for each line.

    The columns are left and right (token lists), usable and snum; under --tokenize also left_offsets and right_offsets.
    """

    rows: pa.Table
    skipped: Counter[str]  # lines without links, by reason; and "quoted", the cells that only look quoted
    kept: pa.Table  # the columns of --keep-columns that these lines have


def to_block(
    sides: PairTexts, reading: Reading, name: str, first_line: int, header: int = 0, with_offsets: bool = False
) -> Block:
    """Split both sides into tokens, and mark the rows that are usable. The file's first `header` lines hold no pair.

    `with_offsets` adds the offsets even without --tokenize.
    """
    is_header = np.arange(len(sides.left)) + first_line <= header
    problems = [row for row in sides.problems if not is_header[row]]
    if problems and not reading.skip_bad_lines:
        row = min(problems)
        raise SparkalignError(f"{name}, line {first_line + row}: ", sides.problems[row], SKIP_BAD_LINES, ".")
    bad = np.zeros(len(sides.left), bool)
    bad[list(sides.problems)] = True
    columns, numbers = {}, []
    for number, (side, tokens) in enumerate(zip(SIDES, (sides.left, sides.right), strict=True)):
        offsets = None
        if pa.types.is_string(tokens.type):
            text = _without_placeholders(tokens.fill_null(""))
            text, snum, tag_lengths = _without_tags(
                pc.if_else(bad | is_header, "", text) if problems or is_header.any() else text
            )
            numbers.append(snum)
            shifts = tag_lengths + (sides.shifts[number] if sides.shifts else 0)
            tokens, offsets = _raw_tokens(text, shifts) if reading.tokenize else (split_at_blanks(text), None)
            if with_offsets and offsets is None:
                offsets = _offsets_between_blanks(text, shifts)
        else:
            tokens = nested(_lengths(tokens), tokens.flatten().fill_null(""))
        columns[side] = tokens
        if reading.tokenize or with_offsets:
            columns[f"{side}_offsets"] = pa.nulls(len(bad), OFFSETS_TYPE) if offsets is None else offsets
    lengths = np.stack([_lengths(columns[side]) for side in SIDES])
    empty = (lengths.min(axis=0) == 0) & ~bad & ~is_header
    too_long = (lengths.max(axis=0) > reading.max_length) & ~empty & ~is_header
    snum = pc.coalesce(*numbers, pa.nulls(len(bad), pa.int64()))
    table = pa.table(columns | {"usable": ~(bad | is_header | empty | too_long), "snum": snum})
    unread = int(np.count_nonzero(~is_header[sides.long_lines]))
    reasons = Counter(malformed=len(problems) - unread, empty=int(empty.sum()), too_long=int(too_long.sum()) + unread)
    return Block(
        table,
        reasons + Counter(header=int(is_header.sum()), quoted=sides.quoted),
        _null_in_header(sides.kept, is_header),
    )


def _null_in_header(kept: pa.Table, is_header: np.ndarray) -> pa.Table:
    return kept.take(pa.array(np.arange(len(kept)), mask=is_header)) if len(kept) and is_header.any() else kept


def nested(lengths: np.ndarray, values: pa.Array) -> pa.ListArray:
    """Group flat values into lists of the given lengths."""
    return pa.ListArray.from_arrays(np.append(0, np.cumsum(lengths)).astype(np.int32), values)


def _lengths(tokens: pa.Array) -> np.ndarray:
    return pc.list_value_length(tokens).fill_null(0).to_numpy()


def _without_placeholders(text: pa.Array) -> pa.Array:
    """Blank out `<range>`, which verse files have for a verse that was translated together with the one before."""
    is_placeholder = pc.equal(pc.ascii_trim(text, " \t\r"), "<range>")
    return pc.if_else(is_placeholder, "", text) if pc.any(is_placeholder).as_py() else text


def _without_tags(text: pa.Array) -> tuple[pa.Array, pa.Array, np.ndarray]:
    """Return the text without `<s snum=N>` and its `</s>`, each N, and the length of each opening tag."""
    if not pc.any(pc.starts_with(pc.ascii_ltrim(text, " \t"), "<s")).as_py():
        return text, pa.nulls(len(text), pa.int64()), np.zeros(len(text), np.int64)
    numbers = pc.struct_field(pc.extract_regex(text, _OPENING_TAG), "number").cast(pa.int64())
    opened = pc.replace_substring_regex(text, _OPENING_TAG, "", max_replacements=1)
    closed = pc.if_else(numbers.is_valid(), pc.replace_substring_regex(opened, r"</s>[ \t\r]*$", ""), text)
    return closed, numbers, pc.subtract(pc.utf8_length(text), pc.utf8_length(opened)).to_numpy()


def _offsets_between_blanks(text: pa.Array, shifts: np.ndarray) -> pa.Array:
    spans = [
        [(token.start() + shift, token.end() + shift) for token in re.finditer(r"[^ \t\r\n]+", sentence)]
        for sentence, shift in zip(text.to_pylist(), shifts.tolist(), strict=True)
    ]
    return pa.array(spans, OFFSETS_TYPE)


def _raw_tokens(text: pa.Array, shifts: np.ndarray) -> tuple[pa.Array, pa.Array]:
    lengths, tokens, spans = tokenize_all(text)
    spans += np.repeat(shifts.astype(np.int32), lengths)[:, None]
    return nested(lengths, tokens), nested(lengths, nested(np.full(len(spans), 2), pa.array(spans.ravel())))


class Chunk(NamedTuple):
    """Consecutive lines of one input, cut into their sides but not yet into tokens."""

    name: str  # of the user's file, for messages
    first_line: int  # within that file, from 1
    layout: Layout
    sides: PairTexts
    lines: pa.Array | None = None  # that the sides were cut from, if they come from one file of text

    @property
    def header_lines(self) -> int:
        """The number of its first lines that belong to the file's header, and so hold no pair."""
        return min(max(self.layout.header - self.first_line + 1, 0), len(self.sides.left))

    def block(self, reading: Reading) -> Block:
        """Split the sides into tokens, as the options say."""
        return to_block(self.sides, reading, self.name, self.first_line, self.layout.header)

    def sentences(self) -> list[pa.Array]:
        """Return each side as the user wrote it, less a line's end and the spaces around `|||`.

        A list of tokens is joined with spaces.
        """
        texts = [pc.binary_join(side, " ") if pa.types.is_list(side.type) else side for side in self.sides[:2]]
        if self.layout.delimiter == BARS:
            return [pc.ascii_trim(text, " \t\r") for text in texts]
        return [pc.ascii_rtrim(text.fill_null(""), "\r") for text in texts]
