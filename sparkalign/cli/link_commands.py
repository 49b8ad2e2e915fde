"""evaluate and symmetrize: the commands that work on files of links."""

from dataclasses import dataclass

import pyarrow.compute as pc

from sparkalign.cli.command import Command
from sparkalign.corpus.opening import open_or_prepare
from sparkalign.engine.run import Run, Running
from sparkalign.errors import SparkalignError, log
from sparkalign.links.evaluation import links_for_gold
from sparkalign.links.gold import GoldOptions, read_gold
from sparkalign.links.pharaoh import format_links, zip_links
from sparkalign.links.scores import link_counts
from sparkalign.links.symmetrize import METHODS, symmetrize
from sparkalign.readers.reading import Reading
from sparkalign.runtime.options import Arguments, Options, option
from sparkalign.storage.outputs import output_file
from sparkalign.tools.overwrite_check import check_files
from sparkalign.tools.views import comparison
from sparkalign.training.validation import Validation


@dataclass(frozen=True)
class Evaluating(Options):
    links: tuple[str, ...] = option(
        (), "input", "the links to score, as lines or .wa; - for stdin. Repeat it to compare", repeat=True, reads=True
    )
    per_sentence: bool = option(False, "output", "list each sentence's scores, as TSV or in the JSON")
    seed: int = option(0, "output", "seed of a comparison's resampling", least=0)
    json: bool = option(False, "output", "print one JSON object")


@dataclass(frozen=True)
class Symmetrizing(Options):
    forward: str = option("", "input", "the forward direction's links", reads=True)
    reverse: str = option("", "input", "the reverse direction's links, also written left-right", reads=True)
    symmetrize: str = option("grow-diag-final-and", "output", "the method", choices=METHODS)
    output: str | None = option(None, "output", "where the links go; stdout if absent or -", short="-o")


def _evaluate(arguments: Arguments) -> None:
    evaluating, options, reading = arguments.of(Evaluating), arguments.of(GoldOptions), arguments.of(Reading)
    if arguments.inputs().count("-") > 1:
        raise SparkalignError("stdin (-) can be read only once.")
    if reading.names_text:
        with Run(Running(engine="inline")) as run:
            validation = Validation(open_or_prepare(run, reading), options)
        gold, tags = validation.gold, pc.coalesce(validation.rows["snum"], validation.rows["line"]).to_numpy()
    else:
        gold, tags = read_gold(options), None
    files = []
    for name in evaluating.links:
        links = links_for_gold(name, gold, tags, are_lines_sure=reading.names_text or bool(options.gold_start))
        files.append(comparison.Scored(name, gold.lines, link_counts(links, gold)))
    is_compared = len(files) > 1 and (evaluating.json or not evaluating.per_sentence)
    if evaluating.seed and not is_compared:
        log.warning("--seed is ignored: only a comparison of several --links draws at random.")
    if evaluating.json:
        print(comparison.as_json(files, evaluating.seed, evaluating.per_sentence))
    elif evaluating.per_sentence:
        print(comparison.sentence_table(files))
    else:
        print(comparison.as_text(files, evaluating.seed))


def _symmetrize(arguments: Arguments) -> None:
    options = arguments.of(Symmetrizing)
    names = options.forward, options.reverse
    if names == ("-", "-"):
        raise SparkalignError("stdin (-) can be read only once. 'sparkalign atools' reads alternating lines from it.")
    check_files(arguments.inputs(), [options.output])
    with output_file(options.output) as file:
        for forward, reverse in zip_links(names):
            file.write(format_links(symmetrize(forward, reverse, options.symmetrize)))


COMMANDS = {
    "evaluate": Command(
        _evaluate,
        "Score links against gold, or compare several. The corpus is needed only for its <s snum> numbers.",
        "--links links.txt --gold gold.txt",
        (Evaluating, GoldOptions, Reading),
        ("links", "gold"),
    ),
    "symmetrize": Command(
        _symmetrize,
        "Combine the links of two directions.",
        "--forward forward.txt --reverse reverse.txt --symmetrize intersect",
        (Symmetrizing,),
        ("forward", "reverse"),
    ),
}
