"""The job that scores every pair, and writes it to the kept or to the dropped, in input order."""

import contextlib
import csv
import io
import itertools
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.chunks import InputSplits, StoredSplit
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.decoder import Decoder
from sparkalign.decoding.pair_scores import USUAL_MIN_SCORE, PairScores
from sparkalign.engine.meter import Meter
from sparkalign.engine.run import Run
from sparkalign.errors import SparkalignError, log
from sparkalign.model.parameters import Parameters
from sparkalign.readers.chunk import Chunk
from sparkalign.readers.layout import BARS, Layout
from sparkalign.readers.reading import Reading
from sparkalign.readers.splits import PART_BYTES, InputSplit
from sparkalign.readers.tokens import SIDES
from sparkalign.runtime.options import Options, option
from sparkalign.storage.locations import Location
from sparkalign.storage.outputs import format_ending, output_file, split_compression

_OF_ENDING = {"tsv": "tsv", "csv": "csv", "jsonl": "jsonl", "ndjson": "jsonl", "json": "jsonl"}
_KEPT = ""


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

    def lines(self, chunk: Chunk) -> list[list[str]]:
        """For each file, a line for each of the passage's."""
        if self.format == "own":
            assert chunk.lines is not None
            return [chunk.lines.to_pylist()]
        left, right = (side.to_pylist() for side in chunk.sentences())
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


@dataclass(frozen=True)
class Filtering(Options):
    output: tuple[str, ...] = option(
        ("-",), "output", "the kept pairs; give it twice for a file of each side", short="-o", repeat=True
    )
    dropped: str | None = option(None, "output", "the other pairs, with reasons; by default, OUTPUT.dropped")
    min_score: float = option(USUAL_MIN_SCORE, "output", "of a pair that is kept", least=0)

    def with_dropped(self) -> "Filtering":
        """Checked, and with the implied file named."""
        if len(self.output) > 2:
            raise SparkalignError("-o is given once, or twice for a file of each side.")
        if [*self.output, self.dropped].count("-") > 1:
            raise SparkalignError("two outputs would be mixed on stdout. Name a file for one of them.")
        if self.dropped:
            return self
        if self.output[0] == "-" or (place := Location.of(self.output[0])).is_stream:
            log.warning("the dropped pairs are only counted. Add --dropped FILE to see them.")
            return self
        return replace(self, dropped=(place.parent / ".dropped".join(split_compression(place.name))).uri)


class _Sorted(NamedTuple):
    kept: list[bytes]  # for each output
    dropped: bytes
    reasons: Counter[str]
    lines: int


@dataclass(frozen=True)
class _Job:
    decoder: Decoder
    reading: Reading
    form: Form
    min_score: float

    def run(self, task: tuple[int, InputSplit | StoredSplit]) -> _Sorted:
        self.decoder.parameters.share_bitmaps()
        first_line, chunk = task[0], task[1].chunk()
        tokens = Tokens.of(chunk.block(self.reading).rows)
        scores, files = self.decoder.decode_tokens(tokens).pair_scores, self.form.lines(chunk)
        reasons = self._reasons(chunk, tokens, scores)
        reasons[
            [reason == _KEPT and self.form.is_ambiguous(line) for reason, line in zip(reasons, files[0], strict=True)]
        ] = "separator"
        is_kept, counts = reasons == _KEPT, Counter(reasons.tolist())
        if self.form.format == "own" and first_line == chunk.first_line:  # the first file's header heads the output
            is_kept[: chunk.header_lines] = True
        del counts["header"]
        dropped, totals = [], scores.total
        for row in np.flatnonzero(~is_kept & (reasons != "header")).tolist():
            is_whole = reasons[row] == "malformed" and chunk.lines is not None
            texts = [chunk.lines[row].as_py()] if chunk.lines and is_whole else [lines[row] for lines in files]
            score = "" if np.isnan(totals[row]) else f"{totals[row]:.4f}"
            dropped.append("\t".join([str(first_line + row), reasons[row], score, *texts]))
        kept = [_text(list(itertools.compress(lines, is_kept))) for lines in files]
        return _Sorted(kept, _text(dropped), counts, len(reasons))

    def _reasons(self, chunk: Chunk, tokens: Tokens, scores: PairScores) -> np.ndarray:
        """object [lines]. Later faults overrule earlier ones."""
        reasons = np.full(tokens.pairs.size, "too-long", object)
        reasons[np.minimum(*(side.lengths for side in tokens.pairs)) == 0] = "empty"
        reasons[list(chunk.sides.problems)] = "malformed"
        reasons[: chunk.header_lines] = "header"
        reasons[tokens.usable] = np.where(scores.total < self.min_score, scores.faults(), _KEPT)[tokens.usable]
        return reasons


def filter_corpus(run: Run, pieces: InputSplits, reading: Reading, parameters: Parameters, options: Filtering) -> None:
    form, reasons = Form.choose(options.output, [piece.layout for piece in pieces.each]), Counter[str]()
    job = _Job(Decoder(parameters, parameters.plain_decoding, scored=True), reading, form, options.min_score)
    first_lines = itertools.accumulate((piece.lines for piece in pieces.each), initial=1)
    with run.timed("filter"), contextlib.ExitStack() as stack:
        results = run.engine().map(_Job.run, job, list(zip(first_lines, pieces.each, strict=False)), 2 * PART_BYTES)
        files = [stack.enter_context(output_file(name)) for name in (*options.output, options.dropped) if name]
        meter = stack.enter_context(contextlib.closing(Meter("filtering", pieces.lines)))
        files[0].write(form.header().encode())
        for result in stack.enter_context(contextlib.closing(results)):
            for file, text in zip(files, (*result.kept, result.dropped), strict=False):
                file.write(text)
            reasons += result.reasons
            meter.advance(result.lines)
    kept = reasons.pop(_KEPT, 0)
    details = ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common())
    log.info(f"kept {kept:,} pairs and dropped {reasons.total():,}" + f": {details}" * bool(details))
    if reasons["unrelated"] > kept:
        log.warning("most pairs look unrelated. Check that the model knows this text, or lower --min-score.")


def _text(lines: list[str]) -> bytes:
    return "\n".join([*lines, ""]).encode()
