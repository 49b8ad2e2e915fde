"""Read one JSON document: an array of records, which is streamed, or an object of one language's messages."""

import codecs
import functools
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from sparkalign.errors import Hint, SparkalignError
from sparkalign.readers.encoding import EncodingEvidence, decode
from sparkalign.readers.formats.interface import Record, Row, Sample, StreamingFormat, filled_lines, message
from sparkalign.readers.formats.jsonl import JsonLines
from sparkalign.readers.sides import BARS, Layout, json_record
from sparkalign.readers.stream import MAX_LINE_BYTES, BadLine

MOST_OBJECT_BYTES = 32 << 20
_OPENING = re.compile(rb'\s*(\[\s*\{\s*"|\[\s*\n\s*["\[]|\{\s*"(?:[^"\\]|\\.)*"\s*:)')
_NAMED_OPENINGS = b"[", b"{", b"//", b"/*", b"```"
_BEFORE_ELEMENT = re.compile(r"\s*([\[,])\s*")
_END = re.compile(r"\s*[\[,]?\s*\][\s\0\x1a]*\Z")
_TEXT_KEYS = ("message", "defaultMessage")  # beside which Chrome and FormatJS keep notes for the translator


class JsonDocument(StreamingFormat):
    """A JSON array or object. Records are handed on as JSON Lines."""

    columns_by = "key"
    _first_lines: Sequence[str] = ()

    @classmethod
    def recognizes(cls, sample: Sample) -> bool:
        """Return whether the input opens an array or an object, and is not JSON Lines."""
        is_named, first = sample.is_named("json|arb"), sample.filled[0]
        # A comment or a code fence makes it broken JSON, and not plain lines.
        opens = sample.head.lstrip().startswith(_NAMED_OPENINGS) if is_named else _OPENING.match(sample.head)
        if not opens or (not is_named and BARS in first):
            return False
        if first.lstrip().startswith("["):
            return True
        if sample.is_named("jsonl|ndjson"):
            return False
        if len(sample.filled) > 1:
            return not JsonLines.recognizes(sample)
        if (record := json_record(first)) is None:
            return is_named or sample.paired
        is_side = sample.paired and not {"text", *sample.reading.columns} & record.keys()
        return is_side or (_records_in(record) is not None and (is_named or len(record) == 1))

    def records(self) -> Iterator[Sequence[Record]]:
        """Yield each element of an array as a line of JSON, or each message with its key."""
        batches = self._elements() if self.stream.head.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] == b"[" else self._members()
        for batch in batches:
            if not self._first_lines and not self.is_keyed:
                encoded = (line.encode("utf-8", "surrogateescape") for line, *_ in batch[:1000])
                self._first_lines = [decode(line, self.stream.evidence.encoding) for line in encoded]
            yield batch

    @functools.cached_property
    def layout(self) -> Layout:
        """The layout of the first records."""
        if not self._first_lines:
            return super().layout
        layout = JsonLines.layout(Sample(self.name, self.reading, self._first_lines, paired=self.paired))
        return layout._replace(origin="jsondocument")

    def rows(self) -> Iterable[Row]:
        """Read the whole of a dictionary, with a dict for each record."""
        lines = filled_lines(self.stream, self.blocks())
        return map(Row, lines, JsonLines.cells(list(lines.values())))

    def _elements(self) -> Iterator[list[Record]]:
        decoder, parser = codecs.getincrementaldecoder("utf-8-sig")("surrogateescape"), json.JSONDecoder(strict=False)
        text, line, mark = "", 1, "["
        for buffer in itertools.chain(self.stream.buffers(), [None]):
            text += decoder.decode(buffer or b"", final=buffer is None)
            batch, done = list[Record](), 0
            while (before := _BEFORE_ELEMENT.match(text, done)) and before[1] == mark:
                try:
                    value, end = parser.raw_decode(text, before.end())
                except (ValueError, RecursionError):
                    break
                if end == len(text):  # a number may go on
                    break
                batch.append([_as_record(value, text[before.end() : end])])
                done, mark = end, ","
            self.stream.evidence.add(text[:done].encode("utf-8", "surrogateescape"))
            yield batch
            text, line = text[done:], line + text.count("\n", 0, done)
            if len(text) > MAX_LINE_BYTES or (buffer is None and not _END.match(text)):
                line += text.count("\n", 0, len(text) - len(text.lstrip(", \t\r\n")))
                raise BadLine(self.name, line, "broken JSON, or a record of over 1 MB. Check that the file is whole")

    def _members(self) -> Iterator[list[Record]]:
        document = self._whole()
        records = _records_in(document) if self.reading.columns or not self.paired else None
        if records is None and not self.paired and all(isinstance(value, dict) for value in document.values()):
            records = list(document.values())
        if records is not None:
            yield [[json.dumps(record)] for record in records]
        elif self.paired:
            self.is_keyed = True
            yield [message(text, path) for path, text in _messages(document, (), (*self.reading.columns, *_TEXT_KEYS))]
        else:
            hint = Hint("source", " Pass --source FILE --target FILE.")
            raise SparkalignError(f"{self.name} is one JSON object, as the messages of one language are.", hint)

    def _whole(self) -> dict[str, Any]:
        data = b""
        for buffer in self.stream.buffers():
            if len(data := data + buffer) > MOST_OBJECT_BYTES:
                raise SparkalignError(f"{self.name} is one JSON object of over 32 MB. Convert it to JSON Lines.")
        evidence = EncodingEvidence()  # of its own, since the records are handed on as UTF-8
        evidence.add(data)
        if evidence.invalid:
            self.stream.warnings.append(evidence.warning(self.name))
        try:
            text = decode(data.removeprefix(codecs.BOM_UTF8), evidence.encoding)
            document = json.loads(text.rstrip("\0\x1a"), strict=False)
        except (ValueError, RecursionError) as error:
            problem = f"broken JSON, {getattr(error, 'msg', 'nested too deep').lower()}. Check that the file is whole"
            raise BadLine(self.name, getattr(error, "lineno", 1), problem) from None
        if not isinstance(document, dict):
            raise SparkalignError(f"{self.name} is neither a JSON array nor an object.")
        return document


def _as_record(value: Any, written: str) -> str:
    if isinstance(value, list):
        return json.dumps({f"column{number}": cell for number, cell in enumerate(value, start=1)})
    return written.replace("\r", " ") if isinstance(value, dict) else f'{{"text": {written}}}'


def _records_in(document: dict[str, Any]) -> list[Any] | None:
    """Return the one array of records in an object such as {"data": [...]}, or None."""
    arrays = [value for value in document.values() if isinstance(value, list) and value and isinstance(value[0], dict)]
    return arrays[0] if len(arrays) == 1 else None


def _messages(value: Any, path: tuple[str, ...], text_keys: Sequence[str]) -> Iterator[tuple[tuple[str, ...], str]]:
    """Yield each string with the keys that lead to it. A key that starts with @ holds notes, as in Flutter's files."""
    if isinstance(value, str):
        yield path, value.encode(errors="replace").decode()
    elif isinstance(value, dict | list):
        members = value if isinstance(value, dict) else {str(number): each for number, each in enumerate(value)}
        key = next((key for key in text_keys if isinstance(members.get(key), str)), None)
        if key and path and (key not in _TEXT_KEYS or members.keys() <= {key, "description", "placeholders"}):
            members = {key: members[key]}
        for key, inner in members.items():
            if not key.startswith("@"):
                yield from _messages(inner, (*path, key), text_keys)
