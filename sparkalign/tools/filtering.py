"""`sparkalign filter`: score every pair, and write it to the kept or to the dropped pairs, in input order.

Each task scores one input split and formats its lines, so the driver only appends bytes to the files.
"""

import contextlib
import csv
import functools
import io
import itertools
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.opening import InputSplits, StoredSplit
from sparkalign.corpus.repeats import kept_lines, records_by_text
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.decoder import Decoder
from sparkalign.decoding.pair_scores import DEFAULT_MIN_SCORE, PairScores
from sparkalign.engine.meter import Meter
from sparkalign.engine.run import Run
from sparkalign.errors import SparkalignError, log
from sparkalign.model.parameters import Parameters
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import BARS, Layout
from sparkalign.readers.splits import PART_BYTES, InputSplit
from sparkalign.readers.tokens import SIDES, Chunk
from sparkalign.runtime.options import Options, option
from sparkalign.storage.locations import Location
from sparkalign.storage.outputs import format_ending, output_files, split_compression

_FORMAT_OF_ENDING = {"tsv": "tsv", "csv": "csv", "jsonl": "jsonl", "ndjson": "jsonl", "json": "jsonl"}
_KEPT = ""  # in place of a reason for dropping a line


@dataclass(frozen=True)
class Filtering(Options):
    """The options of `filter`."""

    output: tuple[str, ...] = option(
        ("-",), "output", "the kept pairs; give it twice for a file of each side", short="-o", repeat=True
    )
    dropped: str | None = option(None, "output", "the other pairs, with reasons; by default, OUTPUT.dropped")
    min_score: float = option(DEFAULT_MIN_SCORE, "output", "of a pair that is kept", least=0)
    drop_repeats: bool = option(False, "output", "also drop a pair that has the tokens of an earlier one")

    def checked(self) -> "Filtering":
        """Return the options with the default file for dropped pairs filled in. Raise if the outputs conflict."""
        if len(self.output) > 2:
            raise SparkalignError("-o is given once, or twice for a file of each side.", option="output")
        if [*self.output, self.dropped].count("-") > 1:
            raise SparkalignError("two outputs would be mixed on stdout. Name a file for one of them.")
        if self.dropped:
            return self
        if self.output[0] == "-" or (location := Location.of(self.output[0])).is_stream:
            log.warning("the dropped pairs are only counted. Add --dropped FILE to see them.")
            return self
        return replace(self, dropped=(location.parent / ".dropped".join(split_compression(location.name))).uri)


class _KeptFormat(NamedTuple):
    """How the kept pairs are written."""

    format: str  # bars, tsv, csv or jsonl; "verbatim" for the input's lines; "sides" for a file of each side
    names: tuple[str, ...]  # of the input's two columns, if it has any

    @classmethod
    def choose(cls, outputs: Sequence[str], layouts: Sequence[Layout]) -> "_KeptFormat":
        """Choose to copy the input's lines where it has any, unless the output's name asks for another format."""
        first, ending = layouts[0], format_ending(outputs[0])
        if len(outputs) == 2:
            return cls("sides", ())
        if ending in ("parquet", "tmx", "xlf", "xliff", "po", "zip"):
            log.warning(f"{outputs[0]} will hold lines of text. For other formats, name it .tsv, .csv or .jsonl.")
        can_copy_lines = len(set(layouts)) == 1 and first.format in ("bars", "tsv", "jsonl")
        if can_copy_lines and _FORMAT_OF_ENDING.get(ending, first.format) == first.format:
            return cls("verbatim", ())
        return cls(_FORMAT_OF_ENDING.get(ending, "bars"), first.names if len(set(first.names)) == 2 else ())

    def header(self) -> str:
        """Return the line that names the columns, or nothing if the format has none."""
        return f"{self._joined(*self.names)}\n" if self.names and self.format in ("tsv", "csv") else ""

    def lines(self, chunk: Chunk) -> list[list[str]]:
        """Return, for each output file, a line for each line of the chunk."""
        if self.format == "verbatim":
            assert chunk.lines is not None
            return [chunk.lines.to_pylist()]
        left, right = (side.to_pylist() for side in chunk.sentences())
        if self.format == "sides":
            return [list(map(_on_one_line, side)) for side in (left, right)]
        return [list(map(self._joined, left, right))]

    def is_ambiguous(self, line: str) -> bool:
        """Return whether a sentence holds the separator itself, so that the line could not be read back."""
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


class _Filtered(NamedTuple):
    """One input split's part of each output, and how many of its lines were dropped for each reason."""

    kept: list[bytes]  # for each output
    dropped: bytes
    reasons: Counter[str]
    lines: int


@dataclass(frozen=True)
class _FilterJob:
    """What every task needs."""

    decoder: Decoder
    reading: Reading
    kept_format: _KeptFormat
    min_score: float
    firsts: np.ndarray | None  # under --drop-repeats, a bit for each line: whether no earlier line has its pair

    def run(self, task: tuple[int, InputSplit | StoredSplit]) -> _Filtered:
        """Score and filter one input split, which is given with the number of its first line."""
        self.decoder.parameters.share_bitmaps()
        first_line, split = task
        chunk = split.chunk()
        tokens = Tokens.of(chunk.block(self.reading).rows)
        scores, files = self.decoder.decode_tokens(tokens).pair_scores, self.kept_format.lines(chunk)
        reasons = self._reasons(chunk, tokens, scores)
        reasons[(reasons == _KEPT) & np.array(list(map(self.kept_format.is_ambiguous, files[0])), bool)] = "separator"
        if self.firsts is not None:
            lines = np.arange(len(reasons)) + first_line - 1
            reasons[(reasons == _KEPT) & (self.firsts[lines >> 3] >> (lines & 7) & 1 == 0)] = "repeat"
        is_kept, counts = reasons == _KEPT, Counter(reasons.tolist())
        # The first file's header heads the output.
        if self.kept_format.format == "verbatim" and first_line == chunk.first_line:
            is_kept[: chunk.header_lines] = True
        del counts["header"]
        dropped, totals, unread = [], scores.total, set(chunk.sides.long_lines)
        for row in np.flatnonzero(~is_kept & (reasons != "header")).tolist():
            is_whole = reasons[row] == "malformed" and chunk.lines is not None
            texts = [chunk.lines[row].as_py()] if chunk.lines and is_whole else [lines[row] for lines in files]
            texts = [""] * len(files) if row in unread else texts
            score = "" if np.isnan(totals[row]) else f"{totals[row]:.4f}"
            dropped.append("\t".join([str(first_line + row), reasons[row], score, *texts]))
        kept = [_file_bytes(list(itertools.compress(lines, is_kept))) for lines in files]
        return _Filtered(kept, _file_bytes(dropped), counts, len(reasons))

    def _reasons(self, chunk: Chunk, tokens: Tokens, scores: PairScores) -> np.ndarray:
        """Return why each line is dropped, or _KEPT, as object [lines]. Later faults overrule earlier ones."""
        reasons = np.full(tokens.pairs.size, "too-long", object)
        reasons[np.minimum(*(side.lengths for side in tokens.pairs)) == 0] = "empty"
        reasons[list(chunk.sides.problems)] = "malformed"
        reasons[chunk.sides.long_lines] = "too-long"
        reasons[: chunk.header_lines] = "header"
        reasons[tokens.usable] = np.where(scores.total < self.min_score, scores.faults(), _KEPT)[tokens.usable]
        return reasons


def filter_corpus(run: Run, splits: InputSplits, reading: Reading, parameters: Parameters, options: Filtering) -> None:
    """Write the kept and the dropped pairs to the files that `options` name, and log how many there are."""
    kept_format = _KeptFormat.choose(options.output, [split.layout for split in splits.each])
    reasons = Counter[str]()
    decoder = Decoder(parameters, parameters.plain_decoding, scored=True)
    firsts = _firsts(run, splits, reading) if options.drop_repeats else None
    job = _FilterJob(decoder, reading, kept_format, options.min_score, firsts)
    with run.timed("filter", "score and filter the pairs"), contextlib.ExitStack() as stack:
        results = run.engine().map(_FilterJob.run, job, splits.with_first_lines(), 2 * PART_BYTES)
        files = stack.enter_context(output_files([*options.output, *filter(None, [options.dropped])]))
        meter = stack.enter_context(contextlib.closing(Meter("filtering", splits.lines)))
        files[0].write(kept_format.header().encode())
        for result in stack.enter_context(contextlib.closing(results)):
            for file, text in zip(files, (*result.kept, result.dropped), strict=False):
                file.write(text)
            reasons += result.reasons
            meter.advance(result.lines)
    kept = reasons.pop(_KEPT, 0)
    details = ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common())
    log.info(f"kept {kept:,} pairs and dropped {reasons.total():,}" + (f": {details}" if details else ""))
    if reasons["unrelated"] > kept:
        log.warning("most pairs look unrelated. Check that the model knows this text, or lower --min-score.")


def _firsts(run: Run, splits: InputSplits, reading: Reading) -> np.ndarray:
    with run.timed("deduplicate", "find the repeated pairs"):
        records = functools.partial(_records, reading)
        is_first, _ = kept_lines(run.engine(), records, splits.with_first_lines(), splits.lines)
    return np.packbits(is_first, bitorder="little")


def _records(reading: Reading, task: tuple[int, InputSplit | StoredSplit]) -> np.ndarray:
    first_line, split = task
    return records_by_text(Tokens.of(split.chunk().block(reading).rows), first_line)


def _on_one_line(text: str) -> str:
    return text.replace("\n", " ").replace("\r", " ")


def _file_bytes(lines: list[str]) -> bytes:
    return "\n".join([*lines, ""]).encode()
