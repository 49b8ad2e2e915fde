"""One side of a WMT or IWSLT test set. It is SGML, whose bare & and < no XML parser takes."""

import html
import re
import zlib
from collections.abc import Iterator, Sequence

from sparkalign.readers.formats.document import Document, Record
from sparkalign.readers.lines import MAX_LINE_BYTES, BadLine

_OPENING = re.compile(r"<seg[\s>]", re.IGNORECASE)
_SEGMENT = re.compile(r"""<seg(?=[\s>])(?:[^>]*?\bid=["']?(\w+))?[^>]*>(.*?)</seg>""", re.IGNORECASE | re.DOTALL)
_ESCAPE = re.compile(r"&(?:amp|lt|gt|quot|apos|#\d{1,7}|#x[0-9a-fA-F]{1,6});")
_UNCLOSED = "a <seg> has no </seg>. Close it"


class Segments(Document):
    def records(self) -> Iterator[Sequence[Record]]:
        text, line = "", 1
        for block in self.stream.blocks():
            text += block.data.decode("utf-8", "surrogateescape")
            found = list(_SEGMENT.finditer(text))
            for match in found:
                if _OPENING.search(match[2]):
                    raise BadLine(self.name, line + text.count("\n", 0, match.start()), _UNCLOSED)
                self.ids = zlib.crc32(f"{match[1]} ".encode(errors="replace"), self.ids)
            yield [[_ESCAPE.sub(lambda escape: html.unescape(escape[0]), match[2])] for match in found]
            unclosed = _OPENING.search(text, found[-1].end() if found else 0)
            done = unclosed.start() if unclosed else len(text)
            text, line = text[done:], line + text.count("\n", 0, done)
            if len(text) > MAX_LINE_BYTES:
                break
        if text:
            raise BadLine(self.name, line, _UNCLOSED)
