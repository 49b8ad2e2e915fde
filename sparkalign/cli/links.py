"""evaluate and symmetrize: the commands that need only link files."""

import json
from dataclasses import dataclass

from sparkalign.cli.arguments import Command, Given
from sparkalign.cli.clashes import refuse_clashes
from sparkalign.decoding.job import check_file_output
from sparkalign.errors import SparkalignError
from sparkalign.links.gold import GoldOptions, read_gold
from sparkalign.links.pharaoh import format_links, in_step, links_on_lines, read_links
from sparkalign.links.scores import score, warn_if_swapped
from sparkalign.links.symmetrize import METHODS, symmetrize
from sparkalign.options import Options, option
from sparkalign.outputs import output_file


@dataclass(frozen=True)
class Evaluating(Options):
    links: str | None = option(None, "input", "the links to score, or - for stdin")
    json: bool = option(False, "output", "print one JSON object")


@dataclass(frozen=True)
class Symmetrizing(Options):
    forward: str | None = option(None, "input", "the forward direction's links")
    reverse: str | None = option(None, "input", "the reverse direction's links, also written left-right")
    symmetrize: str = option("grow-diag-final-and", "output", "the method", choices=METHODS)
    output: str | None = option(None, "output", "where the links go; stdout if absent or -", short="-o")


def _evaluate(given: Given) -> None:
    gold = read_gold(GoldOptions.pick(given))
    links = links_on_lines(given["links"], gold.lines)
    warn_if_swapped(links, gold)
    scores = score(links, gold)
    if given.get("json"):
        print(json.dumps(scores._asdict()))
    else:
        print(
            f"AER {scores.aer:.4f}  precision {scores.precision:.4f}  recall {scores.recall:.4f}  "
            f"F {scores.f_measure:.4f}  precision on possible links {scores.precision_possible:.4f}  "
            f"({scores.sentences:,} sentences)"
        )


def _symmetrize(given: Given) -> None:
    options, names = Symmetrizing.pick(given), (given["forward"], given["reverse"])
    if names == ("-", "-"):
        raise SparkalignError("stdin (-) can be read only once. 'sparkalign atools' reads alternating lines from it.")
    refuse_clashes(given, [options.output])
    check_file_output(options.output)
    with output_file(options.output) as file:
        for forward, reverse in in_step(names, *map(read_links, names)):
            file.write(format_links(symmetrize(forward, reverse, options.symmetrize)))


COMMANDS = {
    "evaluate": Command(
        _evaluate,
        "Score links against gold: AER, precision, recall and F.",
        "--links links.txt --gold gold.txt",
        (Evaluating, GoldOptions),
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
