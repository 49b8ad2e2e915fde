"""The commands that look at a model or its links: show, report, lexicon and export."""

import re
import sys
from dataclasses import dataclass

import numpy as np

from sparkalign.cli.align_commands import FolderOutput, Loading
from sparkalign.cli.command import Command
from sparkalign.corpus.opening import InputSplits, choose_reading
from sparkalign.decoding.choice import decoding_for
from sparkalign.decoding.decoder import Decoder
from sparkalign.engine.run import Run, Running
from sparkalign.errors import SparkalignError, log
from sparkalign.links.gold import GoldOptions
from sparkalign.model.settings import Decoding
from sparkalign.readers.reading import Reading
from sparkalign.runtime.options import Arguments, Options, flag, option
from sparkalign.storage.locations import Location
from sparkalign.storage.outputs import format_ending, output_file
from sparkalign.tools.overwrite_check import check_files, refuse_overwrites
from sparkalign.tools.views import bilingual_lexicon, tables, terminal
from sparkalign.tools.views.bilingual_lexicon import WRITERS
from sparkalign.tools.views.examples import Example, examples
from sparkalign.training.validation import Validation


@dataclass(frozen=True)
class ShowOptions(Options):
    """The options of `show`."""

    links: str | None = option(None, "model", "a file of links, in place of --load", reads=True)
    lines: str = option("1-5", "output", "the lines to draw, from 1, such as 3,10-12", metavar="N,N-N")


@dataclass(frozen=True)
class ReportOptions(Options):
    """The options of `report`."""

    output: str | None = option(None, "output", "the HTML file; stdout if absent or -", short="-o")
    sentences: int = option(30, "output", "grids to draw: the worst of the gold's, or of the first 1,000", least=0)


@dataclass(frozen=True)
class LexiconOptions(Options):
    """The options of `lexicon`."""

    output: str | None = option(None, "output", "the file; stdout if absent or -", short="-o")
    output_format: str | None = option(None, "output", "by default, by the file's ending", choices=tuple(WRITERS))
    min_probability: float = option(0.01, "output", "that one of the two directions must reach", least=0, most=1)
    min_count: float = option(0.1, "output", "least expected count", least=0)


def _load_decoder(arguments: Arguments) -> Decoder:
    """Return a decoder of the model at --load, which follows the decoding flags and also scores the pairs."""
    parameters = arguments.of(Loading).parameters()
    return Decoder(parameters, decoding_for(parameters, arguments.chosen(Decoding)), scored=True)


def source_of_links(command: str, arguments: Arguments, links: str | None) -> Decoder | str:
    """Return the path that --links names, or else a decoder of the model at --load."""
    if bool(arguments.of(Loading).load) == bool(links):
        raise SparkalignError(f"{command} needs the links: pass either --links FILE or --load MODEL_DIR.")
    for name in arguments.chosen(Decoding).names if links else ():
        log.warning(f"{flag(name)} is ignored: the links of --links are taken as they are.")
    return links or _load_decoder(arguments)


def reading_for(arguments: Arguments, source: Decoder | str) -> Reading:
    """Return how to read the text whose links come from `source`. A decoder's model gives the defaults."""
    return choose_reading(arguments.chosen(Reading), source.parameters.reading if isinstance(source, Decoder) else None)


def _examples(arguments: Arguments, source: Decoder | str, lines: str | None) -> list[Example]:
    """Return the examples on `lines`. Without any, take the gold's lines, or else the first 1,000."""
    options = arguments.of(GoldOptions)
    options.check()
    with Run(Running(engine="inline")) as run:
        corpus = InputSplits(run, reading_for(arguments, source)).excerpts()
        validation = Validation(corpus, options) if options.gold else None
        if validation and isinstance(source, Decoder):
            validation.warn_of_fitted(source.parameters, source.decoding)
        gold = validation.gold if validation else None
        numbers = gold.lines if gold and not lines else _line_numbers(lines or "1-1000", corpus.lines)
        return examples(corpus.rows(numbers), source, gold)


def _line_numbers(text: str, available: int) -> np.ndarray:
    """Return the sorted line numbers that text such as 3,10-12 names. A range may run past the last line."""
    ranges = []
    for item in text.split(","):
        match = re.fullmatch(r"\s*([1-9]\d*)(?:-([1-9]\d*))?\s*", item)
        if not match or not int(match[1]) <= min(int(match[2] or match[1]), available):
            raise SparkalignError(
                f"'{item}' in --lines is not a line or a range, such as 10-12, within 1-{available}.", option="lines"
            )
        ranges.append(np.arange(int(match[1]), min(int(match[2] or match[1]), available) + 1))
    return np.unique(np.concatenate(ranges))


def _show(arguments: Arguments) -> None:
    options = arguments.of(ShowOptions)
    chosen = _examples(arguments, source_of_links("show", arguments, options.links), options.lines)
    sys.stdout.buffer.write(terminal.draw(chosen).encode())


def _report(arguments: Arguments) -> None:
    from sparkalign.tools.views import report  # matplotlib is slow to import

    options, has_text = arguments.of(ReportOptions), arguments.of(Reading).names_text
    check_files(arguments.inputs(), [options.output], arguments.of(Reading).extensions)
    decoder = _load_decoder(arguments)
    if arguments.of(GoldOptions).gold and not has_text:
        raise SparkalignError("--gold needs its sentences. Pass the corpus with -i.")
    page = report.render(decoder, _examples(arguments, decoder, None) if has_text else [], options.sentences)
    with output_file(options.output) as file:
        file.write(page.encode())
    log.info(f"wrote the report to {options.output or 'stdout'}")


def _lexicon(arguments: Arguments) -> None:
    options = arguments.of(LexiconOptions)
    check_files(arguments.inputs(), [options.output])
    entries = bilingual_lexicon.entries(arguments.of(Loading).parameters(), options.min_probability, options.min_count)
    with output_file(options.output) as file:
        WRITERS.get(options.output_format or format_ending(options.output), WRITERS["tsv"])(entries, file)


def _export(arguments: Arguments) -> None:
    output = arguments.of(FolderOutput)
    folder = Location.of(output.output)
    refuse_overwrites(arguments.inputs(), [folder])
    tables.EXPORT.check_replaceable(folder, output.overwrite)
    tables.export(arguments.of(Loading).parameters(), folder)
    log.info(f"wrote history.parquet, t.parquet and positional.parquet to {folder}")


COMMANDS = {
    "show": Command(
        _show,
        "Draw alignment grids in the terminal.",
        "-i corpus.txt --links links.txt --lines 1-3",
        (Reading, Loading, ShowOptions, Decoding, GoldOptions),
    ),
    "report": Command(
        _report,
        "Write one HTML page about a model and its worst sentences.",
        "--load model -i corpus.txt --gold gold.txt -o report.html",
        (Reading, Loading, ReportOptions, Decoding, GoldOptions),
        ("load",),
    ),
    "lexicon": Command(
        _lexicon,
        "Export a bilingual lexicon with probabilities and counts.",
        "--load model -o lexicon.tsv",
        (Loading, LexiconOptions),
        ("load",),
    ),
    "export": Command(
        _export,
        "Write a model's history, t and positional parameters as Parquet tables.",
        "--load model -o tables",
        (Loading, FolderOutput),
        ("load", "output"),
    ),
}
