"""The text as eflomal's programs take it: UTF-8 from two files or one, cut at any white space."""

import argparse
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.errors import SparkalignError
from sparkalign.kernels.strings import split_at_blanks
from sparkalign.readers.advice import OTHER_SPACES
from sparkalign.readers.sides import decoded_lines
from sparkalign.readers.stream import TextStream
from sparkalign.readers.zipping import zip_blocks
from sparkalign.runtime.parser import Parser
from sparkalign.tools.dropin.eflomal import sentences_from_joint_file

_LINES_A_BLOCK = 10_000


class Stem(NamedTuple):
    """How many of a word's first letters are kept, and then how many of the last of those; 0 is all."""

    prefix: int = 0
    suffix: int = 0

    def of(self, words: pa.Array) -> pa.Array:
        """Return the stem of each word."""
        words = pc.utf8_slice_codeunits(words, 0, self.prefix) if self.prefix else words
        return pc.utf8_slice_codeunits(words, -self.suffix) if self.suffix else words

    def tokens(self, sentences: pa.Array) -> pa.Array:
        """Cut each sentence at white space, and return the lists of its words' stems."""
        tokens = split_at_blanks(pc.replace_substring_regex(sentences, OTHER_SPACES, " "))
        return pa.ListArray.from_arrays(tokens.offsets, self.of(tokens.values))


def add_text_flags(parser: Parser) -> None:
    """Add the flags that both of eflomal's programs have, and let flags be abbreviated."""
    parser.allow_abbrev = True  # as the programs do
    add = parser.add_argument
    add("-s", "--source", metavar="FILE", help="the left sentences")
    add("-t", "--target", metavar="FILE", help="the right sentences")
    add("-i", "--input", metavar="FILE", help="'left ||| right' lines, in place of those two")
    add("-v", "--verbose", action="store_true", help="show progress, and not only warnings")


def text_names(flags: argparse.Namespace) -> list[str]:
    """Return the paths of the text: a file of each side, or one of both."""
    names = [flags.source, flags.target, flags.input]
    if list(map(bool, names)) not in ([True, True, False], [False, False, True]):
        raise SparkalignError("give the text either with -s and -t, or with -i.")
    return list(filter(None, names))


def _line_blocks(path: str) -> Iterator[pa.Array]:
    return (decoded_lines(block.data, "utf-8") for block in TextStream.of(path, "utf-8").blocks())


def lines_of(path: str) -> Iterator[str]:
    """Yield a file's lines, as UTF-8."""
    return (line for block in _line_blocks(path) for line in block.to_pylist())


def sentence_blocks(names: list[str]) -> Iterator[tuple[pa.Array, ...]]:
    """Yield the left and the right sentences of some lines at a time."""
    if len(names) == 2:
        yield from zip_blocks(names, *map(_line_blocks, names))
        return
    pairs = sentences_from_joint_file(lines_of(names[0]))
    try:
        while block := list(itertools.islice(pairs, _LINES_A_BLOCK)):
            yield tuple(pa.array(side, pa.string()) for side in zip(*block, strict=True))
    except ValueError as error:
        raise SparkalignError(f"{names[0]}, {error}.") from None
