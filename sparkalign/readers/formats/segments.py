"""Read one side of a WMT or IWSLT test set. It is SGML, whose bare & and < no XML parser takes."""

import html
import re
import zlib
from collections.abc import Iterator, Sequence

from sparkalign.errors import Hint, SparkalignError
from sparkalign.readers.formats.interface import Record, Sample, StreamingFormat
from sparkalign.readers.formats.markup import root_tag
from sparkalign.readers.stream import MAX_LINE_BYTES, BadLine

_ROOTS = (b"mteval", b"srcset", b"refset", b"tstset", b"doc", b"seg")
_OPENING = re.compile(r"<seg[\s>]", re.IGNORECASE)
_SEGMENT = re.compile(r"""<seg(?=[\s>])(?:[^>]*?\bid=["']?(\w+))?[^>]*>(.*?)</seg>""", re.IGNORECASE | re.DOTALL)
_ESCAPE = re.compile(r"&(?:amp|lt|gt|quot|apos|#\d{1,7}|#x[0-9a-fA-F]{1,6});")
_UNCLOSED = "a <seg> has no </seg>. Close it"


class Segments(StreamingFormat):
    """A file of <seg> elements in one language."""

    @classmethod
    def recognizes(cls, sample: Sample) -> bool:
        """Return whether this is one side of a pair of such files.

        One that is given alone is refused. So is any other XML, since the XML formats have been tried by now.
        """
        name, root = sample.name, root_tag(sample)
        if root in _ROOTS and re.search(rb"(?i)<seg[\s>]", sample.head):
            if not sample.paired and not re.search(rb"(?i)</seg>\s*\t\s*<seg", sample.head):
                hint = Hint("source", " Pass --source FILE --target FILE.")
                raise SparkalignError(f"{name} holds the <seg> lines of one language.", hint)
            return sample.paired
        if root and sample.head.lstrip().startswith(b"<?xml"):
            raise SparkalignError(
                f"{name} is XML, but not TMX, XLIFF or a WMT set. Convert it to one pair on each line."
            )
        return False

    def records(self) -> Iterator[Sequence[Record]]:
        """Yield each segment's text, and add its id to the checksum."""
        text, line = "", 1
        for block in self.stream.blocks():
            text += block.data.decode("utf-8", "surrogateescape")
            matches = list(_SEGMENT.finditer(text))
            for match in matches:
                if _OPENING.search(match[2]):
                    raise BadLine(self.name, line + text.count("\n", 0, match.start()), _UNCLOSED)
                self.ids = zlib.crc32(f"{match[1]} ".encode(errors="replace"), self.ids)
            yield [[_ESCAPE.sub(lambda escape: html.unescape(escape[0]), match[2])] for match in matches]
            unclosed = _OPENING.search(text, matches[-1].end() if matches else 0)
            done = unclosed.start() if unclosed else len(text)
            text, line = text[done:], line + text.count("\n", 0, done)
            if len(text) > MAX_LINE_BYTES:
                break
        if text:
            raise BadLine(self.name, line, _UNCLOSED)
