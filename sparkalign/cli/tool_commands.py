"""The commands that put links to use: filter, remap, lex and project."""

from dataclasses import dataclass, replace

from sparkalign.cli.align_commands import Loading
from sparkalign.cli.command import Command
from sparkalign.cli.inspect_commands import reading_for, source_of_links
from sparkalign.corpus.deduplication import deduplicated
from sparkalign.corpus.opening import InputSplits, choose_reading
from sparkalign.engine.run import Run, Running
from sparkalign.errors import SparkalignError, log
from sparkalign.model.settings import Decoding
from sparkalign.readers.reading import INPUT_FORMATS, AllColumnsReading, KeepingReading, Reading
from sparkalign.runtime.options import Arguments, Options, option
from sparkalign.storage.locations import Location
from sparkalign.storage.outputs import format_ending, output_file, output_files
from sparkalign.tools.filtering.filter_job import Filtering, filter_corpus
from sparkalign.tools.filtering.kept_format import KeptFormat
from sparkalign.tools.lexical_tables import GIVEN, count_links, lex_lines
from sparkalign.tools.overwrite_check import check_files
from sparkalign.tools.projection.annotations import Projecting
from sparkalign.tools.projection.project_job import project
from sparkalign.tools.remapping.remap_job import remap
from sparkalign.training.loop import train
from sparkalign.training.plan import Plan
from sparkalign.training.recipe import RECIPE_DECODING, recipe


@dataclass(frozen=True)
class RemapOptions(Options):
    """The options of `remap`, which reads two texts and so has its own flags for them."""

    links: str = option("", "input", "the links to move; - for stdin", reads=True)
    from_: tuple[str, ...] = option(
        (), "input", "the tokens that they count: a corpus, or a file of each side", repeat=True, reads=True
    )
    to: tuple[str, ...] = option((), "input", "the same text in other tokens, likewise", repeat=True, reads=True)
    columns: tuple[str, ...] = option((), "input", "two columns or languages, by name or from 1, such as en,fr")
    to_columns: tuple[str, ...] = option((), "input", "those of --to, if they are others")
    extensions: tuple[str, ...] = option((), "input", "the endings of the file pairs in a folder or zip, such as e,f")
    input_format: str = option("auto", "input", "bars is 'left ||| right'", choices=INPUT_FORMATS)
    encoding: str = option("auto", "input", "such as utf-8, cp1251 or gb18030")
    skip_bad_lines: bool = option(False, "input", "take a malformed line as empty, and go on")
    output: str | None = option(None, "output", "where the links go; stdout if absent or -", short="-o")
    threads: int = option(0, "running", "0: one for each core", least=0, most=4096)
    verbose: bool = option(False, "running", "name every line whose texts differ, and show tracebacks")


@dataclass(frozen=True)
class LexOptions(Options):
    """The options of `lex`."""

    links: str = option("", "input", "the corpus's links", reads=True)
    output: str = option("", "output", "the folder for lex.f2e, lex.e2f and lex.s2t", short="-o", metavar="DIR")
    max_entries: int = option(0, "output", "keep this many of each word's translations; 0: all", least=0)


def _filter(arguments: Arguments) -> None:
    options, loading = arguments.of(Filtering).checked(), arguments.of(Loading)
    check_files(arguments.inputs(), [*options.output, options.dropped], arguments.of(Reading).extensions)
    with Run(arguments.of(Running), options.output[0], "sparkalign filter") as run:
        parameters = loading.parameters() if loading.load else None
        reading_defaults = {"skip_bad_lines": True} | (parameters.reading if parameters else {})
        reading = choose_reading(arguments.chosen(KeepingReading), reading_defaults)
        if format_ending(options.output[0]) == "xlsx" and not reading.kept_columns:
            reading = AllColumnsReading.pick(vars(reading))
        splits = InputSplits(run, reading, will_prepare=not parameters)
        kept_format = KeptFormat.choose(options.output, splits.each, reading)
        if not parameters:
            corpus = deduplicated(run, splits.corpus())
            parameters = train(run, corpus, Plan(recipe(corpus.pairs, corpus.cells), RECIPE_DECODING))
        filter_corpus(run, splits, reading, parameters, options, kept_format)


def _remap(arguments: Arguments) -> None:
    options, shared = arguments.of(RemapOptions), arguments.of(Reading)
    check_files(arguments.inputs(), [options.output], options.extensions)
    readings = []
    for names, columns in ((options.from_, options.columns), (options.to, options.to_columns or options.columns)):
        if len(names) > 2:
            raise SparkalignError("--from and --to are each given once, or twice for a file of each side.")
        if len(names) == 1:
            readings.append(replace(shared, input=names, columns=columns))
        else:
            readings.append(replace(shared, source=names[:1], target=names[1:], columns=columns))
    with Run(Running(engine="inline", threads=options.threads)) as run, output_file(options.output) as file:
        remap(run, options.links, readings, file)


def _lex(arguments: Arguments) -> None:
    options = arguments.of(LexOptions)
    folder = Location.of(options.output)
    if folder.exists() and not folder.is_folder():
        raise SparkalignError(f"{folder} is a file, but the output is a folder. Choose another path.", option="output")
    check_files(arguments.inputs(), [(folder / name).uri for name in GIVEN], arguments.of(Reading).extensions)
    with Run(arguments.of(Running), options.output, "sparkalign lex") as run:
        counts = count_links(run, choose_reading(arguments.chosen(Reading)), options.links)
    if not len(counts):
        raise SparkalignError(f"{options.links} has no link, and the corpus has no usable pair.")
    if options.max_entries:
        log.warning(
            "--max-entries is for Marian's lex.s2t. It prunes lex.f2e and lex.e2f too, and Moses takes a word pair "
            "that they lack to have probability 1. For Moses, write them without it."
        )
    with output_files([(folder / name).uri for name in GIVEN]) as files:
        for file, given in zip(files, GIVEN.values(), strict=True):
            file.writelines(lex_lines(counts, given, options.max_entries))
    log.info(f"counted {len(counts):,} pairs of words, and wrote {', '.join(GIVEN)} to {folder}")


def _project(arguments: Arguments) -> None:
    options = arguments.of(Projecting)
    check_files(arguments.inputs(), [options.output], arguments.of(Reading).extensions)
    source = source_of_links("project", arguments, options.links)
    with Run(Running(engine="inline")) as run, output_file(options.output) as file:
        project(run, reading_for(arguments, source), source, options, file)


COMMANDS = {
    "filter": Command(
        _filter,
        "Drop the pairs that are no translations. Without --load, learn from the corpus itself.",
        "-i corpus.txt -o kept.txt --dropped dropped.tsv",
        (KeepingReading, Loading, Filtering, Running),
    ),
    "remap": Command(
        _remap,
        "Move links from one tokenization of a text to another.",
        "--links links.txt --from words.txt --to pieces.txt -o piece-links.txt",
        (RemapOptions,),
        ("links", "from_", "to"),
    ),
    "lex": Command(
        _lex,
        "Count links into the lexical tables of Moses and Marian.",
        "-i corpus.txt --links links.txt -o tables --max-entries 100",
        (Reading, LexOptions, Running),
        ("links", "output"),
    ),
    "project": Command(
        _project,
        "Carry labelled spans from one side to the other.",
        "-i corpus.txt --load model --spans left.conll -o right.conll",
        (Reading, Loading, Projecting, Decoding),
        ("spans",),
    ),
}
