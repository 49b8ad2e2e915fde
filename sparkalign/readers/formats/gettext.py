"""Read gettext catalogues."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence

import polib

from sparkalign.readers.encoding import MOSTLY_UTF8, decode
from sparkalign.readers.formats.interface import Multilingual, Record, Sample, bilingual_unit, message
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

    def records(self) -> Iterator[Sequence[Record]]:
        """Yield the two sides or, as one file of a pair, each translation under its msgid. A template gives msgid."""
        if not self.paired:
            yield from super().records()
            return
        self.is_keyed, entries = True, self._entries()
        takes_source = self.name.endswith(".pot") or {"msgid", "source", "1"}.intersection(self.reading.columns)
        while batch := list(itertools.islice(entries, 2000)):
            yield [
                message(entry.msgid if takes_source else text, [_decoded(entry.msgctxt or ""), _decoded(entry.msgid)])
                for _, entry, text in batch
            ]

    def units(self) -> Iterator[Mapping[str, str]]:
        """Yield each entry's msgid and translation."""
        return (bilingual_unit(codes, entry.msgid, text) for codes, entry, text in self._entries())

    def _entries(self) -> Iterator[tuple[tuple[str | None, str | None], polib.POEntry, str]]:
        """Yield the languages, each entry that is not obsolete, and its translation. A fuzzy one has none."""
        codes, fuzzy = None, 0
        for entries in self._batches():
            codes = codes or (entries.metadata.get("X-Source-Language"), entries.metadata.get("Language"))
            for entry in (entry for entry in entries if not entry.obsolete):
                fuzzy += entry.fuzzy
                yield codes, entry, "" if entry.fuzzy else entry.msgstr or entry.msgstr_plural.get(0, "")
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


def _decoded(text: str) -> str:
    return decode(text.encode("utf-8", "surrogateescape"), MOSTLY_UTF8)
