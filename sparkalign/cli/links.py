"""evaluate and symmetrize: the commands that work on files of links."""

import json
from dataclasses import dataclass

import pyarrow.compute as pc

from sparkalign.clashes import check_files
from sparkalign.cli.command import Command
from sparkalign.errors import SparkalignError
from sparkalign.links.evaluation import evaluate
from sparkalign.links.gold import GoldOptions, read_gold
from sparkalign.links.pharaoh import format_links, links_in_step
from sparkalign.links.symmetrize import METHODS, symmetrize
from sparkalign.options import Arguments, Options, option
from sparkalign.outputs import output_file
from sparkalign.run import Run, Running
from sparkalign.text.reading import Reading
from sparkalign.training.validation import Validation


@dataclass(frozen=True)
class Evaluating(Options):
    links: str = option("", "input", "the links to score, as lines or .wa; - for stdin", reads=True)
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
            validation = Validation(run.corpus(reading), options)
        gold, tags = validation.gold, pc.coalesce(validation.rows["snum"], validation.rows["line"]).to_numpy()
    else:
        gold, tags = read_gold(options), None
    scores = evaluate(evaluating.links, gold, tags, are_lines_sure=reading.names_text or bool(options.gold_start))
    if evaluating.json:
        print(json.dumps(scores._asdict()))
    else:
        print(
            f"AER {scores.aer:.4f}  precision {scores.precision:.4f}  recall {scores.recall:.4f}  "
            f"F {scores.f_measure:.4f}  precision on possible links {scores.precision_possible:.4f}  "
            f"({scores.sentences:,} sentences)"
        )


def _symmetrize(arguments: Arguments) -> None:
    options = arguments.of(Symmetrizing)
    names = options.forward, options.reverse
    if names == ("-", "-"):
        raise SparkalignError("stdin (-) can be read only once. 'sparkalign atools' reads alternating lines from it.")
    check_files(arguments.inputs(), [options.output])
    with output_file(options.output) as file:
        for forward, reverse in links_in_step(names):
            file.write(format_links(symmetrize(forward, reverse, options.symmetrize)))


COMMANDS = {
    "evaluate": Command(
        _evaluate,
        "Score links against gold: AER, precision, recall and F. The corpus is needed only for its <s snum> numbers.",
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
