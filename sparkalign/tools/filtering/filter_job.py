"""Score every pair, and write it to the kept or to the dropped pairs, in input order.

Each task scores one input split and formats its lines, so the driver only appends bytes to the files.
"""

import contextlib
import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, BinaryIO, NamedTuple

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
from sparkalign.readers.columns import listed
from sparkalign.readers.reading import Reading
from sparkalign.readers.splits import PART_BYTES, InputSplit
from sparkalign.readers.tokens import Chunk
from sparkalign.runtime.options import Options, option
from sparkalign.storage.locations import Location
from sparkalign.storage.outputs import format_ending, output_files, split_compression
from sparkalign.storage.workbooks import workbook
from sparkalign.tools.filtering.kept_format import KeptFormat, check_names

_DROPPED_HEADER = ("line", "reason", "score", "left", "right")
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
        check_names(self.output, self.dropped)
        if self.dropped:
            return self
        if self.output[0] == "-" or (location := Location.of(self.output[0])).is_stream:
            log.warning("the dropped pairs are only counted. Add --dropped FILE to see them.")
            return self
        return replace(self, dropped=(location.parent / ".dropped".join(split_compression(location.name))).uri)


class _Filtered(NamedTuple):
    """One input split's part of each output, and how many of its lines were dropped for each reason."""

    kept: Any  # from KeptFormat.part
    dropped: list[tuple[Any, ...]]  # line, reason, score, and the pair's text
    reasons: Counter[str]
    lines: int
    columns: list[str]  # that it has beside the sides, of those that are wanted


@dataclass(frozen=True)
class _FilterJob:
    """What every task needs."""

    decoder: Decoder
    reading: Reading
    kept_format: KeptFormat
    min_score: float
    drops_sides: bool  # a dropped pair's text is its two sides, and not its line in the output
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
        rows = np.flatnonzero(~is_kept & (reasons != "header")).tolist()
        totals, texts = scores.total[rows].tolist(), self._dropped_texts(chunk, files, rows)
        dropped = [
            (first_line + row, reasons[row], None if math.isnan(total) else total, *text)
            for row, total, text in zip(rows, totals, texts, strict=True)
        ]
        kept = self.kept_format.part(chunk, files, is_kept)
        return _Filtered(kept, dropped, counts, len(reasons), chunk.sides.kept.column_names)

    def _dropped_texts(self, chunk: Chunk, files: list[list[str]], rows: list[int]) -> Iterator[list[str]]:
        unread = set(chunk.sides.long_lines)
        files = [side.to_pylist() for side in chunk.sentences()] if self.drops_sides else files
        for row in rows:
            if row in unread:
                yield [""] * len(files)
            elif row in chunk.sides.problems and chunk.lines is not None:
                yield [chunk.lines[row].as_py()]
            else:
                yield [lines[row] for lines in files]

    def _reasons(self, chunk: Chunk, tokens: Tokens, scores: PairScores) -> np.ndarray:
        """Return why each line is dropped, or _KEPT, as object [lines]. Later faults overrule earlier ones."""
        reasons = np.full(tokens.pairs.size, "too-long", object)
        reasons[np.minimum(*(side.lengths for side in tokens.pairs)) == 0] = "empty"
        reasons[list(chunk.sides.problems)] = "malformed"
        reasons[chunk.sides.long_lines] = "too-long"
        reasons[: chunk.header_lines] = "header"
        reasons[tokens.usable] = np.where(scores.total < self.min_score, scores.faults(), _KEPT)[tokens.usable]
        return reasons


def filter_corpus(
    run: Run, splits: InputSplits, reading: Reading, parameters: Parameters, options: Filtering, kept_format: KeptFormat
) -> None:
    """Write the kept and the dropped pairs to the files that `options` name, and log how many there are."""
    reasons, columns, as_workbook = Counter[str](), set[str](), format_ending(options.dropped) == "xlsx"
    decoder = Decoder(parameters, parameters.plain_decoding, scored=True)
    firsts = _firsts(run, splits, reading) if options.drop_repeats else None
    job = _FilterJob(decoder, reading, kept_format, options.min_score, as_workbook, firsts)
    with run.timed("filter", "score and filter the pairs"), contextlib.ExitStack() as stack:
        results = run.engine().map(_FilterJob.run, job, splits.with_first_lines(), 2 * PART_BYTES)
        files = stack.enter_context(output_files([*options.output, *filter(None, [options.dropped])]))
        meter = stack.enter_context(contextlib.closing(Meter("filtering", splits.lines)))
        drop = stack.enter_context(_dropped_writer(files[-1] if options.dropped else None, as_workbook))

        def kept_parts() -> Iterator[Any]:
            for result in results:
                drop(result.dropped)
                reasons.update(result.reasons)
                columns.update(result.columns)
                yield result.kept
                meter.advance(result.lines)

        stack.callback(results.close)
        kept_format.write(files[: len(options.output)], kept_parts(), splits.each, reading)
    if kept_format.has_columns and (late := columns.difference(kept_format.columns)):
        log.warning(f"these columns are left out, since the first lines lack them: {listed(sorted(late))}.")
    kept = reasons.pop(_KEPT, 0)
    details = ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common())
    log.info(f"kept {kept:,} pairs and dropped {reasons.total():,}" + (f": {details}" if details else ""))
    if reasons and options.dropped and not as_workbook:
        log.info("to read the dropped pairs in a spreadsheet, pass --dropped FILE.xlsx")
    if reasons["unrelated"] > kept:
        log.warning("most pairs look unrelated. Check that the model knows this text, or lower --min-score.")


@contextlib.contextmanager
def _dropped_writer(file: BinaryIO | None, as_workbook: bool) -> Iterator[Callable[[list[Any]], Any]]:
    def as_text(line: int, reason: str, score: float | None, *texts: str) -> bytes:
        return "\t".join([str(line), reason, "" if score is None else f"{score:.4f}", *texts]).encode() + b"\n"

    if file and as_workbook:
        with workbook(file, _DROPPED_HEADER) as add:
            yield add
    else:
        yield lambda rows: file and file.write(b"".join(itertools.starmap(as_text, rows)))


def _firsts(run: Run, splits: InputSplits, reading: Reading) -> np.ndarray:
    with run.timed("deduplicate", "find the repeated pairs"):
        records = functools.partial(_records, reading)
        is_first, _ = kept_lines(run.engine(), records, splits.with_first_lines(), splits.lines)
    return np.packbits(is_first, bitorder="little")


def _records(reading: Reading, task: tuple[int, InputSplit | StoredSplit]) -> np.ndarray:
    first_line, split = task
    return records_by_text(Tokens.of(split.chunk().block(reading).rows), first_line)
