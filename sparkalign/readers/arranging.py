"""The layout of each scanned file in turn, such that a language stays on one side throughout the input."""

from collections.abc import Sequence

from sparkalign.errors import SparkalignError, log
from sparkalign.readers.columns import announce, are_reversed, choose_columns, find_language
from sparkalign.readers.cutting import Text
from sparkalign.readers.layout import Layout, detect_layout, layout_of_pair
from sparkalign.readers.reading import Reading
from sparkalign.readers.splits import decoded_lines, warn_of_unread


class Arranger:
    def __init__(self, reading: Reading) -> None:
        self._reading, self._has_warned = reading, False
        self._names: tuple[str, ...] = ()  # of the sides so far
        self._paths: tuple[tuple[str, ...], ...] = ()  # of the last Parquet file's columns

    def layout(self, texts: Sequence[Text]) -> Layout:
        """Of one file, or of a pair."""
        first, documents = texts[0], [text.contents for text in texts if text.contents]
        for warning in (warning for document in documents for warning in document.warnings):
            log.warning(warning)
        heads = [decoded_lines(text.head, text.evidence.encoding).to_pylist() for text in texts]
        if len(texts) == 2:
            if len({document.ids for document in documents}) > 1:
                raise SparkalignError(f"{first.name} and {texts[1].name} differ in their <seg> ids. Are they one set?")
            layout = layout_of_pair(heads, self._reading)
        elif first.contents:
            layout = first.contents.layout
            if layout.names and not self._names and not self._reading.columns:
                announce(first.name, *layout.names)
        else:
            layout = detect_layout(first.name, heads[0], self._reading)
        self._has_warned = self._has_warned or warn_of_unread(first.name, layout, self._reading)
        if self._is_reversed(first.name, layout.names):
            return layout._replace(columns=(layout.columns or (0, 1))[::-1])
        return layout

    def parquet_columns(self, name: str, paths: Sequence[tuple[str, ...]]) -> tuple[tuple[str, ...], ...]:
        """Those of the Parquet file before, wherever this one has them, since writers order them freely."""
        if not (self._paths and set(self._paths) <= set(paths)):
            chosen = choose_columns(name, paths, self._reading.columns)
            self._paths = chosen[::-1] if self._is_reversed(name, tuple(path[-1] for path in chosen)) else chosen
        return self._paths

    def _is_reversed(self, name: str, names: tuple[str, ...]) -> bool:
        if are_reversed(names, self._names):
            return True
        if not all(find_language(now, [before]) for now, before in zip(names, self._names, strict=False)):
            now, before = (" and ".join(each) for each in (names, self._names))
            log.warning(f"{name} is read from the columns {now}, but the file before it from {before}")
        self._names = names or self._names
        return False
