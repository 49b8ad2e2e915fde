"""Read XLIFF 1.2 and 2."""

import zlib
from collections.abc import Iterator, Mapping
from typing import TypeAlias
from xml.etree.ElementTree import Element

from sparkalign.readers.formats.inline_codes import plain_text
from sparkalign.readers.formats.interface import bilingual_unit
from sparkalign.readers.formats.markup import UnitParser, Xml

_UNTRANSLATED = ("new", "needs-translation", "needs-l10n", "initial")  # states
_Segment: TypeAlias = tuple[str, str, str | None]  # source, target, state


class Xliff(Xml):
    """An XLIFF file. A unit is a segment, or a <trans-unit> of version 1.2 that has none."""

    root = b"xliff"

    def units(self) -> Iterator[Mapping[str, str]]:
        """Yield each source with its target, unless that is marked as no translation. Suggestions are passed over."""
        marked = 0
        for unit, outside in UnitParser(self.stream, ["trans-unit", "unit"]).units():
            codes = _language(unit, outside, "source", "srcLang"), _language(unit, outside, "target", "trgLang")
            is_locked = unit.get("translate", outside.get("translate")) == "no"
            is_header = unit.get("restype") == "x-gettext-domain-header"
            for source, target, state in _segments_2(unit) if unit.tag == "unit" else _segments_1(unit):
                is_marked = is_locked or is_header or state in _UNTRANSLATED
                marked += is_marked and bool(target.strip())
                self.ids = zlib.crc32(source.encode(), self.ids)
                yield bilingual_unit(codes, source, "" if is_marked else target)
        if marked:
            self.stream.warnings.append(
                f"{self.name} has {marked:,} targets marked as new or not to be translated; they count as untranslated."
            )


def _language(unit: Element, outside: Mapping[str, str], side: str, attribute_2: str) -> str | None:
    text = unit.find(side)
    return (
        outside.get(f"{side}-language") or outside.get(attribute_2) or (None if text is None else text.get("xml:lang"))
    )


def _segments_1(unit: Element) -> list[_Segment]:
    """Pair the segments of <seg-source> and <target> by their ids. If either has none, the unit is one pair."""
    source, segmented, target = (unit.find(tag) for tag in ("source", "seg-source", "target"))
    sources, targets, state = _marked(segmented), _marked(target), None if target is None else target.get("state")
    if sources and (targets or not plain_text(target).strip()):
        return [(text, targets.get(number, ""), state) for number, text in sources.items()]
    return [((plain_text(source) or plain_text(segmented)), plain_text(target), state)]


def _marked(element: Element | None) -> dict[str | int, str]:
    segments = [] if element is None else element.findall(".//mrk[@mtype='seg']")
    return {segment.get("mid", number): plain_text(segment).strip() for number, segment in enumerate(segments)}


def _segments_2(unit: Element) -> list[_Segment]:
    codes = {data.get("id"): data.text or "" for data in unit.iterfind("originalData/data")}
    return [
        (plain_text(segment.find("source"), codes), plain_text(segment.find("target"), codes), segment.get("state"))
        for segment in unit.iterfind("segment")
    ]
