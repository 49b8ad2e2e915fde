"""Detect an input's format, among those of `registry.FORMATS`. `interface` says what a format's class must do.

A table format is detected from an open file, and a streaming format from the first bytes of text. Anything else is a
line format, which is detected once its first lines are decoded. A format that --input-format names is not tested.
"""

import functools
import pkgutil

from sparkalign.readers.formats.interface import Format, LineFormat, Sample, StreamingFormat, TableFormat
from sparkalign.readers.registry import FORMATS
from sparkalign.storage.open_file import OpenFile

_load = functools.cache(pkgutil.resolve_name)


def candidates(input_format: str) -> list[type[Format]]:
    """Return the formats that a value of --input-format allows, in the order in which they are tried."""
    return [_load(path) for name, path in reversed(FORMATS.items()) if input_format in ("auto", name)]


def _detect(sample: Sample) -> type[Format]:
    if sample.paired:  # --input-format does not apply to a file of one side
        matches = (reader for reader in candidates("auto") if reader.checks_paired and reader.recognizes(sample))
        return next(matches, Format)
    allowed = candidates(sample.reading.input_format)
    return next(reader for reader in allowed if len(allowed) == 1 or reader.recognizes(sample))


def detect_table(file: OpenFile, input_format: str = "auto") -> type[TableFormat] | None:
    """Return the file's format if it is a table format. Only a few bytes are read."""
    for reader in candidates(input_format):
        if issubclass(reader, TableFormat) and (
            input_format != "auto" or file.between(0, len(reader.magic)) == reader.magic
        ):
            return reader
    return None


def detect_streaming(sample: Sample) -> type[StreamingFormat] | None:
    """Return the format of the text that starts with `sample.head`, if it is a streaming format."""
    reader = _detect(sample).dialect(sample)
    return reader if issubclass(reader, StreamingFormat) else None


def detect_lines(sample: Sample, fallback: str = "tsv") -> type[LineFormat]:
    """Return the format of text that is being read line by line. If it shows another sort, that is `fallback`."""
    reader = _detect(sample)
    return reader if issubclass(reader, LineFormat) else _load(FORMATS[fallback])
