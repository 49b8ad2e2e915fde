"""The E-step of Models 1 and 2, I2CR-3 and I2CR-4 in a full table, taken word by word instead of pair by pair.

In these models a generated word's posterior does not depend on its neighbours. So all its occurrences are counted in a
row, from one dense array of its t that stays in the CPU's cache. The lanes are the positions of a given sentence.
"""

from typing import NamedTuple

import numpy as np

from sparkalign.corpus.occurrences import Occurrences, occurrence, prefetch_sentence
from sparkalign.kernels.fixed import add_halved, halved_fixed
from sparkalign.kernels.functions import log, power
from sparkalign.kernels.gather import gather, scatter
from sparkalign.kernels.jit import kernel, leaf, subroutine
from sparkalign.kernels.lanes import WIDTH, Lanes, as_lanes, every, lane_sum, new_grid, square_root
from sparkalign.model.lexicon.grids import LEAST_T
from sparkalign.model.lexicon.index import Rows, row_slots

_LEAST_TOTAL = np.float32(1e-37)


class GeometricForm(NamedTuple):
    """The objective log Σ t^β d^d_exponent, which may be averaged with Model 1's log Σ t (Simion 2015, 4.2)."""

    beta: float
    d_exponent: float | None  # None for Model 1, which has no d
    has_model1_term: bool = False


class WordStep(NamedTuple):
    """What one direction's E-step reads and adds to."""

    beta: float
    has_model1_term: bool
    rows: Rows  # the table's pairs, by generated word
    t: np.ndarray  # float32 [slots]
    counts: np.ndarray  # int64 [slots]
    d: np.ndarray  # float32 [M + 1, vectors, WIDTH]: d^d_exponent
    d_counts: np.ndarray  # int64, like d; halved, as by `halved_fixed`
    dense_t: np.ndarray  # float32 [2, given words + WIDTH]: one word's t^β, and if needed its t; 0 for padding
    dense_counts: np.ndarray  # int64 [given words + WIDTH]: one word's counts, halved; 0 between words


@leaf
def _raised(x: Lanes, exponent: float) -> Lanes:
    return square_root(x) if exponent == 0.5 else x if exponent == 1 else power(x, exponent)


@kernel
def raise_in_place(values: np.ndarray, exponent: float) -> None:
    """Raise positive float32 [vectors, WIDTH] to a power, rounded alike on every machine."""
    vectors = as_lanes(values)
    for vector in range(len(vectors)):
        vectors[vector] = _raised(vectors[vector], exponent)


@kernel
def count_words(occurrences: Occurrences, first: int, stop: int, step: WordStep) -> np.ndarray:
    """Count the links of the generated words from `first` to `stop`, and return each occurrence's objective.

    The words must be taken in order, from 0. This is Simion 2015, figure 4.2, lines 13 to 26, or without the Model 1
    term figure 2.2, lines 13 to 22.
    """
    bounds, starts, others, t, counts = occurrences.bounds, step.rows.starts, step.rows.others, step.t, step.counts
    dense_t, dense_counts, offset, beta = step.dense_t, step.dense_counts, bounds[max(first, 1)], step.beta
    slots, row_t = np.empty(len(dense_counts), np.uint32), new_grid(1, len(dense_counts) // WIDTH + 1)[0]
    values, vectors, work = row_t.ravel(), as_lanes(row_t), new_grid(3, step.d.shape[1])
    totals = np.ones(((bounds[stop] - offset) // WIDTH + 1) * WIDTH, np.float32)
    for word in range(first, stop):
        row = others[starts[word] : starts[word + 1]].view(np.uint32)
        row_slots(step.rows, word, slots)
        if not word or bounds[word] == bounds[word + 1]:  # NULL is never generated
            continue
        for at in range(len(row)):
            values[at] = max(t[slots[at]], np.float32(LEAST_T))
        values[len(row) : len(row) // WIDTH * WIDTH + WIDTH] = 1  # the rest of the last vector
        for at in range(len(row) * _needs_plain_t(step)):
            dense_t[1, row[at]] = values[at]
        for vector in range(len(row) // WIDTH + 1):
            vectors[vector] = _raised(vectors[vector], beta)
        for at in range(len(row)):
            dense_t[0, row[at]] = values[at]
        _count_occurrences(occurrences, word, step, work, totals[bounds[word] - offset :])
        for at in range(len(row)):
            counts[slots[at]] += 2 * dense_counts[row[at]]
            dense_counts[row[at]] = 0
    objectives = as_lanes(totals.reshape(-1, WIDTH))
    for vector in range(len(objectives)):
        objectives[vector] = log(objectives[vector])
    return totals


@leaf
def _needs_plain_t(step: WordStep) -> bool:
    """Return whether t must be looked up beside t^β. At the usual β it is the square."""
    return step.has_model1_term and step.beta != 0.5


@subroutine
def _count_occurrences(
    occurrences: Occurrences, word: int, step: WordStep, work: np.ndarray, totals: np.ndarray
) -> None:
    """Add one word's links to the dense counts and to d's, and fill `totals` with its objectives' exponentials."""
    given, entries, start = occurrences.given, occurrences.entries, occurrences.bounds[word]
    raised_t, plain_t, d, d_counts = step.dense_t[0], step.dense_t[1], as_lanes(step.d), step.d_counts
    beta, has_model1_term, one = np.float32(step.beta), step.has_model1_term, np.float32(1)
    t_share, mean_share = (one / (one + beta), beta / (one + beta)) if has_model1_term else (np.float32(0), one)
    t, means, links, halved_links = as_lanes(work[0]), as_lanes(work[1]), as_lanes(work[2]), work[2].view(np.uint32)
    needs_plain_t, dense_counts = _needs_plain_t(step), step.dense_counts
    for number in range(occurrences.bounds[word + 1] - start):
        prefetch_sentence(given, entries, start + number)
        first, vectors, j = occurrence(entries, start + number)
        t_sums = mean_sums = every(0)
        for vector in range(vectors):
            raised = gather(raised_t, given, first + vector)
            t[vector], means[vector] = raised * (raised if has_model1_term else every(1)), raised * d[j, vector]
            t_sums, mean_sums = t_sums + t[vector], mean_sums + means[vector]
        if needs_plain_t:
            t_sums = every(0)
            for vector in range(vectors):
                t[vector] = gather(plain_t, given, first + vector)
                t_sums += t[vector]
        t_total, mean_total = max(lane_sum(t_sums), _LEAST_TOTAL), max(lane_sum(mean_sums), _LEAST_TOTAL)
        totals[number] = np.sqrt(t_total) * np.sqrt(mean_total) if has_model1_term else mean_total
        t_scale, mean_scale = t_share / t_total, one / mean_total
        for vector in range(vectors):
            delta2 = means[vector] * mean_scale
            add_halved(d_counts, j * d.shape[1] + vector, halved_fixed(delta2))
            links[vector] = halved_fixed(t[vector] * t_scale + delta2 * mean_share)
        for vector in range(vectors):
            scatter(dense_counts, given, first + vector, halved_links, vector)
