"""Chunks of bytes as blocks of whole lines."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sparkalign.errors import Message, SparkalignError
from sparkalign.storage.open_file import OpenFile

MAX_LINE_BYTES = 1 << 20
_TOO_LONG = "the line is over 1 MB. Put each sentence pair on a line of its own"


class Lines(NamedTuple):
    data: bytes
    ends: np.ndarray  # int64 [lines]: the offset just past each line
    first: int  # the number of the first line, from 1


def first_lines(data: bytes) -> bytes:
    """Those that tell a file's layout."""
    return b"\n".join(data.split(b"\n", 1000)[:1000])


class BadLine(SparkalignError):
    """Kept in parts, since a task that starts in mid-file does not know how many lines came before."""

    def __init__(self, name: str, line: int, problem: str | Message) -> None:
        super().__init__(f"{name}, line {line}: ", problem, ".")
        self._name, self._line, self._problem = name, line, problem

    def __reduce__(self) -> tuple[Any, ...]:
        return BadLine, (self._name, self._line, self._problem)

    def after(self, lines: int) -> "BadLine":
        return BadLine(self._name, lines + self._line, self._problem)


def whole_lines(chunks: Iterable[bytes], name: str, only_utf8: bool) -> Iterator[Lines]:
    """Fails at the first bad line, wherever the chunks are cut."""
    unfinished, first = b"", 1
    for chunk in chunks:
        data = unfinished + chunk
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1
        too_long = np.flatnonzero(np.diff(ends, prepend=0, append=len(data)) > MAX_LINE_BYTES)
        ends = ends[: too_long[0]] if len(too_long) else ends
        cut = ends[-1] if len(ends) else 0
        if cut:
            yield _checked(Lines(data[:cut], ends, first), name, only_utf8)
        unfinished, first = data[cut:], first + len(ends)
        if len(too_long):
            raise BadLine(name, first, _TOO_LONG)
    if unfinished:
        yield _checked(Lines(unfinished, np.array([len(unfinished)]), first), name, only_utf8)


def _checked(block: Lines, name: str, only_utf8: bool) -> Lines:
    if only_utf8:
        try:
            block.data.decode()
        except UnicodeDecodeError as error:
            line = block.first + block.data.count(b"\n", 0, error.start)
            raise BadLine(name, line, "not valid utf-8. Check --encoding") from None
    return block


def next_line_start(file: OpenFile, offset: int) -> int:
    """The first at or after `offset`. In a line that is too long, a point far enough in to show that it is."""
    if not 0 < offset < file.size:
        return min(offset, file.size)
    for reach in (1 << 14, MAX_LINE_BYTES + 1):
        if (found := file.between(offset - 1, offset + reach).find(b"\n")) >= 0:
            return offset + found
    return min(offset + reach, file.size)
