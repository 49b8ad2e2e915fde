"""One input's lines as soon as they arrive, for a filter that answers each before it gets the next."""

from collections.abc import Iterator

from sparkalign.errors import log
from sparkalign.readers.chunk import Chunk
from sparkalign.readers.formats import document_kind
from sparkalign.readers.layout import detect_layout
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import split_sides
from sparkalign.readers.splits import decoded_lines, warn_of_unread
from sparkalign.readers.stream import TextStream
from sparkalign.readers.tokens import Block


def streamed_blocks(location: str, reading: Reading) -> Iterator[Block]:
    return (chunk.block(reading) for chunk in streamed_chunks(location, reading))


def streamed_chunks(location: str, reading: Reading) -> Iterator[Chunk]:
    stream, layout = TextStream.of(location, reading.encoding, interactive=True), None
    kind = document_kind(stream.name, stream.head, reading, paired=False)
    document = kind(stream, reading) if kind else None
    if reading.extensions:
        log.warning(f"--extensions is ignored: {stream.name} is not a folder or a zip archive.")
    for block in (document or stream).blocks():
        lines = decoded_lines(block.data, stream.evidence.encoding)
        current = document.contents.layout if document else layout
        if not current:
            current = detect_layout(stream.name, lines[:1000].to_pylist(), reading)
            current = current._replace(header=current.header and current.header + block.first - 1)
        sides = split_sides(lines, current)
        # A blank or bad line says nothing of the layout.
        if not layout and block.data.strip() and len(sides.problems) < len(lines):
            layout = current
            warn_of_unread(stream.name, layout, reading)
        yield Chunk(stream.name, block.first, current, sides, lines)
    for warning in document.warnings if document else ():
        log.warning(warning)
    if stream.evidence.invalid:
        log.warning(stream.evidence.warning(stream.name))
