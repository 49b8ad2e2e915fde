"""Decode a corpus on the engine, or a stream as it arrives, and write the results in input order."""

import contextlib
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sparkalign.corpus.stored import Corpus, Part
from sparkalign.corpus.tokens import Tokens
from sparkalign.corpus.word_counts import sum_word_counts
from sparkalign.decoding.decoder import Decoder
from sparkalign.decoding.formats import OUTPUT_FORMATS, SCORED_FORMATS, TEXT_FORMATS, as_table, as_tokens
from sparkalign.errors import SparkalignError, log
from sparkalign.files import Place
from sparkalign.folders import Format, write_table
from sparkalign.options import Options, option
from sparkalign.outputs import output_file, output_folder
from sparkalign.parameters import Parameters
from sparkalign.run import Run
from sparkalign.settings import Decoding
from sparkalign.text.advice import report_skipped, report_tokens
from sparkalign.text.pieces import arriving_blocks
from sparkalign.text.reading import Reading

LINKS = Format("links", 1, "_manifest.json")  # Parquet readers pass over names that start with _
_OUTPUT = "output"
_WORD_BYTES = {"text": 5, "jsonl": 36, "wa": 12, "a3": 22, "parquet": 0, "tokens": 12}  # for a word of the left side


@dataclass(frozen=True)
class Output(Options):
    output: str | None = option(None, _OUTPUT, "where the links go; stdout if absent or -", short="-o")
    output_format: str = option("text", _OUTPUT, "jsonl and parquet add scores and tokens", choices=OUTPUT_FORMATS)
    tokens: str | None = option(None, _OUTPUT, "write the tokens here; under --tokenize, OUTPUT.tokens by default")
    overwrite: bool = option(False, _OUTPUT, "replace an existing folder of ours")

    def check(self) -> None:
        """Before any work is done."""
        if self.output_format == "parquet":
            if self.output in (None, "-"):
                raise SparkalignError("--output-format parquet writes a folder. Name it with -o.")
            LINKS.check_replaceable(Place.of(str(self.output)), self.overwrite)
        for name in (self.tokens, None if self.output_format == "parquet" else self.output):
            check_file_output(name)

    def implied_tokens_file(self) -> str | None:
        """Where the tokens of raw text go if the user names no file for them."""
        if self.tokens or self.output_format in SCORED_FORMATS or self.output in (None, "-"):
            return None
        place = Place.of(str(self.output))
        return None if place.is_stream else (place.parent / f"{place.name}.tokens").uri

    def tokens_file(self, tokenized: bool) -> str | None:
        if self.tokens or not tokenized or self.output_format in SCORED_FORMATS:
            return self.tokens
        if not (implied := self.implied_tokens_file()):
            log.warning("the links count tokens that are not shown. Add --tokens FILE or --output-format jsonl.")
        return implied


def check_file_output(name: str | None) -> None:
    if name is None or name == "-":  # stdout
        return
    if Place.of(name).is_folder():
        raise SparkalignError(f"{name} is a folder, but the output is a file. Choose another path.")
    Place.of(name).check_writable()


@dataclass(frozen=True)
class _Job:
    decoder: Decoder
    output_format: str
    with_tokens: bool
    corpus_folder: Place | None = None
    parquet_folder: Place | None = None

    def run_part(self, part: Part) -> tuple[bytes, bytes]:
        assert self.corpus_folder
        self.decoder.parameters.share_bitmaps()
        block = part.read(self.corpus_folder)
        return self.run_block(block, Tokens.of(block))

    def run_block(self, block: pa.Table, numbered: Tokens) -> tuple[bytes, bytes]:
        """The links and the tokens as text. Parquet is written from here instead."""
        alignments = self.decoder.decode_tokens(numbered)
        tokens = as_tokens(block) if self.with_tokens else b""
        if self.parquet_folder:
            write_table(
                self.parquet_folder / f"part-{block['line'][0].as_py():012}.parquet", as_table(block, alignments)
            )
            return b"", tokens
        return TEXT_FORMATS[self.output_format](block, alignments), tokens


def decode_corpus(run: Run, corpus: Corpus, parameters: Parameters, decoding: Decoding, output: Output) -> None:
    decoder = Decoder(parameters, decoding, output.output_format in SCORED_FORMATS)
    engine, tokens_file = run.engine_for(corpus), output.tokens_file(corpus.reading["tokenize"])
    with run.timed("decode"), contextlib.ExitStack() as stack:
        folder = None
        if output.output_format == "parquet":
            folder = stack.enter_context(output_folder(Place.of(str(output.output)), engine.map))
        job = _Job(decoder, output.output_format, tokens_file is not None, corpus.folder, folder)
        word_bytes = _WORD_BYTES[output.output_format] + _WORD_BYTES["tokens"] * job.with_tokens
        words = max(math.isqrt(part.cells * part.lines) + part.lines for part in corpus.parts)
        results = engine.map(_Job.run_part, job, corpus.parts, word_bytes * words)
        _write(results, None if folder else output.output, tokens_file)
        if folder:
            LINKS.write_manifest(folder, {"lines": corpus.lines})
    log.info(f"aligned {corpus.lines:,} lines")


def decode_stream(reading: Reading, parameters: Parameters, decoding: Decoding, output: Output) -> None:
    """Answer each line of stdin as soon as it is complete."""
    tokens_file = output.tokens_file(reading.tokenize)
    decoder = Decoder(parameters, decoding, output.output_format in SCORED_FORMATS)
    job, skipped = _Job(decoder, output.output_format, tokens_file is not None), Counter[str]()
    token_counts: list[pa.Table] = []

    def results() -> Iterator[tuple[bytes, bytes]]:
        line = 1
        for block in arriving_blocks("-", reading):
            tokens, numbers = Tokens.of(block.rows), pa.array(np.arange(len(block.rows)) + line)
            yield job.run_block(block.rows.append_column("line", numbers), tokens)
            line += len(block.rows)
            skipped.update(block.skipped)
            token_counts.extend(tokens.counts())
            if len(token_counts) > 100:
                token_counts[:] = [sum_word_counts(token_counts)]

    _write(results(), output.output, tokens_file)
    report_skipped(skipped, reading)
    if token_counts:
        report_tokens([sum_word_counts(token_counts)], reading)


def _write(results: Iterable[tuple[bytes, bytes]], links_file: str | None, tokens_file: str | None) -> None:
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(output_file(name)) for name in [links_file, *filter(None, [tokens_file])]]
        for texts in results:
            for file, text in zip(files, texts, strict=False):
                file.write(text)
                file.flush()
