"""Stream the units of an XML document as small trees. No DTD is fetched, and no declared entity is expanded."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from sparkalign.readers.encoding import MOSTLY_UTF8, EncodingEvidence, decode
from sparkalign.readers.lines import BadLine
from sparkalign.readers.stream import TextStream, names_utf8

_MOST_UNIT_BYTES = 64 << 20
_MOST_DEPTH = 100
# XML forbids control characters, but translation tools write them.
_CONTROLS = re.compile(
    rb"[\x00-\x08\x0b\x0c\x0e-\x1f]|&#x0*(?:[0-8bcefBCEF]|1[0-9a-fA-F]);|&#0*(?:[0-8]|1[124-9]|2\d|3[01]);"
)
_PLACEHOLDERS, _NATIVE_CODE = ("ph", "x", "cp"), ("bpt", "ept", "it", "ut")


class Unit(NamedTuple):
    element: Element
    outside: Mapping[str, Mapping[str, str]]  # the attributes of the last <header>, <file> and <xliff>


class UnitParser:
    """Tags lose their namespace prefixes."""

    def __init__(self, stream: TextStream, tags: Collection[str], warnings: list[str]) -> None:
        self._stream, self._tags, self._warnings = stream, tags, warnings
        self._tree, self._depth = TreeBuilder(), 0
        self._outside: dict[str, Mapping[str, str]] = {}
        self._found: list[Unit] = []
        self._entities: set[str] = set()
        self._parser = parser = expat.ParserCreate("utf-8")  # the stream has applied any declared encoding
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.SkippedEntityHandler = self._text, self._keep_entity
        parser.EntityDeclHandler = lambda *_: self._fail("it declares an entity, which is never expanded. Remove it")

    def units(self) -> Iterator[Unit]:
        evidence, waiting, unit_bytes = EncodingEvidence(), b"", 0
        for number, chunk in enumerate(self._stream.chunks()):
            data = waiting + (chunk if number else chunk.removeprefix(b"\xef\xbb\xbf").lstrip())
            cut = data.rfind(b">") + 1  # never within a character
            data, waiting = data[:cut], data[cut:]
            evidence.add(data)
            if evidence.invalid and names_utf8(self._stream.encoding):
                self._fail("not valid utf-8 from here on. Check --encoding")
            self._parse(_CONTROLS.sub(b" ", data), final=False)
            unit_bytes = 0 if self._found else unit_bytes + len(chunk)
            if unit_bytes > _MOST_UNIT_BYTES:
                self._fail("no unit ends within 64 MB. Check the markup")
            yield from self._found
            self._found = []
        self._parse(waiting.strip(b"\0\x1a"), final=True)
        yield from self._found
        if evidence.invalid:
            self._warnings.append(evidence.warning(self._stream.name))
        if self._entities:
            self._warnings.append(f"{self._stream.name}: entities such as &{min(self._entities)}; are kept as text.")

    def _parse(self, data: bytes, final: bool) -> None:
        try:
            self._parser.Parse(decode(data, MOSTLY_UTF8), final)
        except expat.ExpatError as error:
            self._fail(f"broken XML, {expat.ErrorString(error.code)}. Check that the file is whole and well formed")

    def _fail(self, problem: str) -> NoReturn:
        raise BadLine(self._stream.name, self._parser.CurrentLineNumber, problem)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if self._depth or tag in self._tags:
            self._depth += 1
            self._tree.start(tag, attributes)
            if self._depth > _MOST_DEPTH:
                self._fail(f"tags are nested over {_MOST_DEPTH} deep. Check the markup")
        elif tag in ("header", "file", "xliff"):
            self._outside = self._outside | {tag: attributes}

    def _end(self, tag: str) -> None:
        if self._depth:
            self._depth -= 1
            element = self._tree.end(tag.rpartition(":")[2])
            if not self._depth:
                self._found.append(Unit(element, self._outside))
                self._tree = TreeBuilder()

    def _text(self, text: str) -> None:
        if self._depth:
            self._tree.data(text)

    def _keep_entity(self, name: str, is_parameter: bool) -> None:
        if self._depth and len(self._entities) < 100:
            self._entities.add(name)
        self._text(f"&{name};")


def plain_text(element: Element | None) -> str:
    """Without inline tags and the formatting codes that they hold. A placeholder divides words."""
    if element is None or element.tag in _NATIVE_CODE:
        return ""
    if element.tag in _PLACEHOLDERS:
        return " "
    return (element.text or "") + "".join(plain_text(child) + (child.tail or "") for child in element)
