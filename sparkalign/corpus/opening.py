"""Open the input, which is text or a prepared corpus, in the form that a job needs.

Training needs a prepared corpus. A job that goes through the input once reads its splits, or streams it, and one that
shows a few lines looks them up.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pyarrow as pa

from sparkalign.corpus.excerpts import Excerpts, ScannedText
from sparkalign.corpus.prepare_job import write_corpus
from sparkalign.corpus.stored import CORPUS, Corpus, Part
from sparkalign.engine.interface import Engine
from sparkalign.engine.run import Run
from sparkalign.engine.shared_folder import SharedFolder
from sparkalign.errors import Hint, SparkalignError, log
from sparkalign.readers.advice import TokenAdvice, counts_of_lines, report_kept, report_skipped
from sparkalign.readers.columns import listed
from sparkalign.readers.kept_columns import ALL, kept_among, missing_among
from sparkalign.readers.reading import Reading
from sparkalign.readers.scan import no_usable_pair, scan
from sparkalign.readers.sides import Layout, PairTexts
from sparkalign.readers.splits import InputSplit
from sparkalign.readers.stream import is_stdin
from sparkalign.readers.streaming import can_stream, streamed_chunks
from sparkalign.readers.tokens import SIDES, Chunk
from sparkalign.runtime.options import Chosen, flag
from sparkalign.storage.locations import MANIFEST, Location
from sparkalign.storage.output_folders import output_folder

_PREPARING = "tokenize the input, and write it as a corpus"


def choose_reading(chosen: Chosen[Reading], defaults: Mapping[str, Any] | None = None) -> Reading:
    """Return the user's choices laid over `defaults`, which is how a model's text was read.

    A prepared corpus keeps the options that it was prepared with.
    """
    defaults = defaults or {}
    reading = chosen.over(type(chosen.options).pick(defaults))
    if not (folder := _prepared_folder(reading)):
        return reading
    stored = Corpus.open(folder).reading
    for name, value in stored.items():
        if getattr(reading, name) not in (value, getattr(Reading(), name), defaults.get(name)):
            raise SparkalignError(f"{folder} was prepared with another {flag(name)}. Prepare it again.", option=name)
    for name in chosen.names:
        if name not in ("input", "keep_columns") and getattr(reading, name) != stored.get(name):
            log.warning(f"{flag(name)} is ignored: {folder} is already prepared.")
    return replace(reading, **stored)


class StoredSplit(NamedTuple):
    """A part of a prepared corpus, which can be read as an `InputSplit` is."""

    folder: Location
    part: Part
    layout: Layout = Layout("parquet")

    @property
    def lines(self) -> int:
        """The number of lines in the part."""
        return self.part.lines

    def chunk(self) -> Chunk:
        """Read the part. Its sides are lists of tokens already."""
        table = self.part.read(self.folder, list(SIDES))
        left, right = (table[side].combine_chunks().cast(pa.list_(pa.string())) for side in SIDES)
        return Chunk(str(self.folder), self.part.first_line, self.layout, PairTexts(left, right, {}))


class InputSplits:
    """The input, cut so that each task can read its own split. Even stdin can be gone through more than once."""

    def __init__(self, run: Run, reading: Reading, will_prepare: bool = False) -> None:
        """Scan the input. If `corpus` will be called, `will_prepare` has the work folder checked before a long scan."""
        self._run, self._reading, folder = run, reading, _prepared_folder(reading)
        if will_prepare and not folder:
            run.expect_work()
        self._stored = Corpus.open(folder) if folder else None
        self._parts = [] if folder else _scan_parts(run, reading)
        self.each: list[InputSplit | StoredSplit] = [split for part in self._parts for split in part]
        if self._stored:
            self.each = [StoredSplit(self._stored.folder, part) for part in self._stored.parts]
        self.lines = sum(split.lines for split in self.each)

    def with_first_lines(self) -> list[tuple[int, InputSplit | StoredSplit]]:
        """Return (first line, split) for each split. Lines count from 1 through the whole input."""
        return list(zip(itertools.accumulate((split.lines for split in self.each), initial=1), self.each, strict=False))

    def corpus(self) -> Corpus:
        """Return the input as a prepared corpus. Text is written to the work folder, which lasts as long as the run."""
        if corpus := self._stored:
            corpus = _with_kept(corpus, self._reading.asked_columns)
        else:
            folder, engine = self._run.work / "corpus", self._run.engine()
            with self._run.timed("prepare", _PREPARING):
                corpus = _written_and_checked(engine, self._parts, self._reading, self._run.shared_work, folder, False)
        _summarize(self._run, corpus)
        return corpus

    def excerpts(self) -> Excerpts:
        """Return the input in a form whose lines can be looked up, without preparing it."""
        return self._stored or ScannedText([split for part in self._parts for split in part], self._reading)


def streamed(run: Run, reading: Reading) -> Iterator[Chunk]:
    """Yield the input in order. One file of text is read as it arrives, and other inputs are scanned first."""
    if len(reading.input) == 1 and not (reading.extensions or reading.where) and can_stream(reading.input[0]):
        yield from streamed_chunks(reading.input[0], reading)
    else:
        yield from (split.chunk() for split in InputSplits(run, reading).each)


def open_or_prepare(run: Run, reading: Reading) -> Corpus:
    """Open the prepared corpus that the input names, or else prepare one in the work folder."""
    return InputSplits(run, reading, will_prepare=True).corpus()


def _prepared_folder(reading: Reading) -> Location | None:
    """Return the folder of the prepared corpus that the input names, or None if the input is text."""
    locations = (Location.of(path) for path in reading.input if not is_stdin(path))
    folders = [location for location in locations if _has_manifest(location, reading)]
    if folders and len(reading.input) > 1:
        raise SparkalignError(f"{folders[0]} is a prepared corpus, which must be the only input.", option="input")
    if folders and reading.where:
        raise SparkalignError(f"{folders[0]} is already prepared. Give --where to prepare instead.", option="where")
    return folders[0] if folders else None


def prepare(run: Run, reading: Reading, folder: Location, keep_case: bool, overwrite: bool) -> None:
    """Write the input as a corpus in `folder`, which appears whole or not at all."""
    CORPUS.check_replaceable(folder, overwrite)
    run.expect_output(folder)
    parts, engine = _scan_parts(run, reading), run.engine()
    with (
        run.timed("prepare", _PREPARING),
        output_folder(folder, CORPUS.owns, engine.map) as staged,
        run.shared_output(staged) as shared,
    ):
        _summarize(run, _written_and_checked(engine, parts, reading, shared, staged, keep_case))


def _summarize(run: Run, corpus: Corpus) -> None:
    run.summary |= counts_of_lines(corpus.lines, corpus.skipped) | {"partitions": corpus.partitions}


def _with_kept(corpus: Corpus, wanted: Sequence[str]) -> Corpus:
    """Return a prepared corpus with the wanted ones of the columns that it has kept, or by default with all."""
    names = corpus.kept.names
    if wanted and (not names or missing_among(names, wanted) or any(map(str.isdecimal, wanted))):
        raise SparkalignError(
            f"{corpus.folder} was prepared with these other columns: {listed(names)}. "
            "Name some of them, or prepare it again with --keep-columns.",
            option="keep_columns",
        )
    return replace(corpus, kept=pa.schema(map(corpus.kept.field, kept_among(names, wanted or ALL))))


def _scan_parts(run: Run, reading: Reading) -> list[list[InputSplit]]:
    """Scan the input as a timed step, and return the input splits of each part."""
    with run.timed("scan", "scan the input"):
        return scan(reading, run.shared_work, run.running.partitions, lambda: run.engine().map, run.pinned)


def _written_and_checked(
    engine: Engine,
    parts: list[list[InputSplit]],
    reading: Reading,
    shared: SharedFolder,
    folder: Location,
    keep_case: bool,
) -> Corpus:
    corpus = write_corpus(engine, parts, reading, shared, folder, keep_case)
    if not corpus.pairs and reading.tokenize:
        raise SparkalignError(
            "no usable sentence pair is left after --tokenize.", Hint("max_length", " Check --max-length.")
        )
    if not corpus.pairs:
        raise no_usable_pair(reading, corpus.skipped)
    report_kept(corpus.kept, reading)
    log.info(f"read {corpus.lines:,} lines: {corpus.pairs:,} sentence pairs")
    report_skipped(corpus.skipped, reading)
    advice = TokenAdvice()
    advice.add(corpus.token_counts())
    advice.report(reading, corpus.pairs)
    return corpus


def _has_manifest(location: Location, reading: Reading) -> bool:
    """Return whether this is a corpus folder. One that has lost its manifest counts, to be reported as incomplete."""
    names = (MANIFEST, "vocabulary-left.parquet")
    return not reading.extensions and location.is_folder() and any((location / name).exists() for name in names)
