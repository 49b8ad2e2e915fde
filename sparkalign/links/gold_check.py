"""When links score badly, find out whether the gold was misread: its sides swapped, or laid on the wrong lines."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from sparkalign.errors import log
from sparkalign.links.gold import Gold
from sparkalign.links.links import Links
from sparkalign.links.scores import score

CLEARLY_BETTER = 0.1  # in AER
_SUSPECT_FROM = 0.5
_SENTENCES_COMPARED = 50
_CANDIDATES = 5


class AllLines(Protocol):
    """All lines of a corpus or a file of links, among which the gold's true lines are sought."""

    def shapes(self) -> Iterable[np.ndarray]:
        """Yield the two lengths of every line, in blocks of [2, lines]."""

    def links_on(self, lines: np.ndarray) -> Links:
        """Return the links on these ascending line numbers."""


def check_gold(links: Links, gold: Gold, all_lines: AllLines | None = None) -> None:
    """Warn if the gold fits clearly better with its sides swapped, or on other lines.

    `links` are those of the gold's lines. `all_lines` is read only if the score is bad.
    """
    aer, swapped = score(links, gold).aer, score(links.inverted(), gold).aer
    moved, start = _best_start(gold, all_lines) if all_lines and aer >= _SUSPECT_FROM else (aer, 0)
    # One of many starts fits a little better by chance.
    if moved <= min(aer - 2 * CLEARLY_BETTER, swapped):
        log.warning(f"{gold.name} fits other lines better (AER {moved:.4f}). Check --gold-start {start}.")
    elif swapped < aer - CLEARLY_BETTER:
        log.warning(f"{gold.name} fits better with its sides swapped (AER {swapped:.4f}). Check --gold-swap.")


def _best_start(gold: Gold, all_lines: AllLines) -> tuple[float, int]:
    """Return the lowest AER that the gold gets at any likely start, and the line of that start."""
    shapes = np.concatenate([np.empty((2, 0), np.int32), *all_lines.shapes()], axis=1)
    if shapes.shape[1] < gold.lines[-1]:
        return 1.0, 0
    starts = _likely_starts(gold, shapes)
    placed = [gold.starting_at(start).lines for start in starts]
    wanted = np.unique(placed)
    links = all_lines.links_on(wanted)
    rates = [score(links.take(np.searchsorted(wanted, lines)), gold).aer for lines in placed]
    return min(rates), starts[int(np.argmin(rates))]


def shapes_of(links: Links) -> np.ndarray:
    """Return the least left and right lengths that each pair's links allow, int32 [2, pairs]."""
    shapes = np.zeros((2, links.pairs), np.int32)
    for lengths, positions in zip(shapes, (links.left, links.right), strict=True):
        np.maximum.at(lengths, links.rows, (positions + 1).astype(np.int32))
    return shapes


def _likely_starts(gold: Gold, shapes: np.ndarray) -> list[int]:
    """Return the last start that is possible, and those at which the sentences' lengths are most like the gold's."""
    offsets, gold_shapes = gold.lines - gold.lines[0], shapes_of(gold.possible)
    count = shapes.shape[1] - int(offsets[-1])
    distances = np.zeros(count, np.int64)
    for sentence in np.flatnonzero(gold_shapes[0])[:_SENTENCES_COMPARED]:
        distances += np.abs(shapes[:, offsets[sentence] :][:, :count] - gold_shapes[:, sentence, None]).sum(axis=0)
    return [count, *(np.argsort(distances, kind="stable")[:_CANDIDATES] + 1).tolist()]
