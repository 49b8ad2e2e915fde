"""gettext catalogues. A unit is an entry; one with plural forms gives its first."""

import re
from collections.abc import Iterator, Mapping

import polib

from sparkalign.readers.formats.languages import Multilingual, bilingual_unit
from sparkalign.readers.lines import BadLine

_UP_TO_LAST_ENTRY = re.compile(rb'(?s).*"[ \t\r]*\n\s*\n(?=#|msgid |msgctxt )')
_OTHER_LINE_ENDS = re.compile(rb"[\x0b\x0c\r\x1c-\x1e]")


class Catalogue(Multilingual):
    def units(self) -> Iterator[Mapping[str, str]]:
        codes, fuzzy = None, 0
        for entries in self._batches():
            codes = codes or (entries.metadata.get("X-Source-Language"), entries.metadata.get("Language"))
            for entry in entries:
                if not entry.obsolete:
                    translation = entry.msgstr or entry.msgstr_plural.get(0, "")
                    fuzzy += entry.fuzzy
                    yield bilingual_unit(codes, entry.msgid, "" if entry.fuzzy else translation)
        if fuzzy:
            self.warnings.append(f"{self.name} has {fuzzy:,} entries marked fuzzy; they count as untranslated.")

    def _batches(self) -> Iterator[polib.POFile]:
        """polib holds all that it parses, so it gets a few entries at a time."""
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
