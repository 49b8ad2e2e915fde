"""AER, precision, recall and F (Och and Ney 2003), the last three on sure links as in Simion's papers."""

from typing import NamedTuple

import numpy as np

from sparkalign.links.gold import Gold
from sparkalign.links.links import Links
from sparkalign.links.symmetrize import symmetrize

COUNTS = ("proposed", "sure", "sure_found", "possible_found")
RATES = ("aer", "precision", "recall", "f_measure", "precision_possible")


class Scores(NamedTuple):
    """How well some links match the gold.

    With A for the proposed links, S for the sure gold links and P for the possible ones, which include S:

        aer = 1 - (|A ∩ S| + |A ∩ P|) / (|A| + |S|)
        precision = |A ∩ S| / |A|
        recall = |A ∩ S| / |S|
        f_measure = 2 |A ∩ S| / (|A| + |S|)
        precision_possible = |A ∩ P| / |A|
    """

    aer: float
    precision: float
    recall: float
    f_measure: float
    precision_possible: float
    sentences: int


def score(links: Links, gold: Gold) -> Scores:
    """Return the scores of `links`, which has one entry for each of the gold's sentences."""
    return scores_of(link_counts(links, gold))


def scores_of(counts: np.ndarray) -> Scores:
    """Return the scores of all sentences together, from their `link_counts`."""
    return Scores(**dict(zip(RATES, rates(counts.sum(axis=0)).tolist(), strict=True)), sentences=len(counts))


def link_counts(links: Links, gold: Gold) -> np.ndarray:
    """Return each sentence's COUNTS of links, int64 [sentences, 4]."""
    found = (symmetrize(links, truth, "intersect").counts for truth in (gold.sure, gold.possible))
    return np.column_stack([links.counts, gold.sure.counts, *found])


def rates(counts: np.ndarray, undefined: float = 0.0) -> np.ndarray:
    """Return the RATES [..., 5] of COUNTS [..., 4]. A share of no links is taken to be `undefined`."""

    def share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
        return np.where(whole > 0, part / np.maximum(whole, 1), undefined)

    proposed, sure, sure_found, possible_found = np.moveaxis(counts, -1, 0)
    aer = 1 - share(sure_found + possible_found, proposed + sure)
    precision, recall = share(sure_found, proposed), share(sure_found, sure)
    f_measure = share(2 * sure_found, proposed + sure)
    return np.stack([aer, precision, recall, f_measure, share(possible_found, proposed)], axis=-1)
