"""One input as blocks of whole lines that end in LF, whatever its compression, encoding and line ends."""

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
from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa

from sparkalign.errors import SparkalignError
from sparkalign.readers.encoding import EncodingEvidence, declared_encoding, wide_encoding
from sparkalign.readers.lines import BadLine, Lines, whole_lines
from sparkalign.runtime.threads import heartbeat
from sparkalign.storage.locations import Location

HEAD_BYTES = 1 << 20  # a file's kind is told from this much
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: io.BufferedReader(pa.CompressedInputStream(file, "zstd")),
}
_NOT_TEXT = {
    rb"PK\x03\x04": "is a zip archive or a spreadsheet. Unpack it, or save it as CSV, or name its files' --extensions",
    rb"(?s).{257}ustar(\x00|  \x00)": "is a tar archive. Unpack it first",
    rb"PAR1\x15": "is Parquet, which must be given as an uncompressed file",
}


def names_utf8(encoding: str) -> bool:
    return encoding != "auto" and codecs.lookup(encoding).name == "utf-8"


def is_seekable_text(head: bytes, encoding: str) -> bool:
    """Whether TextStream would hand on the file's own bytes."""
    packed = any(re.match(magic, head) for magic in (*_DECOMPRESSORS, *_NOT_TEXT))
    return not (packed or _transcoded_from(head, encoding) or _ends_lines_with_returns(head))


def _transcoded_from(head: bytes, encoding: str) -> str | None:
    if encoding == "auto":
        return wide_encoding(head) or declared_encoding(head)
    return None if names_utf8(encoding) else codecs.lookup(encoding).name


def _ends_lines_with_returns(head: bytes) -> bool:
    """CR ends lines only in a file where it is the usual line end. A stray one must not shift the others."""
    return b"\r" in head and len(re.findall(rb"\r+(?=[^\r\n]|\Z)", head)) > head.count(b"\n")


class _Rejoined(io.RawIOBase):
    """A stream with the bytes put back that were read to tell its kind."""

    def __init__(self, head: bytes, read: Callable[[int], bytes]) -> None:
        self._head, self._read = head, read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head[: len(buffer)] or self._read(len(buffer))
        self._head = self._head[len(data) :]
        buffer[: len(data)] = data
        return len(data)


def _opened(place: Location) -> io.BufferedReader:
    return open(place.key, "rb") if place.is_stream else io.BufferedReader(place.open())


class TextStream:
    def __init__(
        self, place: Location | None, encoding: str, interactive: bool = False, name: str = "", member: str = ""
    ) -> None:
        """No place means stdin, and a `member` is a file in a zip archive.

        If `interactive`, each line is handed on as soon as it arrives.
        """
        self.place, self.name, self.evidence = place, name or str(place or "stdin"), EncodingEvidence()
        self.encoding, self._interactive, self._member = encoding, interactive, member

    @classmethod
    def of(cls, location: str, encoding: str = "auto", interactive: bool = False) -> "TextStream":
        return cls(None if location == "-" else Location.of(location), encoding, interactive)

    @functools.cached_property
    def _begun(self) -> tuple[bytes, Iterator[bytes]]:
        chunks = self._explained(self._with_line_feeds(self._transcoded(self._chunks())))
        return next(chunks), chunks

    @property
    def head(self) -> bytes:
        """The first chunk, which can be looked at before the stream is read."""
        return self._begun[0]

    def chunks(self) -> Iterator[bytes]:
        """Cut anywhere, for formats in which lines mean nothing."""
        return itertools.chain([self.head], self._begun[1])

    def blocks(self) -> Iterator[Lines]:
        for block in whole_lines(self.chunks(), self.name, names_utf8(self.encoding)):
            self.evidence.add(block.data)
            heartbeat()
            yield block

    def _explained(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        try:
            yield from chunks
        except FileNotFoundError:
            raise SparkalignError(f"{self.name} does not exist. Check the path.") from None
        except (OSError, EOFError, lzma.LZMAError, zlib.error, pa.ArrowException, zipfile.BadZipFile) as error:
            raise SparkalignError(
                f"cannot read {self.name}: {error}. Check that it is a whole, readable file."
            ) from None

    def _chunks(self) -> Iterator[bytes]:
        with contextlib.ExitStack() as stack:
            file: Any = sys.stdin.buffer if self.place is None else stack.enter_context(_opened(self.place))
            if self._member:
                try:
                    file = stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(self._member))
                except RuntimeError as error:  # a password, or a method that Python lacks
                    raise SparkalignError(f"cannot read {self.name}: {error}. Unpack the archive first.") from None
            yield from self._decompressed(file)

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
                raise SparkalignError(f"{self.name} {problem}.")
        yield head
        while head and (chunk := read(HEAD_BYTES)):
            yield chunk

    def _transcoded(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        head = next(chunks)
        encoding = _transcoded_from(head, self.encoding)
        if encoding is None:
            yield from itertools.chain([head], chunks)
            return
        decoder, lines = codecs.getincrementaldecoder(encoding)(), 0
        try:
            for chunk in itertools.chain([head], chunks):
                text = decoder.decode(chunk)
                lines += text.count("\n")
                yield text.encode()
            yield decoder.decode(b"", final=True).encode()
        except UnicodeError as error:
            before = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
            line = lines + before.count(b"\n") + 1
            raise BadLine(self.name, line, f"not valid {encoding}. Check --encoding") from None

    def _with_line_feeds(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        head = next(chunks)
        if not _ends_lines_with_returns(head):
            yield from itertools.chain([head], chunks)
            return
        after_return = False
        for chunk in itertools.chain([head], chunks):
            yield chunk.removeprefix(b"\n" if after_return else b"").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            after_return = chunk.endswith(b"\r")
