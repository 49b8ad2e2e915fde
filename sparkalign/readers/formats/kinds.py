"""Tell a document from a file of lines, by its first bytes."""

import codecs
import re

from sparkalign.errors import SparkalignError
from sparkalign.readers.encoding import MOSTLY_UTF8, decode
from sparkalign.readers.formats.delimited import Csv, QuotedTsv, is_quoted
from sparkalign.readers.formats.document import Document
from sparkalign.readers.formats.gettext import Catalogue
from sparkalign.readers.formats.segments import Segments
from sparkalign.readers.formats.translations import Tmx, WmtXml, Xliff
from sparkalign.readers.layout import line_format
from sparkalign.readers.lines import first_lines
from sparkalign.readers.reading import Reading

_NAMED: dict[str, type[Document]] = {"csv": Csv, "quoted-tsv": QuotedTsv, "tmx": Tmx, "xliff": Xliff, "po": Catalogue}
_BY_ROOT: dict[bytes, type[Document]] = {b"tmx": Tmx, b"xliff": Xliff, b"dataset": WmtXml}
_SEGMENT_ROOTS = (b"mteval", b"srcset", b"refset", b"tstset", b"doc", b"seg")
_ROOT = re.compile(rb"(?s)(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>\[]*(?:\[.*?\]\s*)?>)*+<(?:\w+:)?(\w+)[\s>]")
_CATALOGUE = re.compile(rb'(?:#.*\n|[ \t\r]*\n)*+(?:msgid|msgctxt)[ \t]+"(?!.*\|\|\|)')


def document_kind(name: str, head: bytes, reading: Reading, paired: bool) -> type[Document] | None:
    """None for a file of lines. A `paired` file holds one side."""
    head = head.removeprefix(codecs.BOM_UTF8)
    if paired or reading.input_format == "auto":
        if kind := _markup_kind(name, head, paired):
            return kind
        if not paired and _CATALOGUE.match(head):
            return Catalogue
    if paired:
        return None
    lines = decode(first_lines(head), MOSTLY_UTF8).split("\n")
    found = line_format(name, list(filter(str.strip, lines)) or ["|||"], reading)
    return QuotedTsv if found == "tsv" and is_quoted(lines) else _NAMED.get(found)


def _markup_kind(name: str, head: bytes, paired: bool) -> type[Document] | None:
    match = _ROOT.match(head)
    if not match or b"|||" in head[:1000].partition(b"\n")[0]:
        return None
    root = match[1].lower()
    if root in _BY_ROOT and paired:
        raise SparkalignError(f"{name} holds both languages. Pass it alone, with -i.")
    if root in _SEGMENT_ROOTS and re.search(rb"(?i)<seg[\s>]", head):
        if paired:
            return Segments
        if not re.search(rb"(?i)</seg>\s*\t\s*<seg", head):
            raise SparkalignError(f"{name} holds the <seg> lines of one language. Pass --source FILE --target FILE.")
    elif root not in _BY_ROOT and head.lstrip().startswith(b"<?xml"):
        raise SparkalignError(f"{name} is XML, but not TMX, XLIFF or a WMT set. Convert it to one pair on each line.")
    return _BY_ROOT.get(root)
