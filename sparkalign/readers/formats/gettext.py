"""Read gettext catalogues."""

import re
from collections.abc import Iterator, Mapping

import polib

from sparkalign.readers.formats.interface import Multilingual, Sample, bilingual_unit
from sparkalign.readers.stream import BadLine

_FIRST_ENTRY = re.compile(rb'(?:#.*\n|[ \t\r]*\n)*+(?:msgid|msgctxt)[ \t]+"(?!.*\|\|\|)')
_UP_TO_LAST_ENTRY = re.compile(rb'(?s).*"[ \t\r]*\n\s*\n(?=#|msgid |msgctxt )')
_OTHER_LINE_ENDS = re.compile(rb"[\x0b\x0c\r\x1c-\x1e]")


class Catalogue(Multilingual):
    """A PO file. A unit is an entry, and one with plural forms gives its first."""

    @classmethod
    def recognizes(cls, sample: Sample) -> bool:
        """Return whether an entry is the first thing after any comments."""
        return bool(_FIRST_ENTRY.match(sample.head))

    def units(self) -> Iterator[Mapping[str, str]]:
        """Yield each entry that is not obsolete. A fuzzy one counts as untranslated."""
        codes, fuzzy = None, 0
        for entries in self._batches():
            codes = codes or (entries.metadata.get("X-Source-Language"), entries.metadata.get("Language"))
            for entry in entries:
                if not entry.obsolete:
                    translation = entry.msgstr or entry.msgstr_plural.get(0, "")
                    if entry.fuzzy:
                        fuzzy, translation = fuzzy + 1, ""
                    yield bilingual_unit(codes, entry.msgid, translation)
        if fuzzy:
            self.stream.warnings.append(f"{self.name} has {fuzzy:,} entries marked fuzzy; they count as untranslated.")

    def _batches(self) -> Iterator[polib.POFile]:
        """Parse a few entries at a time, since polib holds all that it parses."""
        waiting, first = b"", 1
        for block in self.stream.blocks():
            waiting += block.data.removeprefix(b"\xef\xbb\xbf")
            if match := _UP_TO_LAST_ENTRY.match(waiting):
                yield self._parsed(match[0], first)
                waiting, first = waiting[match.end() :], first + match[0].count(b"\n")
        yield self._parsed(waiting, first)

    def _parsed(self, data: bytes, first: int) -> polib.POFile:
        # polib would end a line at U+2028 and the like, so it sees nothing but ASCII. The blank line keeps it from
        # taking the text for a file's name.
        text = _OTHER_LINE_ENDS.sub(b" ", data).decode("ascii", "surrogateescape") + "\n\n"
        try:
            return polib.pofile(text, encoding="utf-8")
        except (OSError, ValueError) as error:
            line = re.search(r"line (\d+)", str(error))
            problem = "not valid in a gettext catalogue. Check it with msgfmt"
            raise BadLine(self.name, first + (int(line[1]) - 1 if line else 0), problem) from None
