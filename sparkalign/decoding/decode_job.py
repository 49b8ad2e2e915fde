"""Decode a corpus on the engine, or a stream as it arrives, and write the results in input order."""

import contextlib
import math
import operator
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sparkalign.corpus.stored import Corpus, Part, split_off_kept
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.decoder import Decoder
from sparkalign.decoding.encoder.encoder import Fallbacks
from sparkalign.decoding.formats import SCORED_FORMATS, TABLE_FORMATS, TEXT_FORMATS, as_table, as_tokens
from sparkalign.decoding.kept_output import KeptOutput
from sparkalign.decoding.language_check import ENOUGH_PAIRS, check_languages
from sparkalign.decoding.output import Output
from sparkalign.engine.interface import Engine
from sparkalign.engine.meter import Meter
from sparkalign.engine.resources import PROCESS_BYTES
from sparkalign.engine.run import Run
from sparkalign.engine.shared_folder import SharedFolder
from sparkalign.errors import Hint, SparkalignError, log
from sparkalign.kernels.lanes import WIDTH
from sparkalign.links.stored import LINKS, LinksPart, write_links_manifest
from sparkalign.model.parameters import Parameters
from sparkalign.model.settings import Decoding
from sparkalign.readers.advice import TokenAdvice, counts_of_lines, report_kept, report_skipped
from sparkalign.readers.kept_columns import common_schema
from sparkalign.readers.reading import Reading
from sparkalign.readers.stream import STDIN
from sparkalign.readers.streaming import streamed_blocks
from sparkalign.readers.tokens import SIDES
from sparkalign.runtime.tasks import even_shares
from sparkalign.storage.locations import Location
from sparkalign.storage.manifests import write_table
from sparkalign.storage.output_folders import output_folder
from sparkalign.storage.outputs import output_files, split_compression

_WORD_BYTES = {
    "text": 5,
    "jsonl": 36,
    "wa": 12,
    "a3": 22,
    "a3-inverse": 22,
    "parquet": 0,
    "tokens": 12,
}  # for a word of the left side
_JSON_GROWTH = 4  # from the bytes of kept columns to those of their text
_ENCODER_LINES = 1024  # of a task, at most. An encoder would take many minutes over a whole part


class _Decoded(NamedTuple):
    links: bytes  # nothing for Parquet, which the task writes itself
    tokens: bytes
    lines: int
    links_count: int
    unlinked: int  # usable pairs that got no links
    part: LinksPart | None  # the Parquet file
    fallbacks: Fallbacks


@dataclass
class _Totals:
    """What all blocks together came to."""

    lines: int = 0
    links: int = 0
    unlinked: int = 0
    parts: list[LinksPart] = field(default_factory=list)
    fallbacks: Fallbacks = field(default_factory=Fallbacks)

    def add(self, result: _Decoded) -> None:
        """Count one more block."""
        self.lines += result.lines
        self.links += result.links_count
        self.unlinked += result.unlinked
        self.parts += filter(None, [result.part])
        self.fallbacks = Fallbacks(*map(operator.add, self.fallbacks, result.fallbacks))

    def report(self, run: Run, decoding: Decoding) -> None:
        """Log the totals, and add them to the run's summary."""
        unlinked = f"; {self.unlinked:,} usable pairs got no links" if self.unlinked else ""
        log.info(f"aligned {self.lines:,} lines{unlinked}")
        run.summary |= {"links": self.links, "pairs_without_links": self.unlinked}
        if decoding.encoder:
            self.fallbacks.warn()
            run.summary["encoder_fallbacks"] = self.fallbacks._asdict()


@dataclass(frozen=True)
class _Job:
    decoder: Decoder
    output: Output
    kept: KeptOutput
    corpus_folder: Location | None = None
    parquet_folder: SharedFolder | None = None

    def run_part(self, task: tuple[Part, slice]) -> _Decoded:
        """Read and decode some rows of one part of the corpus, as a task."""
        assert self.corpus_folder
        part, rows = task
        self.decoder.parameters.share_bitmaps()
        columns = None if self.output.output_format in TABLE_FORMATS else ["line", *SIDES, "usable", "snum"]
        block = self.kept.attached(*split_off_kept(part.read(self.corpus_folder, columns)[rows]))
        return self.run_block(block, Tokens.of(block))

    def run_block(self, block: pa.Table, tokens: Tokens) -> _Decoded:
        """Decode a block of lines, and format its results or write them as Parquet."""
        alignments, links, part = self.decoder.decode_tokens(tokens), b"", None
        if self.parquet_folder:
            first_line, table = block["line"][0].as_py(), as_table(block, alignments)
            file = f"part-{first_line:012}.parquet"
            with self.parquet_folder.writing():
                part = LinksPart(file, write_table(self.parquet_folder.location / file, table), first_line, len(table))
        else:
            links = TEXT_FORMATS[self.output.output_format](block, alignments)
        unlinked = int(np.count_nonzero(alignments.links.counts[tokens.usable] == 0))
        as_text = as_tokens(block) if self.output.tokens else b""
        return _Decoded(
            links, as_text, len(block), len(alignments.links.cells), unlinked, part, self.decoder.fallbacks(tokens)
        )


def decode_corpus(run: Run, corpus: Corpus, parameters: Parameters, decoding: Decoding, output: Output) -> None:
    """Decode every part of the corpus on the engine, and write the results in input order."""
    _check_memory(corpus, run.running.memory)
    decoder, engine = Decoder(parameters, decoding, output.output_format in SCORED_FORMATS), run.engine()
    with (
        run.timed("decode", f"{parameters.model_name}: decode {corpus.lines:,} lines"),
        contextlib.ExitStack() as stack,
    ):
        folder = None
        if output.output_format == "parquet":
            staged = stack.enter_context(output_folder(Location.of(str(output.output)), LINKS.owns, engine.map))
            folder = stack.enter_context(run.shared_output(staged))
        word_bytes = _WORD_BYTES[output.output_format] + (_WORD_BYTES["tokens"] if output.tokens else 0)
        words = max(math.isqrt(part.cells * part.lines) + part.lines for part in corpus.parts)
        kept = KeptOutput.of(corpus.kept if output.output_format in TABLE_FORMATS else pa.schema([]))
        kept.warn_of_new_names()
        job = _Job(decoder, output, kept, corpus.folder, folder)
        kept_bytes = _JSON_GROWTH * corpus.kept_bytes if output.output_format == "jsonl" else 0
        tasks = _tasks(corpus, engine, is_slow := bool(decoder.encoder))
        results = engine.map(_Job.run_part, job, tasks, word_bytes * words + kept_bytes, is_slow)
        stack.callback(results.close)  # stops the tasks before their folders go
        totals = _write(_metered(results, corpus.lines), None if folder else output.output, output.tokens)
        if folder:
            write_links_manifest(folder.location, totals.parts)
    totals.report(run, decoding)


def _tasks(corpus: Corpus, engine: Engine, is_slow: bool) -> list[tuple[Part, slice]]:
    """Return a task for each part or, if decoding is slow, enough for all cores and for progress to show."""
    if not is_slow:
        return [(part, slice(None)) for part in corpus.parts]
    cores = engine.cores_for(math.ceil(corpus.lines / _ENCODER_LINES))
    size = min(max(math.ceil(corpus.lines / (4 * cores)), WIDTH), _ENCODER_LINES)
    shares = ((part, even_shares(range(part.lines), math.ceil(part.lines / size))) for part in corpus.parts)
    return [(part, slice(rows[0], rows[-1] + 1)) for part, runs in shares for rows in runs]


def _check_memory(corpus: Corpus, planned_gigabytes: float | None) -> None:
    if planned_gigabytes and (needed := PROCESS_BYTES + corpus.batch_bytes) > planned_gigabytes * 1e9:
        raise SparkalignError(
            f"decoding sides of up to {max(corpus.longest):,} tokens needs about {needed / 1e9:.1f} GB of memory.",
            Hint("memory", " To fit, lower --max-length, or plan for more with --memory."),
        )


def decode_stream(run: Run, reading: Reading, parameters: Parameters, decoding: Decoding, output: Output) -> None:
    """Decode stdin as it arrives, without Spark, and flush after each block of lines."""
    job = _Job(
        Decoder(parameters, decoding, output.output_format in SCORED_FORMATS), output, KeptOutput.of(pa.schema([]))
    )
    skipped, advice, first_rows, kept = Counter[str](), TokenAdvice(), list[pa.Table](), pa.schema([])

    def results() -> Iterator[_Decoded]:
        nonlocal job, kept
        line = 1
        for block in streamed_blocks(STDIN, reading):
            if reading.kept_columns:
                kept = common_schema([kept, block.kept.schema])
                job = replace(job, kept=KeptOutput.of(kept))
            numbers, tokens = pa.array(np.arange(line, line + len(block.rows))), Tokens.of(block.rows)
            yield job.run_block(job.kept.attached(block.rows.append_column("line", numbers), block.kept), tokens)
            if line <= ENOUGH_PAIRS:
                first_rows.append(block.rows.select([*SIDES, "usable"])[: ENOUGH_PAIRS + 1 - line])
                if line + len(block.rows) > ENOUGH_PAIRS:
                    check_languages(parameters, pa.concat_tables(first_rows))
            line += len(block.rows)
            skipped.update(block.skipped)
            advice.add(tokens.counts())
        if 1 < line <= ENOUGH_PAIRS:
            check_languages(parameters, pa.concat_tables(first_rows))
        report_kept(kept, reading)

    totals = _write(results(), output.output, output.tokens)
    job.kept.warn_of_new_names()
    report_skipped(skipped, reading)
    run.summary |= counts_of_lines(totals.lines, skipped) | {"partitions": []}
    advice.report(reading, run.summary["pairs"])
    totals.report(run, decoding)


def _metered(results: Iterable[_Decoded], lines: int) -> Iterator[_Decoded]:
    with contextlib.closing(Meter("aligning", lines)) as meter:
        for result in results:
            yield result
            meter.advance(result.lines)


def _write(results: Iterable[_Decoded], links_name: str | None, tokens_name: str | None) -> _Totals:
    """Write the results to their files, and return their totals."""
    totals = _Totals()
    with output_files(names := [links_name, *filter(None, [tokens_name])]) as files:
        for result in results:
            for name, file, text in zip(names, files, (result.links, result.tokens), strict=False):
                file.write(text)
                if not split_compression(name or "")[1]:  # or the bytes would depend on the parts
                    file.flush()
            totals.add(result)
    return totals
