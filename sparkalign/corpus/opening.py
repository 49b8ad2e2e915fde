"""Open the input as a prepared corpus: the one that it names, or one that is written from its text."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sparkalign.corpus.excerpts import Excerpts, ScannedText
from sparkalign.corpus.prepare_job import write_corpus
from sparkalign.corpus.stored import CORPUS, Corpus
from sparkalign.engine.interface import Engine
from sparkalign.engine.run import Run
from sparkalign.errors import Hint, SparkalignError, log
from sparkalign.readers.advice import TokenAdvice, report_skipped
from sparkalign.readers.reading import Reading
from sparkalign.readers.scan import no_usable_pair, scan
from sparkalign.readers.splits import InputSplit
from sparkalign.readers.stream import is_stdin
from sparkalign.runtime.options import Chosen, flag
from sparkalign.storage.locations import MANIFEST, Location
from sparkalign.storage.outputs import output_folder


def choose_reading(chosen: Chosen[Reading], defaults: Mapping[str, Any] | None = None) -> Reading:
    """Return the user's choices laid over `defaults`, which is how a model's text was read.

    A prepared corpus keeps the options that it was prepared with.
    """
    defaults = defaults or {}
    reading = chosen.over(Reading.pick(defaults))
    if not (folder := prepared_folder(reading)):
        return reading
    stored = Corpus.open(folder).reading
    for name, value in stored.items():
        if getattr(reading, name) not in (value, getattr(Reading(), name), defaults.get(name)):
            raise SparkalignError(f"{folder} was prepared with another {flag(name)}. Prepare it again.")
    for name in chosen.names:
        if name != "input" and getattr(reading, name) != stored.get(name):
            log.warning(f"{flag(name)} is ignored: {folder} is already prepared.")
    return replace(reading, **stored)


def open_or_prepare(run: Run, reading: Reading) -> Corpus:
    """Open the prepared corpus that the input names, or else prepare one in the work folder."""
    if folder := prepared_folder(reading):
        return Corpus.open(folder)
    return prepare_in_work(run, scan_parts(run, reading), reading)


def prepare_in_work(run: Run, parts: list[list[InputSplit]], reading: Reading) -> Corpus:
    """Write the scanned parts as a corpus in the work folder, which lasts as long as the run."""
    engine = run.engine()
    with run.timed("prepare"):
        return _written_and_checked(engine, parts, reading, run.work / "corpus", keep_case=False)


def open_or_scan(run: Run, reading: Reading) -> Excerpts:
    """Open the prepared corpus that the input names, or else scan the text so that its lines can be looked up."""
    if folder := prepared_folder(reading):
        return Corpus.open(folder)
    parts = scan(reading, run.work, 0, lambda: run.engine().map)
    return ScannedText([split for part in parts for split in part], reading)


def prepared_folder(reading: Reading) -> Location | None:
    """Return the folder of the prepared corpus that the input names, or None if the input is text."""
    locations = (Location.of(path) for path in reading.input if not is_stdin(path))
    folders = [location for location in locations if _has_manifest(location, reading)]
    if folders and len(reading.input) > 1:
        raise SparkalignError(f"{folders[0]} is a prepared corpus, which must be the only input.")
    return folders[0] if folders else None


def prepare(run: Run, reading: Reading, folder: Location, keep_case: bool, overwrite: bool) -> None:
    """Write the input as a corpus in `folder`, which appears whole or not at all."""
    CORPUS.check_replaceable(folder, overwrite)
    parts, engine = scan_parts(run, reading), run.engine()
    with run.timed("prepare"), output_folder(folder, CORPUS.owns, engine.map) as staged:
        _written_and_checked(engine, parts, reading, staged, keep_case)


def scan_parts(run: Run, reading: Reading) -> list[list[InputSplit]]:
    """Scan the input as a timed step, and return the input splits of each part."""
    with run.timed("scan"):
        return scan(reading, run.work, run.running.partitions, lambda: run.engine().map)


def _written_and_checked(
    engine: Engine, parts: list[list[InputSplit]], reading: Reading, folder: Location, keep_case: bool
) -> Corpus:
    corpus = write_corpus(engine, parts, reading, folder, keep_case)
    if not corpus.pairs and reading.tokenize:
        raise SparkalignError(
            "no usable sentence pair is left after --tokenize.", Hint("max_length", " Check --max-length.")
        )
    if not corpus.pairs:
        raise no_usable_pair(reading)
    if not (folder / corpus.parts[-1].file).exists():
        raise SparkalignError(f"the executors' {folder.parent} is not the driver's. Use shared storage.")
    log.info(f"read {corpus.lines:,} lines: {corpus.pairs:,} sentence pairs")
    report_skipped(corpus.skipped, reading)
    advice = TokenAdvice()
    advice.add(corpus.token_counts())
    advice.report(reading)
    return corpus


def _has_manifest(location: Location, reading: Reading) -> bool:
    """Return whether this is a corpus folder. One that has lost its manifest counts, to be reported as incomplete."""
    names = (MANIFEST, "vocabulary-left.parquet")
    return not reading.extensions and location.is_folder() and any((location / name).exists() for name in names)
