"""Read one input's lines as soon as they arrive, for a filter that answers each before it gets the next."""

from collections.abc import Iterator

from sparkalign.errors import log
from sparkalign.readers.cutting import warn_of_ignored_columns
from sparkalign.readers.formats import detect_columnar, detect_lines, detect_streaming
from sparkalign.readers.formats.interface import Sample
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import decoded_lines
from sparkalign.readers.stream import ZIP_MAGIC, TextStream, is_stdin
from sparkalign.readers.tokens import Block, Chunk
from sparkalign.storage.locations import Location


def can_stream(path: str) -> bool:
    """Return whether the path is stdin, a pipe or a file of text, and not a folder, an archive or a columnar file."""
    if is_stdin(path) or (location := Location.of(path)).is_stream:
        return True
    if not location.info().is_file:
        return False
    with location.open() as file:
        return not detect_columnar(file) and file.between(0, len(ZIP_MAGIC)) != ZIP_MAGIC


def streamed_blocks(path: str, reading: Reading) -> Iterator[Block]:
    """Yield the tokens of the lines that have arrived."""
    return (chunk.block(reading) for chunk in streamed_chunks(path, reading))


def streamed_chunks(path: str, reading: Reading) -> Iterator[Chunk]:
    """Yield the lines that have arrived, cut into their sides."""
    stream, settled = TextStream.of(path, reading.encoding, interactive=True), None
    reader = detect_streaming(stream, stream.head, reading)
    if reading.extensions:
        log.warning(f"--extensions is ignored: {stream.name} is not a folder or a zip archive.")
    for block in reader.blocks() if reader else stream.blocks(reading.skip_bad_lines):
        lines = decoded_lines(block.data, stream.evidence.encoding)
        layout = reader.layout if reader else settled
        if not layout:
            sample = Sample(stream.name, reading, lines[:1000].to_pylist())
            layout = detect_lines(sample).layout(sample)
            if layout.header:
                layout = layout._replace(header=layout.header + block.first - 1)
        sides = layout._replace(keep=reading.kept_columns).sides(lines)
        # A blank or bad line says nothing of the layout.
        if not settled and block.data.strip() and len(sides.problems) < len(lines):
            settled = layout
            warn_of_ignored_columns(stream.name, layout, reading)
        yield Chunk(stream.name, block.first, layout, sides, lines)
    stream.log_warnings()
