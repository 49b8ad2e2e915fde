"""What the XML formats share: a parser that streams their units as small trees.

No DTD is fetched, and no declared entity is expanded.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import ClassVar, NoReturn, TypeAlias
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from sparkalign.errors import Hint, Message, SparkalignError
from sparkalign.readers.encoding import MOSTLY_UTF8, EncodingEvidence, decode
from sparkalign.readers.formats.interface import Multilingual, Sample
from sparkalign.readers.stream import CHECK_ENCODING, BadLine, TextStream, names_utf8

_ROOT = re.compile(rb"(?s)(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>\[]*(?:\[.*?\]\s*)?>)*+<(?:\w+:)?(\w+)[\s>]")
_MOST_UNIT_BYTES = 64 << 20
_MOST_DEPTH = 100
# XML forbids control characters, but translation tools write them.
_CONTROLS = re.compile(
    rb"[\x00-\x08\x0b\x0c\x0e-\x1f]|&#x0*(?:[0-8bcefBCEF]|1[0-9a-fA-F]);|&#0*(?:[0-8]|1[124-9]|2\d|3[01]);"
)
# An element, and the attributes that it inherits: those of the elements around it, and of a <header> before it.
_Unit: TypeAlias = tuple[Element, Mapping[str, str]]


class UnitParser:
    """A parser that builds a tree for each element with one of the given tags. Tags lose their namespace prefixes."""

    def __init__(self, stream: TextStream, tags: Collection[str]) -> None:
        self._stream, self._tags = stream, tags
        self._tree, self._depth = TreeBuilder(), 0
        self._outside: list[dict[str, str]] = [{}]  # for each element that is open around the units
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
        else:
            if tag == "header":
                self._outside[-1] = self._outside[-1] | attributes
            self._outside.append(self._outside[-1] | attributes)
        if self._depth + len(self._outside) > _MOST_DEPTH:
            self._fail(f"tags are nested over {_MOST_DEPTH} deep. Check the markup")

    def _end(self, tag: str) -> None:
        if self._depth:
            self._depth -= 1
            element = self._tree.end(tag.rpartition(":")[2])
            if not self._depth:
                self._finished.append((element, self._outside[-1]))
                self._tree = TreeBuilder()
        else:
            self._outside.pop()

    def _text(self, text: str) -> None:
        if self._depth:
            self._tree.data(text)

    def _keep_entity(self, name: str, is_parameter: bool) -> None:
        if self._depth and len(self._entities) < 100:
            self._entities.add(name)
        self._text(f"&{name};")


def root_tag(sample: Sample) -> bytes | None:
    """Return the first element's tag in lower case, or None if the input does not start as markup does."""
    match = _ROOT.match(sample.head)
    return match[1].lower() if match and b"|||" not in sample.head[:1000].partition(b"\n")[0] else None


class Xml(Multilingual):
    """An XML format that holds both languages, and is known by its root element."""

    root: ClassVar[bytes]

    @classmethod
    def recognizes(cls, sample: Sample) -> bool:
        """Return whether the root element is this format's. As one side of a pair, it needs its language named."""
        is_match = root_tag(sample) == cls.root
        if is_match and sample.paired and not sample.reading.columns:
            hint = Hint("columns", " Or name the language to take from each file with --columns.")
            raise SparkalignError(f"{sample.name} holds both languages. Pass it alone, with -i.", hint)
        return is_match
