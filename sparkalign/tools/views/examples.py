"""A few sentence pairs with all that is known about their links."""

import math
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.decoder import Decoder
from sparkalign.errors import SparkalignError
from sparkalign.links.files import links_on_lines
from sparkalign.links.gold import Gold
from sparkalign.links.scores import score


@dataclass
class Example:
    """A sentence pair to draw, with its links, and with a model's scores and the gold where there are any."""

    line: int
    left: list[str]
    right: list[str]
    links: set[tuple[int, int]]
    score: float | None = None
    probabilities: np.ndarray | None = None  # [l, m]
    aer: float | None = None
    sure: set[tuple[int, int]] = field(default_factory=set)
    possible: set[tuple[int, int]] = field(default_factory=set)  # without the sure ones


def examples(rows: pa.Table, source: Decoder | str, gold: Gold | None) -> list[Example]:
    """Return an example for each row of a corpus. The links come from `source`: a decoder, or a file's path."""
    lines, tokens = rows["line"].to_numpy(), Tokens.of(rows)
    if isinstance(source, str):
        links, scores, grids = links_on_lines(source, lines), np.full(len(lines), np.nan), {}
    else:
        decoded = source.decode_and_warn(tokens)
        links, scores, grids = decoded.links, decoded.scores, dict(source.link_grids(tokens))
    gold_rows = {line: row for row, line in enumerate(gold.lines.tolist())} if gold else {}
    results = []
    for row, sentence in enumerate(rows.select(["line", "left", "right"]).to_pylist()):
        example = Example(**sentence, links=set(links.of_pair(row)), probabilities=grids.get(row))
        example.score = None if math.isnan(scores[row]) else float(scores[row])
        if any(i >= len(example.left) or j >= len(example.right) for i, j in example.links):
            raise SparkalignError(
                f"{source}, line {example.line}: a link lies outside its sentences. Check the corpus."
            )
        if gold and (at := gold_rows.get(example.line)) is not None:
            example.sure = set(gold.sure.of_pair(at))
            example.possible = set(gold.possible.of_pair(at)) - example.sure
            line_gold = gold.between(at, at + 1)
            example.aer = score(links.between(row, row + 1), line_gold).aer if example.links or example.sure else 0.0
        results.append(example)
    return results


def visible(token: str) -> str:
    """Escape controls and direction overrides, so that a token cannot steer the terminal or the page."""
    return "".join(c if c.isprintable() or c in "\u200c\u200d" else c.encode("unicode_escape").decode() for c in token)
