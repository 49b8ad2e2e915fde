"""Documents whose units hold a text for each language."""

import itertools
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence

from sparkalign.readers.columns import find_language, listed, no_such_columns, without_region
from sparkalign.readers.formats.document import Document, Record

SOURCE, TARGET = "source", "target"  # stand for a language that the file does not declare
_BY_POSITION = {SOURCE: "1", "msgid": "1", TARGET: "2", "msgstr": "2"}
_BATCH_UNITS = 2000


def bilingual_unit(codes: tuple[str | None, str | None], source: str, target: str) -> dict[str, str]:
    return {codes[0] or SOURCE: source, codes[1] if codes[1] and codes[1] != codes[0] else TARGET: target}


class Multilingual(Document):
    @abstractmethod
    def units(self) -> Iterator[Mapping[str, str]]:
        """Texts by language code, with the source first."""

    def records(self) -> Iterator[Sequence[Record]]:
        units = self.units()
        chosen: dict[tuple[str, ...], list[str]] = {}  # for each set of codes, the two to take
        while batch := list(itertools.islice(units, _BATCH_UNITS)):
            self.names = self.names or self._languages(list(dict.fromkeys(code for unit in batch for code in unit)))
            for codes in dict.fromkeys(map(tuple, batch)):
                chosen[codes] = chosen.get(codes) or self._among(codes)
            yield [[unit.get(code, "") for code in chosen[tuple(unit)]] for unit in batch]
        seen = list(dict.fromkeys(code for codes in chosen for code in codes))
        if missing := [name for name in self.names if not find_language(name, seen)]:
            raise no_such_columns(self.name, seen, missing)
        if not self.reading.columns and (others := set(seen).difference(*chosen.values())):
            self.warnings.append(f"{self.name} also has {listed(sorted(others))}. --columns chooses the languages.")

    def _among(self, codes: Sequence[str]) -> list[str]:
        left, right = (find_language(name, codes) or "" for name in self.names)
        return [left, right if right != left else ""]  # one text is not its own translation

    def _languages(self, codes: Sequence[str]) -> tuple[str, ...]:
        """From the codes of the first units. One that the user names may still come later."""
        languages = list(dict.fromkeys(map(without_region, codes)))
        distinct = languages if len(languages) == 2 else codes
        if not self.reading.columns:
            if len(distinct) != 2:
                raise no_such_columns(self.name, codes, [])
            return tuple(distinct)
        wanted = [_BY_POSITION.get(name.lower(), name) for name in self.reading.columns]
        numbered = {str(number): code for number, code in enumerate(distinct, start=1)}
        wanted = [numbered.get(name, name) for name in wanted]
        undeclared = (code for code in codes if code in (SOURCE, TARGET) and code not in wanted)
        return tuple(name if find_language(name, codes) else next(undeclared, name) for name in wanted)
