"""JSON Lines: for each pair an object with its spans, as offsets in characters."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from sparkalign.errors import SparkalignError
from sparkalign.readers.sides import json_record
from sparkalign.tools.projection.annotations import AlignedPair, Annotations, Sentence
from sparkalign.tools.projection.spans import Offsets, Span, in_characters, in_tokens, token_offsets

_KEYS = ("spans", "entities", "ents", "labels", "label")  # Prodigy's, spaCy's and doccano's
_OFFSETS = (("start", "end"), ("start_offset", "end_offset"), ("start_char", "end_char"))
_OF_OLD_TOKENS = ("tokens", "token_start", "token_end")


class _Record(NamedTuple):
    where: str  # the file and the line, for messages
    fields: dict[str, Any]


class JsonLines(Annotations):
    """Annotations as character offsets, in the forms that Prodigy, spaCy and doccano write."""

    unit = "lines"

    def entries(self, lines: Iterable[tuple[int, str]]) -> Iterator[_Record]:
        """Yield each line's object. A blank line is an empty one."""
        for number, line in lines:
            where, fields = f"{self.name}, line {number}", json_record(line) if line.strip() else {}
            if fields is None:
                raise SparkalignError(f"{where}: not a JSON object. Repair it.")
            yield _Record(where, fields)

    def project(self, entry: _Record, pair: AlignedPair) -> str:
        """Return the object with the other side's text and spans, and with the spans that have none as `unplaced`."""
        key = next((key for key in _KEYS if isinstance(entry.fields.get(key), list)), None)
        (text, offsets), (other_text, other_offsets) = self._annotated(entry, pair), _with_offsets(pair.other)
        placed, unplaced = [], []
        for listed in entry.fields[key] if key else []:
            span, rest = _span(listed, text, entry.where)
            projected = pair.links.project(in_tokens(span, offsets), self.options.min_confidence)
            if new := in_characters(projected, other_offsets):
                placed.append({"start": new.start, "end": new.end, **rest, "text": other_text[new.start : new.end]})
                placed[-1]["confidence"] = round(new.confidence, 6)
            else:
                unplaced.append(listed)
        self.counts.update(spans=len(placed) + len(unplaced), placed=len(placed))
        kept = {name: value for name, value in entry.fields.items() if name not in (key, *_OF_OLD_TOKENS)}
        record = kept | {"text": other_text, "spans": placed, "unplaced": unplaced}
        written = json.dumps(record, ensure_ascii=False)
        # Some readers end a line at the separators that JSON allows in a string.
        return (written if written.isprintable() else json.dumps(record)) + "\n"

    def is_blank(self, entry: _Record) -> bool:
        """Return whether the line was blank or its object is empty."""
        return not entry.fields

    def _annotated(self, entry: _Record, pair: AlignedPair) -> tuple[str, Offsets]:
        """Return the text that the entry's offsets count in, its own or the corpus's, and each token's offsets."""
        if not isinstance(text := entry.fields.get("text"), str):
            return _with_offsets(pair.annotated)
        if (offsets := token_offsets(text, pair.annotated.tokens)) is None:
            raise SparkalignError(
                f"{entry.where}: '{text:.60}' is not the {self.options.side} side of the corpus's line {pair.line}, "
                f"'{pair.annotated.text:.60}'. Check the order of the lines, and --side."
            )
        return text, offsets


def _with_offsets(sentence: Sentence) -> tuple[str, Offsets]:
    """Return a sentence's text and its tokens' offsets.

    Text that holds more than its tokens, such as an <s snum> tag, is replaced by the joined tokens.
    """
    if (offsets := token_offsets(sentence.text, sentence.tokens)) is not None:
        return sentence.text, offsets
    return (text := " ".join(sentence.tokens)), token_offsets(text, sentence.tokens) or []


def _span(listed: Any, text: str, where: str) -> tuple[Span, dict[str, Any]]:
    """Return the checked span that a JSON value lists, and its other fields, such as the label."""
    fields = dict(zip(("start", "end", "label"), listed, strict=False)) if isinstance(listed, list) else listed
    names = next((names for names in _OFFSETS if isinstance(fields, dict) and names[0] in fields), None)
    start, end = (_whole_number(fields.get(name)) for name in names) if names else (None, None)
    if not (names and start is not None and end is not None and 0 <= start <= end <= len(text)):
        raise SparkalignError(
            f"{where}: {json.dumps(listed):.80} is not a span within the sentence's {len(text)} characters. "
            'Write it like {"start": 0, "end": 5, "label": "PER"}.'
        )
    if isinstance(quoted := fields.get("text"), str) and quoted != text[start:end]:
        raise SparkalignError(
            f"{where}: characters {start} to {end} are '{text[start:end]:.60}', not '{quoted:.60}'. "
            "Offsets count characters from 0, and the end is not included."
        )
    return Span(start, end), {name: value for name, value in fields.items() if name not in (*names, *_OF_OLD_TOKENS)}


def _whole_number(number: Any) -> int | None:
    """Return a whole number as an int, and None for any other value. pandas writes 4 as 4.0."""
    return int(number) if type(number) in (int, float) and number % 1 == 0 else None
