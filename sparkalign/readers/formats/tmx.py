"""Read translation memories in TMX 1.4b."""

from collections.abc import Iterator, Mapping
from xml.etree.ElementTree import Element

from sparkalign.readers.columns import find_language
from sparkalign.readers.formats.inline_codes import plain_text
from sparkalign.readers.formats.markup import UnitParser, Xml


class Tmx(Xml):
    """A translation memory. A unit is a <tu>."""

    root = b"tmx"

    def units(self) -> Iterator[Mapping[str, str]]:
        """Yield the first text in each language. The header's source language leads the first unit that has it."""
        is_first = True
        for unit, outside in UnitParser(self.stream, ["tu"]).units():
            texts: dict[str, str] = {}
            for variant in unit.iterfind("tuv"):
                code = variant.get("xml:lang") or variant.get("lang") or "und"
                texts[code] = texts.get(code) or _text(variant)
            if is_first and (source := find_language(outside.get("srclang", ""), texts)):
                texts, is_first = {source: ""} | texts, False
            yield texts


def _text(variant: Element) -> str:
    if (segment := variant.find("seg")) is not None:
        return plain_text(segment)
    for remark in (child for child in variant if child.tag in ("note", "prop")):  # some programs leave <seg> out
        remark.text = " "
    return plain_text(variant)
