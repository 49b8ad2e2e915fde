"""One input as blocks of whole lines that end in LF, whatever its compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import itertools
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sparkalign.errors import SparkalignError
from sparkalign.files import Place
from sparkalign.text.encoding import Evidence, wide_encoding

MAX_LINE_BYTES = 1 << 20
_READ_SIZE = 1 << 20
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: io.BufferedReader(pa.CompressedInputStream(file, "zstd")),
}
_NOT_TEXT = {
    rb"PK\x03\x04": "is a zip archive or a spreadsheet. Unpack it, or save it as tab-separated text",
    rb"(?s).{257}ustar(\x00|  \x00)": "is a tar archive. Unpack it first",
    rb"PAR1\x15": "is Parquet, which must be given as an uncompressed file",
}


class Lines(NamedTuple):
    data: bytes
    ends: np.ndarray  # int64 [lines]: the offset just past each line
    first: int  # the number of the first line, from 1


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


class TextStream:
    def __init__(self, location: str, encoding: str = "auto", interactive: bool = False) -> None:
        """If `interactive`, each line is handed on as soon as it arrives."""
        self.place = None if location == "-" else Place.of(location)
        self.name = str(self.place or "stdin")
        self.evidence = Evidence()
        self.verbatim = self.place is not None and not self.place.is_stream  # the blocks are the file's own bytes
        self._encoding, self._interactive, self._lines_read = encoding, interactive, 0

    def blocks(self) -> Iterator[Lines]:
        try:
            yield from self._whole_lines(self._with_line_feeds(self._transcoded(self._chunks())))
        except FileNotFoundError:
            raise SparkalignError(f"{self.name} does not exist. Check the path.") from None
        except (OSError, EOFError, lzma.LZMAError, zlib.error, pa.ArrowException) as error:
            raise SparkalignError(
                f"cannot read {self.name}: {error}. Check that it is a whole, readable file."
            ) from None

    def _chunks(self) -> Iterator[bytes]:
        if self.place is None:
            yield from self._decompressed(sys.stdin.buffer)
        else:
            with open(self.place.key, "rb") if self.place.is_local else io.BufferedReader(self.place.open()) as file:
                yield from self._decompressed(file)

    def _decompressed(self, file: Any) -> Iterator[bytes]:
        read = file.read1 if self._interactive else file.read
        head = read(_READ_SIZE)
        for magic, decompressor in _DECOMPRESSORS.items():
            if re.match(magic, head):
                self.verbatim = False
                read = decompressor(io.BufferedReader(_Rejoined(head, read))).read
                head = read(_READ_SIZE)
                break
        for magic, problem in _NOT_TEXT.items():
            if re.match(magic, head):
                raise SparkalignError(f"{self.name} {problem}.")
        yield head
        while head and (chunk := read(_READ_SIZE)):
            yield chunk

    def _transcoded(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        head = next(chunks)
        encoding = wide_encoding(head) if self._encoding == "auto" else codecs.lookup(self._encoding).name
        if encoding is None:
            yield from itertools.chain([head], chunks)
            return
        self.verbatim &= encoding == "utf-8"
        decoder = codecs.getincrementaldecoder(encoding)()
        try:
            for chunk in itertools.chain([head], chunks):
                yield decoder.decode(chunk).encode()
            yield decoder.decode(b"", final=True).encode()
        except UnicodeError as error:
            before = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
            line = self._lines_read + before.count(b"\n") + 1
            raise SparkalignError(f"{self.name}, line {line}: not valid {encoding}. Check --encoding.") from None

    def _with_line_feeds(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """CR ends lines only in a file where it is the usual line end. A stray one must not shift the others."""
        head = next(chunks)
        if b"\r" not in head or len(re.findall(rb"\r+(?=[^\r\n]|\Z)", head)) <= head.count(b"\n"):
            yield from itertools.chain([head], chunks)
            return
        self.verbatim, after_return = False, False
        for chunk in itertools.chain([head], chunks):
            yield chunk.removeprefix(b"\n" if after_return else b"").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            after_return = chunk.endswith(b"\r")

    def _whole_lines(self, chunks: Iterator[bytes]) -> Iterator[Lines]:
        unfinished = b""
        for chunk in chunks:
            data = unfinished + chunk
            ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1
            too_long = np.flatnonzero(np.diff(ends, prepend=0, append=len(data)) > MAX_LINE_BYTES)
            if len(too_long):
                raise SparkalignError(
                    f"{self.name}, line {self._lines_read + too_long[0] + 1}: the line is over 1 MB. "
                    "Put each sentence pair on a line of its own."
                )
            cut = ends[-1] if len(ends) else 0
            unfinished = data[cut:]
            if cut:
                yield self._counted(data[:cut], ends)
        if unfinished:
            yield self._counted(unfinished, np.array([len(unfinished)]))

    def _counted(self, data: bytes, ends: np.ndarray) -> Lines:
        self.evidence.add(data)
        self._lines_read += len(ends)
        return Lines(data, ends, self._lines_read - len(ends) + 1)
