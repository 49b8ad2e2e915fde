"""`sparkalign eflomal-makepriors`: a file of priors, counted from a text and its links."""

import codecs
import itertools
from collections.abc import Sequence
from typing import Any

from sparkalign.errors import SparkalignError, log
from sparkalign.runtime.parser import Parser
from sparkalign.storage.outputs import output_file
from sparkalign.tools.dropin.eflomal import calculate_priors, write_priors
from sparkalign.tools.dropin.eflomal_text import add_text_flags, lines_of, sentence_blocks, text_names
from sparkalign.tools.overwrite_check import check_files

SUMMARY = "Take eflomal-makepriors' flags and write its file."


def main(arguments: Sequence[str]) -> None:
    """Count the priors of a text and both directions' links, and write the same bytes as eflomal's program."""
    parser = Parser("eflomal-makepriors", SUMMARY, "-i corpus.txt -f forward.txt -r reverse.txt -p priors.txt")
    add_text_flags(parser)
    parser.add_argument("-f", "--forward-alignments", required=True, metavar="FILE", help="the forward links")
    parser.add_argument("-r", "--reverse-alignments", required=True, metavar="FILE", help="the reverse links")
    parser.add_argument("-p", "--priors", metavar="FILE", help="where the priors go; stdout if absent or -")
    flags = parser.parse_args(arguments)
    texts, links = text_names(flags), [flags.forward_alignments, flags.reverse_alignments]
    check_files([*texts, *links], [flags.priors])
    blocks = (zip(*(side.to_pylist() for side in block), strict=True) for block in sentence_blocks(texts))
    one, other = itertools.tee(itertools.chain.from_iterable(blocks))
    try:
        priors = calculate_priors((left for left, _ in one), (right for _, right in other), *map(lines_of, links))
    except ValueError as error:
        raise SparkalignError(f"{' and '.join(links)}, {error}. Are these the links of this text?") from None
    with output_file(flags.priors, in_place=True) as file:
        writer: Any = codecs.getwriter("utf-8")(file)
        write_priors(writer, *priors)
    if flags.verbose:
        log.info(f"wrote priors for {len(priors[0]):,} pairs of words")
