"""The XML formats that hold both languages: TMX, XLIFF 1.2 and 2, and WMT's test sets."""

from collections.abc import Iterator, Mapping

from sparkalign.readers.columns import find_language
from sparkalign.readers.formats.languages import Multilingual, bilingual_unit
from sparkalign.readers.formats.markup import UnitParser, plain_text


class Tmx(Multilingual):
    def units(self) -> Iterator[Mapping[str, str]]:
        is_first = True
        for unit, outside in UnitParser(self.stream, ["tu"], self.warnings).units():
            texts: dict[str, str] = {}
            for variant in unit.iterfind("tuv"):
                code = variant.get("xml:lang") or variant.get("lang") or "und"
                texts.setdefault(code, plain_text(variant.find("seg")))
            if is_first and (source := find_language(outside.get("header", {}).get("srclang", ""), texts)):
                texts, is_first = {source: ""} | texts, False
            yield texts


class Xliff(Multilingual):
    """A unit is a <trans-unit> of version 1.2, or a <segment> of version 2. Suggested matches are passed over."""

    def units(self) -> Iterator[Mapping[str, str]]:
        for unit, outside in UnitParser(self.stream, ["trans-unit", "segment"], self.warnings).units():
            file, root = outside.get("file", {}), outside.get("xliff", {})
            codes = file.get("source-language", root.get("srcLang")), file.get("target-language", root.get("trgLang"))
            yield bilingual_unit(codes, plain_text(unit.find("source")), plain_text(unit.find("target")))


class WmtXml(Multilingual):
    """A unit is a segment of <src>, with the first <ref> in each language."""

    def units(self) -> Iterator[Mapping[str, str]]:
        for document, _ in UnitParser(self.stream, ["doc"], self.warnings).units():
            texts: dict[str, dict[str | None, str]] = {}
            for version in (*document.iterfind("src"), *document.iterfind("ref")):
                segments = {segment.get("id"): plain_text(segment) for segment in version.iter("seg")}
                texts.setdefault(version.get("lang", version.tag), segments)
            for number in next(iter(texts.values()), {}):
                yield {code: segments.get(number, "") for code, segments in texts.items()}
