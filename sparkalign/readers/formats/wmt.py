"""Read WMT's test sets in XML."""

from collections.abc import Iterator, Mapping

from sparkalign.readers.formats.inline_codes import plain_text
from sparkalign.readers.formats.markup import UnitParser, Xml


class WmtXml(Xml):
    """A test set in WMT's XML. A unit is a segment of <src>."""

    root = b"dataset"

    def units(self) -> Iterator[Mapping[str, str]]:
        """Yield each source segment, with the first <ref> in each language."""
        for document, _ in UnitParser(self.stream, ["doc"]).units():
            texts: dict[str, dict[str | None, str]] = {}
            for version in (*document.iterfind("src"), *document.iterfind("ref")):
                segments = {segment.get("id"): plain_text(segment) for segment in version.iter("seg")}
                texts.setdefault(version.get("lang", version.tag), segments)
            for number in next(iter(texts.values()), {}):
                yield {code: segments.get(number, "") for code, segments in texts.items()}
