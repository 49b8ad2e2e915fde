"""Read a file or stdin as blocks of whole lines that end in LF, whatever its compression, encoding and line ends."""

import bz2
import codecs
import contextlib
import functools
import gzip
import io
import itertools
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa

from sparkalign.errors import Hint, Message, SparkalignError, log
from sparkalign.readers.encoding import EncodingEvidence, declared_encoding, wide_encoding
from sparkalign.runtime.threads import heartbeat
from sparkalign.storage.locations import Location

STDIN = "-"
COMPRESSED = r"\.(gz|bz2|xz|zst)"
ZIP_MAGIC = b"PK\x03\x04"
HEAD_BYTES = 1 << 20  # a file's format is detected from this much
MAX_LINE_BYTES = 1 << 20
# Stands in for a longer line that is skipped. It is blank, so it shows no format, and no text has such blanks.
LONG_LINE = "\v\f\f\v\v\f\v\f" * 2
TOO_LONG = "the line is over 1 MB. Put each sentence pair on a line of its own"
CHECK_ENCODING = Hint("encoding", ". Check --encoding")
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: io.BufferedReader(pa.CompressedInputStream(file, "zstd")),
}
_NOT_TEXT = {
    rb"%PDF-\d": "is a PDF document. Save its sentences as plain text, one on each line",
    rb"\xd0\xcf\x11\xe0": "is an old or encrypted Office file, such as .xls or .doc. Save it as .xlsx or plain text",
    rb"(?s).{257}ustar(\x00|  \x00)": "is a tar archive. Unpack it first",
    rb"PAR1\x15": "is Parquet, which must be given as an uncompressed file",
}


def is_stdin(path: str | None) -> bool:
    """Return whether a path that the user gave for an input stands for stdin."""
    return path == STDIN


def input_name(path: str) -> str:
    """Return what messages call the input at this path."""
    return "stdin" if is_stdin(path) else path


def refuse_repeated_stdin(paths: Iterable[str]) -> None:
    """Raise an error if more than one of a command's inputs is stdin."""
    if sum(map(is_stdin, paths)) > 1:
        raise SparkalignError("stdin (-) can be read only once.")


class Lines(NamedTuple):
    """A block of whole lines, as bytes."""

    data: bytes
    ends: np.ndarray  # int64 [lines]: the offset just past each line
    first: int  # the number of the first line, from 1


def first_lines(data: bytes, paired: bool = False) -> bytes:
    """Return the lines from which a file's format and layout are detected. Files of one side may come in thousands."""
    count = 100 if paired else 1000
    return b"\n".join(data.split(b"\n", count)[:count])


class BadLine(SparkalignError):
    """An error at one line.

    It is kept in parts, since a task that starts in mid-file does not know how many lines came before.
    """

    def __init__(self, name: str, line: int, problem: str | Message) -> None:
        super().__init__(f"{name}, line {line}: ", problem, ".")
        self._name, self._line, self._problem = name, line, problem

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._name, self._line, self._problem)

    def after(self, lines: int) -> "BadLine":
        """Return the same error with its line number raised by `lines`."""
        return type(self)(self._name, lines + self._line, self._problem)


class LongLine(BadLine):
    """The error at a line of over MAX_LINE_BYTES."""


def whole_lines(buffers: Iterable[bytes], name: str, encoding: str, evidence: EncodingEvidence) -> Iterator[Lines]:
    """Recut bytes into blocks of whole lines, and add each to `evidence`.

    It fails at the first bad line, wherever the buffers were cut.
    """

    def checked(block: Lines) -> Lines:
        if names_utf8(encoding):
            try:
                block.data.decode()
            except UnicodeDecodeError as error:
                line = block.first + block.data.count(b"\n", 0, error.start)
                raise BadLine(name, line, Message("not valid utf-8", CHECK_ENCODING)) from None
        evidence.add(block.data)
        return block

    unfinished, first = b"", 1
    for buffer in buffers:
        data = unfinished + buffer
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1
        too_long = np.flatnonzero(np.diff(ends, prepend=0, append=len(data)) > MAX_LINE_BYTES)
        ends = ends[: too_long[0]] if len(too_long) else ends
        cut = ends[-1] if len(ends) else 0
        if cut:
            yield checked(Lines(data[:cut], ends, first))
        unfinished, first = data[cut:], first + len(ends)
        if len(too_long):
            raise LongLine(name, first, TOO_LONG)
    if unfinished:
        yield checked(Lines(unfinished, np.array([len(unfinished)]), first))


def _with_stand_ins(buffers: Iterable[bytes]) -> Iterator[bytes]:
    """Replace each line that is too long by LONG_LINE, without holding more of it than shows that."""
    unfinished, stand_in = b"", LONG_LINE.encode()
    for buffer in buffers:
        *lines, unfinished = (unfinished + buffer).split(b"\n")
        unfinished = unfinished[: MAX_LINE_BYTES + 1]
        yield b"\n".join([*(line if len(line) < MAX_LINE_BYTES else stand_in for line in lines), b""])
    yield unfinished if len(unfinished) <= MAX_LINE_BYTES else stand_in


def names_utf8(encoding: str) -> bool:
    """Return whether the value of --encoding is a name of UTF-8."""
    return encoding != "auto" and codecs.lookup(encoding).name == "utf-8"


def is_seekable_text(head: bytes, encoding: str) -> bool:
    """Return whether `TextStream` would hand on the file's bytes unchanged, so that tasks can seek in it."""
    packed = any(re.match(magic, head) for magic in (*_DECOMPRESSORS, *_NOT_TEXT, ZIP_MAGIC))
    return not (packed or _transcoded_from(head, encoding) or _ends_lines_with_returns(head))


def _transcoded_from(head: bytes, encoding: str) -> str | None:
    if encoding == "auto":
        return wide_encoding(head) or declared_encoding(head)
    return None if names_utf8(encoding) else codecs.lookup(encoding).name


def _ends_lines_with_returns(head: bytes) -> bool:
    """Return whether CR is the usual line end. Only then does it end lines: a stray one must not shift the others."""
    return b"\r" in head and len(re.findall(rb"\r+(?=[^\r\n]|\Z)", head)) > head.count(b"\n")


class _Rejoined(io.RawIOBase):
    """A stream with the bytes put back that were read to detect its compression."""

    def __init__(self, head: bytes, read: Callable[[int], bytes]) -> None:
        self._head, self._read = head, read

    def readable(self) -> bool:
        """Return True, as `io.BufferedReader` requires."""
        return True

    def readinto(self, buffer: Any) -> int:
        """Fill the buffer from the bytes that were put back, and then from the stream."""
        data = self._head[: len(buffer)] or self._read(len(buffer))
        self._head = self._head[len(data) :]
        buffer[: len(data)] = data
        return len(data)


class TextStream:
    """One input that is read once from start to end, decompressed and transcoded on the way."""

    def __init__(
        self, location: Location | None, encoding: str, interactive: bool = False, name: str = "", member: str = ""
    ) -> None:
        """Open nothing yet. A `location` of None means stdin, and a `member` is a file in a zip archive.

        If `interactive`, each line is handed on as soon as it arrives.
        """
        self.location, self.name, self.evidence = location, name or str(location or "stdin"), EncodingEvidence()
        self.encoding, self._interactive, self._member = encoding, interactive, member
        self.warnings: list[str | Message] = []  # kept, since the user does not see an executor's log

    @classmethod
    def of(cls, path: str, encoding: str = "auto", interactive: bool = False) -> "TextStream":
        """Return the stream for a path or URI that the user gave, which may stand for stdin."""
        return cls(None if is_stdin(path) else Location.of(path), encoding, interactive)

    @functools.cached_property
    def _head_and_rest(self) -> tuple[bytes, Iterator[bytes]]:
        buffers = self._with_plain_errors(self._raw_buffers())
        if (head := next(buffers)).startswith(ZIP_MAGIC):  # a workbook's reader needs the very bytes
            return head, buffers
        buffers = self._with_line_feeds(self._transcoded(itertools.chain([head], buffers)))
        return next(buffers), buffers

    @property
    def head(self) -> bytes:
        """The first buffer, which can be looked at before the stream is read."""
        return self._head_and_rest[0]

    def buffers(self) -> Iterator[bytes]:
        """Return the bytes in buffers that are cut anywhere, for formats in which lines mean nothing."""
        return itertools.chain([self.head], self._head_and_rest[1])

    def blocks(self, skip_long_lines: bool = False) -> Iterator[Lines]:
        """Yield blocks of whole lines, and gather evidence of their encoding."""
        if self.head.startswith(ZIP_MAGIC):
            raise SparkalignError(f"{self.name} is a zip archive or a spreadsheet, but text is needed here.")
        buffers = _with_stand_ins(self.buffers()) if skip_long_lines else self.buffers()
        for block in whole_lines(buffers, self.name, self.encoding, self.evidence):
            heartbeat()
            yield block

    def log_warnings(self) -> None:
        """Log what reading the stream to its end has shown about its format and its encoding."""
        for warning in self.warnings:
            log.warning(warning)
        if self.evidence.invalid:
            log.warning(self.evidence.warning(self.name))

    def _with_plain_errors(self, buffers: Iterator[bytes]) -> Iterator[bytes]:
        try:
            yield from buffers
        except FileNotFoundError:
            raise SparkalignError(f"{self.name} does not exist. Check the path.") from None
        except (OSError, EOFError, lzma.LZMAError, zlib.error, pa.ArrowException, zipfile.BadZipFile) as error:
            raise SparkalignError(
                f"cannot read {self.name}: {error}. Check that it is a whole, readable file."
            ) from None

    def open_bytes(self) -> contextlib.AbstractContextManager[BinaryIO]:
        """Open the input as it is, neither decompressed nor transcoded. Leaving the context does not close stdin."""
        if self.location is None:
            return contextlib.nullcontext(sys.stdin.buffer)
        return open(self.location.key, "rb") if self.location.is_stream else io.BufferedReader(self.location.open())

    def member_bytes(self) -> Iterator[bytes]:
        """Yield the bytes of a zip archive's member as they are, whatever they hold."""

        def buffers() -> Iterator[bytes]:
            with self._opened() as file:
                yield from iter(lambda: file.read(HEAD_BYTES), b"")

        return self._with_plain_errors(buffers())

    def _raw_buffers(self) -> Iterator[bytes]:
        with self._opened() as file:
            yield from self._decompressed(file)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Any]:
        with contextlib.ExitStack() as stack:
            file: Any = stack.enter_context(self.open_bytes())
            if self._member:
                try:
                    file = stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(self._member))
                except RuntimeError as error:  # a password, or a method that Python lacks
                    raise SparkalignError(f"cannot read {self.name}: {error}. Unpack the archive first.") from None
            yield file

    def _decompressed(self, file: Any) -> Iterator[bytes]:
        read = file.read1 if self._interactive else file.read
        head = read(HEAD_BYTES)
        for magic, decompressor in _DECOMPRESSORS.items():
            if re.match(magic, head):
                read = decompressor(io.BufferedReader(_Rejoined(head, read))).read
                head = read(HEAD_BYTES)
                break
        for magic, problem in _NOT_TEXT.items():
            if re.match(magic, head):
                raise SparkalignError(f"{self.name} ", problem, ".")
        yield head
        while head and (buffer := read(HEAD_BYTES)):
            yield buffer

    def _transcoded(self, buffers: Iterator[bytes]) -> Iterator[bytes]:
        head = next(buffers)
        encoding = _transcoded_from(head, self.encoding)
        if encoding is None:
            yield from itertools.chain([head], buffers)
            return
        decoder, lines = codecs.getincrementaldecoder(encoding)(), 0
        try:
            for buffer in itertools.chain([head], buffers):
                text = decoder.decode(buffer)
                lines += text.count("\n")
                yield text.encode()
            yield decoder.decode(b"", final=True).encode()
        except UnicodeError as error:
            before = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
            line = lines + before.count(b"\n") + 1
            raise BadLine(self.name, line, Message(f"not valid {encoding}", CHECK_ENCODING)) from None

    def _with_line_feeds(self, buffers: Iterator[bytes]) -> Iterator[bytes]:
        head = next(buffers)
        if not _ends_lines_with_returns(head):
            yield from itertools.chain([head], buffers)
            return
        after_return = False
        for buffer in itertools.chain([head], buffers):
            yield buffer.removeprefix(b"\n" if after_return else b"").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            after_return = buffer.endswith(b"\r")
