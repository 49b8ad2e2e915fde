"""show, report and lexicon."""

import re
import sys
from dataclasses import dataclass

import numpy as np

from sparkalign import store
from sparkalign.cli.arguments import Command, Given
from sparkalign.cli.clashes import refuse_clashes
from sparkalign.cli.pipeline import Loading
from sparkalign.decoding.decoder import Decoder, choose_decoding
from sparkalign.decoding.job import check_file_output
from sparkalign.errors import SparkalignError, log
from sparkalign.files import Place
from sparkalign.links.gold import GoldOptions
from sparkalign.options import Options, option
from sparkalign.outputs import output_file
from sparkalign.run import Run, Running
from sparkalign.settings import Decoding
from sparkalign.text.reading import Reading
from sparkalign.training.validation import Validation
from sparkalign.views import dictionary, terminal
from sparkalign.views.examples import Example, examples


@dataclass(frozen=True)
class Showing(Options):
    links: str | None = option(None, "model", "a file of links, in place of --load")
    lines: str = option("1-5", "output", "the lines to draw, from 1, such as 3,10-12")


@dataclass(frozen=True)
class Reporting(Options):
    output: str | None = option(None, "output", "the HTML file; stdout if absent or -", short="-o")
    sentences: int = option(30, "output", "grids to draw: the worst of the gold's, or of the first 1,000", least=0)


@dataclass(frozen=True)
class Listing(Options):
    output: str | None = option(None, "output", "the file; stdout if absent or -", short="-o")
    output_format: str | None = option(None, "output", "by default, by the file's ending", choices=("tsv", "parquet"))
    min_probability: float = option(0.01, "output", "that one of the two directions must reach", least=0, most=1)
    min_count: float = option(0.1, "output", "least expected count", least=0)


def _decoder(given: Given) -> Decoder:
    parameters = store.load(Place.of(given["load"]))
    return Decoder(parameters, choose_decoding(parameters.decoding, given, parameters.model_name), scored=True)


def _examples(given: Given, decoder: Decoder | None, lines: str | None) -> list[Example]:
    """Of the given lines; or else of the gold's; or else of the first 1,000."""
    with Run(Running(engine="inline")) as run:
        corpus = run.corpus(given, decoder.parameters.reading if decoder else None)
        gold = Validation(corpus, GoldOptions.pick(given)).gold if "gold" in given else None
        numbers = gold.lines if gold and not lines else _line_numbers(lines or "1-1000", corpus.lines)
        return examples(corpus.rows(numbers), decoder or given["links"], gold)


def _line_numbers(text: str, available: int) -> np.ndarray:
    ranges = []
    for item in text.split(","):
        match = re.fullmatch(r"\s*([1-9]\d*)(?:-([1-9]\d*))?\s*", item)
        if not match or not int(match[1]) <= min(int(match[2] or match[1]), available):
            raise SparkalignError(f"'{item}' in --lines is not a line or a range, such as 10-12, within 1-{available}.")
        ranges.append(np.arange(int(match[1]), min(int(match[2] or match[1]), available) + 1))
    return np.unique(np.concatenate(ranges))


def _show(given: Given) -> None:
    if ("load" in given) == ("links" in given):
        raise SparkalignError("show needs the links: pass either --links FILE or --load MODEL_DIR.")
    found = _examples(given, _decoder(given) if "load" in given else None, Showing.pick(given).lines)
    sys.stdout.buffer.write(terminal.draw(found).encode())


def _checked_output(given: Given) -> str | None:
    refuse_clashes(given, [given.get("output")])
    check_file_output(given.get("output"))
    return given.get("output")


def _report(given: Given) -> None:
    from sparkalign.views import report  # matplotlib is slow to import

    output, decoder = _checked_output(given), _decoder(given)
    has_text = "input" in given or "source" in given
    if "gold" in given and not has_text:
        raise SparkalignError("--gold needs its sentences. Pass the corpus with -i.")
    page = report.render(decoder, _examples(given, decoder, None) if has_text else [], Reporting.pick(given).sentences)
    with output_file(output) as file:
        file.write(page.encode())
    log.info(f"wrote the report to {output or 'stdout'}")


def _lexicon(given: Given) -> None:
    output, listing = _checked_output(given), Listing.pick(given)
    table = dictionary.entries(store.load(Place.of(given["load"])), listing.min_probability, listing.min_count)
    as_parquet = (listing.output_format or str(output).rpartition(".")[2]) == "parquet"
    with output_file(output) as file:
        (dictionary.write_parquet if as_parquet else dictionary.write_tsv)(table, file)


COMMANDS = {
    "show": Command(
        _show,
        "Draw alignment grids in the terminal.",
        "-i corpus.txt --links links.txt --lines 1-3",
        (Reading, Loading, Showing, Decoding, GoldOptions),
    ),
    "report": Command(
        _report,
        "Write one HTML page about a model and its worst sentences.",
        "--load model -i corpus.txt --gold gold.txt -o report.html",
        (Reading, Loading, Reporting, Decoding, GoldOptions),
        ("load",),
    ),
    "lexicon": Command(
        _lexicon,
        "Export a bilingual lexicon with probabilities and counts.",
        "--load model -o lexicon.tsv",
        (Loading, Listing),
        ("load",),
    ),
}
