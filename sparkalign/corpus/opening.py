"""The input as a prepared corpus: the one that it names, or one that is written from its text."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sparkalign.corpus.excerpts import Excerpts, ScannedText
from sparkalign.corpus.prepare_job import write_corpus
from sparkalign.corpus.stored import CORPUS, Corpus
from sparkalign.engine.interface import Engine
from sparkalign.engine.run import Run
from sparkalign.errors import SparkalignError, log
from sparkalign.readers.advice import TokenAdvice, report_skipped
from sparkalign.readers.reading import Reading
from sparkalign.readers.scan import no_usable_pair, scan
from sparkalign.readers.splits import InputSplit
from sparkalign.runtime.options import Chosen, flag
from sparkalign.storage.locations import MANIFEST, Location
from sparkalign.storage.outputs import output_folder


def choose_reading(chosen: Chosen[Reading], usual: Mapping[str, Any] | None = None) -> Reading:
    """The user's choices over `usual`, which is how a model's text was read. A prepared corpus has its own."""
    usual = usual or {}
    reading = chosen.over(Reading.pick(usual))
    if not (folder := prepared_folder(reading)):
        return reading
    own = Corpus.open(folder).reading
    for name, value in own.items():
        if getattr(reading, name) not in (value, getattr(Reading(), name), usual.get(name)):
            raise SparkalignError(f"{folder} was prepared with another {flag(name)}. Prepare it again.")
    for name in chosen.names:
        if name != "input" and getattr(reading, name) != own.get(name):
            log.warning(f"{flag(name)} is ignored: {folder} is already prepared.")
    return replace(reading, **own)


def open_or_prepare(run: Run, reading: Reading) -> Corpus:
    if folder := prepared_folder(reading):
        return Corpus.open(folder)
    return written_in_work(run, scanned(run, reading), reading)


def written_in_work(run: Run, parts: list[list[InputSplit]], reading: Reading) -> Corpus:
    engine = run.engine()
    with run.timed("prepare"):
        return _written_and_checked(engine, parts, reading, run.work / "corpus", keep_case=False)


def open_or_scan(run: Run, reading: Reading) -> Excerpts:
    if folder := prepared_folder(reading):
        return Corpus.open(folder)
    parts = scan(reading, run.work, 0, lambda: run.engine().map)
    return ScannedText([piece for part in parts for piece in part], reading)


def prepared_folder(reading: Reading) -> Location | None:
    folders = [Location.of(name) for name in reading.input if name != "-" and _has_manifest(Location.of(name), reading)]
    if folders and len(reading.input) > 1:
        raise SparkalignError(f"{folders[0]} is a prepared corpus, which must be the only input.")
    return folders[0] if folders else None


def prepare(run: Run, reading: Reading, folder: Location, keep_case: bool, overwrite: bool) -> None:
    CORPUS.check_replaceable(folder, overwrite)
    parts, engine = scanned(run, reading), run.engine()
    with run.timed("prepare"), output_folder(folder, CORPUS.owns, engine.map) as staged:
        _written_and_checked(engine, parts, reading, staged, keep_case)


def scanned(run: Run, reading: Reading) -> list[list[InputSplit]]:
    with run.timed("scan"):
        return scan(reading, run.work, run.running.partitions, lambda: run.engine().map)


def _written_and_checked(
    engine: Engine, parts: list[list[InputSplit]], reading: Reading, folder: Location, keep_case: bool
) -> Corpus:
    corpus = write_corpus(engine, parts, reading, folder, keep_case)
    if not corpus.pairs and reading.tokenize:
        raise SparkalignError("no usable sentence pair is left after --tokenize. Check --max-length.")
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


def _has_manifest(place: Location, reading: Reading) -> bool:
    """A folder that has lost its manifest is still recognized, to be reported as incomplete."""
    names = (MANIFEST, "vocabulary-left.parquet")
    return not reading.extensions and place.is_folder() and any((place / name).exists() for name in names)
