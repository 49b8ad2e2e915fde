"""Detect an input's format, among those of `registry.FORMATS`. `interface` says what a format's class must do.

A columnar format is detected from an open file, and a streaming format from the first bytes of text. Anything else is a
line format, which is detected once its first lines are decoded. A format that --input-format names is not tested.
"""

import codecs
import functools
import pkgutil

from sparkalign.readers.encoding import MOSTLY_UTF8, decode
from sparkalign.readers.formats.interface import ColumnarFormat, Format, LineFormat, Sample, StreamingFormat
from sparkalign.readers.reading import Reading
from sparkalign.readers.registry import FORMATS
from sparkalign.readers.stream import TextStream, first_lines
from sparkalign.storage.open_file import OpenFile

_load = functools.cache(pkgutil.resolve_name)


def candidates(input_format: str) -> list[type[Format]]:
    """Return the formats that a value of --input-format allows, in the order in which they are tried."""
    return [_load(path) for name, path in reversed(FORMATS.items()) if input_format in ("auto", name)]


def _detect(sample: Sample) -> type[Format]:
    allowed = candidates(sample.reading.input_format)
    return next(reader for reader in allowed if len(allowed) == 1 or reader.recognizes(sample))


def detect_columnar(file: OpenFile, input_format: str = "auto") -> type[ColumnarFormat] | None:
    """Return the file's format if it is a columnar format. Only a few bytes are read."""
    readers = (reader for reader in candidates(input_format) if issubclass(reader, ColumnarFormat))
    if input_format == "auto":
        readers = (reader for reader in readers if file.between(0, len(reader.magic)) == reader.magic)
    return next(readers, None)


def detect_streaming(stream: TextStream, head: bytes, reading: Reading, paired: bool = False) -> StreamingFormat | None:
    """Return a reader of the stream if `head`, its first bytes, shows a streaming format. Nothing is read yet."""
    head = head.removeprefix(codecs.BOM_UTF8)
    sample = Sample(stream.name, reading, decode(first_lines(head, paired), MOSTLY_UTF8).split("\n"), head, paired)
    reader = _detect(sample).dialect(sample)
    return reader(stream, reading, paired) if issubclass(reader, StreamingFormat) else None


def detect_lines(sample: Sample, fallback: str = "tsv") -> type[LineFormat]:
    """Return the format of text that is being read line by line. If no line format fits, it is `fallback`."""
    reader = _detect(sample)
    return reader if issubclass(reader, LineFormat) else _load(FORMATS[fallback])
