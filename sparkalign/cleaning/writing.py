"""The form in which pairs are written back."""

import csv
import io
import json
from collections.abc import Sequence
from typing import NamedTuple

from sparkalign.errors import log
from sparkalign.outputs import format_ending
from sparkalign.text.layout import BARS, Layout
from sparkalign.text.passage import Passage
from sparkalign.text.tokens import SIDES

_OF_ENDING = {"tsv": "tsv", "csv": "csv", "jsonl": "jsonl", "ndjson": "jsonl", "json": "jsonl"}


class Form(NamedTuple):
    format: str  # "own" for the input's own lines, "two" for a file of each side, or bars, tsv, csv or jsonl
    names: tuple[str, ...]  # of the input's two columns, if it has any

    @classmethod
    def choose(cls, outputs: Sequence[str], layouts: Sequence[Layout]) -> "Form":
        """The input's own lines where it has any, unless the output's name asks for another format."""
        first, ending = layouts[0], format_ending(outputs[0])
        if len(outputs) == 2:
            return cls("two", ())
        if ending in ("parquet", "tmx", "xlf", "xliff", "po", "zip"):
            log.warning(f"{outputs[0]} will hold lines of text. For other formats, name it .tsv, .csv or .jsonl.")
        has_own = len(set(layouts)) == 1 and first.format in ("bars", "tsv", "jsonl")
        if has_own and _OF_ENDING.get(ending, first.format) == first.format:
            return cls("own", ())
        return cls(_OF_ENDING.get(ending, "bars"), first.names if len(set(first.names)) == 2 else ())

    def header(self) -> str:
        return f"{self._joined(*self.names)}\n" if self.names and self.format in ("tsv", "csv") else ""

    def lines(self, passage: Passage) -> list[list[str]]:
        """For each file, a line for each of the passage's."""
        if self.format == "own":
            assert passage.lines is not None
            return [passage.lines.to_pylist()]
        left, right = (side.to_pylist() for side in passage.sentences())
        if self.format == "two":
            return [list(map(_on_one_line, side)) for side in (left, right)]
        return [list(map(self._joined, left, right))]

    def is_ambiguous(self, line: str) -> bool:
        return self.format == "bars" and line.count(BARS) > 1

    def _joined(self, left: str, right: str) -> str:
        if self.format == "jsonl":
            record = dict(zip(self.names or SIDES, (left, right), strict=True))
            return json.dumps(record, ensure_ascii=not (left + right).isprintable())
        left, right = _on_one_line(left), _on_one_line(right)
        if self.format == "csv":
            csv.writer(line := io.StringIO(), quoting=csv.QUOTE_ALL, lineterminator="").writerow((left, right))
            return line.getvalue()
        if self.format == "tsv":
            return "\t".join(side.replace("\t", " ") for side in (left, right))
        return f"{left} {BARS} {right}"


def _on_one_line(text: str) -> str:
    return text.replace("\n", " ").replace("\r", " ")
