"""AER, precision, recall and F (Och and Ney 2003), the last three on sure links as in Simion's papers."""

from typing import NamedTuple

from sparkalign.links.gold import Gold
from sparkalign.links.links import Links
from sparkalign.links.symmetrize import symmetrize


class Scores(NamedTuple):
    aer: float
    precision: float
    recall: float
    f_measure: float
    precision_possible: float
    sentences: int


def score(links: Links, gold: Gold) -> Scores:
    """`links` has one entry for each of the gold's sentences."""
    proposed, sure = len(links.cells), len(gold.sure.cells)
    hit_sure, hit_possible = (len(symmetrize(links, kind, "intersect").cells) for kind in (gold.sure, gold.possible))
    return Scores(
        aer=1 - (hit_sure + hit_possible) / max(proposed + sure, 1),
        precision=hit_sure / max(proposed, 1),
        recall=hit_sure / max(sure, 1),
        f_measure=2 * hit_sure / max(proposed + sure, 1),
        precision_possible=hit_possible / max(proposed, 1),
        sentences=links.pairs,
    )
