"""Gold links, from Pharaoh lines or a NAACL 2003 .wa file, and the lines that they belong to."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparkalign.errors import SparkalignError, log
from sparkalign.links.links import Links
from sparkalign.links.pharaoh import parse, text_lines
from sparkalign.options import Options, option

_GOLD = "gold links"
_WA_LINE = re.compile(r"\s*(\d{1,9})\s+(\d{1,6})\s+(\d{1,6})(?:\s+([SsPp]))?(?:\s+[\d.eE+-]+)?\s*")

TagFinder = Callable[[set[int]], Mapping[int, int]]


@dataclass(frozen=True)
class GoldOptions(Options):
    gold: str | None = option(None, _GOLD, "gold links: Pharaoh lines or NAACL 2003 .wa")
    gold_base: int = option(0, _GOLD, "the first position in Pharaoh gold", least=0, most=1)
    gold_swap: bool = option(False, _GOLD, "the gold has the right position first")
    gold_start: int | None = option(None, _GOLD, "the line that the gold's first sentence belongs to", least=1)


class Gold(NamedTuple):
    name: str
    lines: np.ndarray  # int64 [sentences]: ascending line numbers, from 1
    possible: Links  # with the sure ones
    sure: Links


def read_gold(options: GoldOptions, find_tags: TagFinder | None = None) -> Gold:
    """`find_tags` gives the corpus lines of those of some <s snum> numbers that the corpus has."""
    blocks = list(text_lines(str(options.gold)))
    lines = [line for _, _, block in blocks for line in block.to_pylist()]
    name = blocks[0][0] if blocks else str(options.gold)
    if _WA_LINE.fullmatch(next(filter(str.strip, lines), "")):
        gold = _from_wa(name, lines, options.gold_start, find_tags)
    else:
        parsed = [parse(*block) for block in blocks]
        possible, sure = (Links.concatenate([block[kind] for block in parsed]) for kind in (0, 1))
        gold = Gold(name, np.arange(len(lines)) + (options.gold_start or 1), possible, sure)
        if options.gold_base:
            if len(possible.cells) and min(possible.left.min(), possible.right.min()) == 0:
                raise SparkalignError(f"{name} has a link at position 0, so it is not 1-based. Drop --gold-base 1.")
            gold = gold._replace(possible=shifted(possible, -1), sure=shifted(sure, -1))
        elif len(possible.cells) >= 4 and min(possible.left.min(), possible.right.min()) > 0:
            log.warning(f"{name} never links position 0. If it counts from 1, pass --gold-base 1.")
    if not len(gold.possible.cells):
        raise SparkalignError(f"{name} holds no gold links.")
    return gold._replace(possible=gold.possible.inverted(), sure=gold.sure.inverted()) if options.gold_swap else gold


def shifted(links: Links, by: int) -> Links:
    return Links.of(links.pairs, links.rows, links.left + by, links.right + by)


def _from_wa(name: str, lines: list[str], start: int | None, find_tags: TagFinder | None) -> Gold:
    entries = []
    for number, line in enumerate(lines, start=1):
        if match := _WA_LINE.fullmatch(line):
            entries.append((int(match[1]), int(match[2]), int(match[3]), match[4] not in ("P", "p")))
        elif line.strip():
            raise SparkalignError(f"{name}, line {number}: expected 'sentence left right [S|P]', as in '0001 3 4 S'.")
    numbers, left, right, sure = np.array(entries).T
    first = int(numbers.min())
    tagged_lines = find_tags(set(numbers.tolist())) if find_tags and start is None else {}
    if all(number in tagged_lines for number in numbers.tolist()):
        on_line = np.array([tagged_lines[number] for number in numbers.tolist()])
    elif first > 10 * len(set(numbers)):
        # Numbers such as the Hansards trial set's 1001 to 1039 are names, with gaps; they are not line numbers.
        if start is None:
            log.warning(f"{name} starts at sentence {first}, taken as line 1. If it is not, pass --gold-start.")
        on_line = np.unique(numbers, return_inverse=True)[1] + (start or 1)
    else:
        on_line = numbers + (start - first if start else first == 0)
    covered, rows = np.unique(on_line, return_inverse=True)
    real = (left > 0) & (right > 0)  # position 0 is NULL
    both = (Links.of(len(covered), rows[kept], left[kept] - 1, right[kept] - 1) for kept in (real, real & (sure > 0)))
    return Gold(name, covered, *both)
