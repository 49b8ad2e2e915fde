"""Read the XML formats that hold both languages: TMX, XLIFF 1.2 and 2, and WMT's test sets.

Units are streamed as small trees. No DTD is fetched, and no declared entity is expanded.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import ClassVar, NoReturn, TypeAlias
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from sparkalign.errors import Message, SparkalignError
from sparkalign.readers.columns import find_language
from sparkalign.readers.encoding import MOSTLY_UTF8, EncodingEvidence, decode
from sparkalign.readers.formats.interface import Multilingual, Sample, bilingual_unit
from sparkalign.readers.stream import CHECK_ENCODING, BadLine, TextStream, names_utf8

_ROOT = re.compile(rb"(?s)(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>\[]*(?:\[.*?\]\s*)?>)*+<(?:\w+:)?(\w+)[\s>]")
_MOST_UNIT_BYTES = 64 << 20
_MOST_DEPTH = 100
# XML forbids control characters, but translation tools write them.
_CONTROLS = re.compile(
    rb"[\x00-\x08\x0b\x0c\x0e-\x1f]|&#x0*(?:[0-8bcefBCEF]|1[0-9a-fA-F]);|&#0*(?:[0-8]|1[124-9]|2\d|3[01]);"
)
_PLACEHOLDERS, _NATIVE_CODE = ("ph", "x", "cp"), ("bpt", "ept", "it", "ut")
# An element, and the attributes of the last <header>, <file> and <xliff> before it.
_Unit: TypeAlias = tuple[Element, Mapping[str, Mapping[str, str]]]


class _UnitParser:
    """A parser that builds a tree for each element with one of the given tags. Tags lose their namespace prefixes."""

    def __init__(self, stream: TextStream, tags: Collection[str]) -> None:
        self._stream, self._tags = stream, tags
        self._tree, self._depth = TreeBuilder(), 0
        self._outside: dict[str, Mapping[str, str]] = {}
        self._finished: list[_Unit] = []
        self._entities: set[str] = set()
        self._parser = parser = expat.ParserCreate("utf-8")  # the stream has applied any declared encoding
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.SkippedEntityHandler = self._text, self._keep_entity
        parser.EntityDeclHandler = lambda *_: self._fail("it declares an entity, which is never expanded. Remove it")

    def units(self) -> Iterator[_Unit]:
        """Yield each unit once its end has been read."""
        evidence, waiting, unit_bytes = EncodingEvidence(), b"", 0
        for number, buffer in enumerate(self._stream.buffers()):
            data = waiting + (buffer if number else buffer.removeprefix(b"\xef\xbb\xbf").lstrip())
            cut = data.rfind(b">") + 1  # never within a character
            data, waiting = data[:cut], data[cut:]
            evidence.add(data)
            if evidence.invalid and names_utf8(self._stream.encoding):
                self._fail(Message("not valid utf-8 from here on", CHECK_ENCODING))
            self._parse(_CONTROLS.sub(b" ", data), final=False)
            unit_bytes = 0 if self._finished else unit_bytes + len(buffer)
            if unit_bytes > _MOST_UNIT_BYTES:
                self._fail("no unit ends within 64 MB. Check the markup")
            yield from self._finished
            self._finished = []
        self._parse(waiting.strip(b"\0\x1a"), final=True)
        yield from self._finished
        if evidence.invalid:
            self._stream.warnings.append(evidence.warning(self._stream.name))
        if self._entities:
            self._stream.warnings.append(
                f"{self._stream.name}: entities such as &{min(self._entities)}; are kept as text."
            )

    def _parse(self, data: bytes, final: bool) -> None:
        try:
            self._parser.Parse(decode(data, MOSTLY_UTF8), final)
        except expat.ExpatError as error:
            self._fail(f"broken XML, {expat.ErrorString(error.code)}. Check that the file is whole and well formed")

    def _fail(self, problem: str | Message) -> NoReturn:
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
                self._finished.append((element, self._outside))
                self._tree = TreeBuilder()

    def _text(self, text: str) -> None:
        if self._depth:
            self._tree.data(text)

    def _keep_entity(self, name: str, is_parameter: bool) -> None:
        if self._depth and len(self._entities) < 100:
            self._entities.add(name)
        self._text(f"&{name};")


def _plain_text(element: Element | None) -> str:
    """Return the text without inline tags and the formatting codes that they hold. A placeholder divides words."""
    if element is None or element.tag in _NATIVE_CODE:
        return ""
    if element.tag in _PLACEHOLDERS:
        return " "
    return (element.text or "") + "".join(_plain_text(child) + (child.tail or "") for child in element)


def root_tag(sample: Sample) -> bytes | None:
    """Return the first element's tag in lower case, or None if the input does not start as markup does."""
    match = _ROOT.match(sample.head)
    return match[1].lower() if match and b"|||" not in sample.head[:1000].partition(b"\n")[0] else None


class _Xml(Multilingual):
    root: ClassVar[bytes]
    checks_paired = True

    @classmethod
    def recognizes(cls, sample: Sample) -> bool:
        """Return whether the root element is this format's. Such a file is refused as one side of a pair."""
        is_match = root_tag(sample) == cls.root
        if is_match and sample.paired:
            raise SparkalignError(f"{sample.name} holds both languages. Pass it alone, with -i.")
        return is_match


class Tmx(_Xml):
    """A translation memory. A unit is a <tu>."""

    root = b"tmx"

    def units(self) -> Iterator[Mapping[str, str]]:
        """Yield the first text in each language. The header's source language leads the first unit that has it."""
        is_first = True
        for unit, outside in _UnitParser(self.stream, ["tu"]).units():
            texts: dict[str, str] = {}
            for variant in unit.iterfind("tuv"):
                code = variant.get("xml:lang") or variant.get("lang") or "und"
                texts.setdefault(code, _plain_text(variant.find("seg")))
            if is_first and (source := find_language(outside.get("header", {}).get("srclang", ""), texts)):
                texts, is_first = {source: ""} | texts, False
            yield texts


class Xliff(_Xml):
    """An XLIFF file. A unit is a <trans-unit> of version 1.2, or a <segment> of version 2."""

    root = b"xliff"

    def units(self) -> Iterator[Mapping[str, str]]:
        """Yield each unit's source and target. Suggested matches are passed over."""
        for unit, outside in _UnitParser(self.stream, ["trans-unit", "segment"]).units():
            file, root = outside.get("file", {}), outside.get("xliff", {})
            codes = file.get("source-language", root.get("srcLang")), file.get("target-language", root.get("trgLang"))
            yield bilingual_unit(codes, _plain_text(unit.find("source")), _plain_text(unit.find("target")))


class WmtXml(_Xml):
    """A test set in WMT's XML. A unit is a segment of <src>."""

    root = b"dataset"

    def units(self) -> Iterator[Mapping[str, str]]:
        """Yield each source segment, with the first <ref> in each language."""
        for document, _ in _UnitParser(self.stream, ["doc"]).units():
            texts: dict[str, dict[str | None, str]] = {}
            for version in (*document.iterfind("src"), *document.iterfind("ref")):
                segments = {segment.get("id"): _plain_text(segment) for segment in version.iter("seg")}
                texts.setdefault(version.get("lang", version.tag), segments)
            for number in next(iter(texts.values()), {}):
                yield {code: segments.get(number, "") for code, segments in texts.items()}
