"""Kernels that lay a group's translation probabilities out as grids.

A direction's grid is float32 [generated positions + 1, given positions + 1, WIDTH]. Column 0 is NULL. Row 0 and all
padding are 0.
"""

import numpy as np

from sparkalign.kernels.jit import kernel, subroutine
from sparkalign.kernels.lanes import (
    WIDTH,
    LaneArray,
    absolute,
    as_lanes,
    every,
    larger,
    load,
    new_grid,
    positive_bits,
    where,
    zero_grid,
)
from sparkalign.lexicon.spelling import similarity

_UNKNOWN_SPELLING = 1.0  # the least weight of spelling for a word that training never saw


@subroutine
def by_position(values: np.ndarray, sentences: np.ndarray) -> LaneArray:
    """A per-word float32 feature as Lanes [positions]."""
    taken = new_grid(1, len(sentences))[0]
    for position in range(len(sentences)):
        for lane in range(WIDTH):
            taken[position, lane] = values[sentences[position, lane]]
    return as_lanes(taken)


@subroutine
def _signatures(values: np.ndarray, sentences: np.ndarray) -> np.ndarray:
    taken = np.empty(sentences.shape, np.uint64)
    for position in range(len(sentences)):
        for lane in range(WIDTH):
            taken[position, lane] = values[sentences[position, lane]]
    return taken


@kernel
def base_grids(
    left: np.ndarray,
    right: np.ndarray,
    left_lengths: np.ndarray,
    right_lengths: np.ndarray,
    left_base: np.ndarray,
    left_signatures: np.ndarray,
    left_unknown: np.ndarray,
    right_base: np.ndarray,
    right_signatures: np.ndarray,
    right_unknown: np.ndarray,
    spelling: float,
) -> tuple[np.ndarray, np.ndarray]:
    """What lies below the last table: base(generated word) + spelling * similarity.

    Nothing else speaks for a word that training never saw, so its cells always use spelling and lean to the diagonal.
    """
    forward_grid, reverse_grid = new_grid(len(right), len(left)), new_grid(len(left), len(right))
    forward, reverse = as_lanes(forward_grid), as_lanes(reverse_grid)
    l, m = load(left_lengths), load(right_lengths)
    base_i, base_j = by_position(left_base, left), by_position(right_base, right)
    unknown_i, unknown_j = by_position(left_unknown, left), by_position(right_unknown, right)
    spelled_i, spelled_j = _signatures(left_signatures, left), _signatures(right_signatures, right)
    any_unknown = every(0)
    for i in range(len(left)):
        any_unknown += unknown_i[i]
    for j in range(len(right)):
        any_unknown += unknown_j[j]
    has_unknown = positive_bits(any_unknown) != 0
    alike_row = zero_grid(1, len(right))[0]
    alike = as_lanes(alike_row)
    for i in range(len(left)):
        if spelling > 0 or has_unknown:
            _compare(spelled_i[i], spelled_j, alike_row)
        for j in range(len(right)):
            weight, bonus = (i <= l) * (j <= m), spelling * alike[j]
            if has_unknown:
                unknown = unknown_i[i] + unknown_j[j]
                bonus = where(unknown, larger(bonus, _UNKNOWN_SPELLING * alike[j]), bonus)
                closeness = 1 - absolute((i - 0.5) / l - (j - 0.5) / m) if i > 0 and j > 0 else every(0.5)
                weight = where(unknown * weight, closeness, weight)
            forward[j, i] = weight * (base_j[j] + bonus) * (j > 0)
            reverse[i, j] = weight * (base_i[i] + bonus) * (i > 0)
    return forward_grid, reverse_grid


@subroutine
def _compare(word: np.ndarray, others: np.ndarray, alike: np.ndarray) -> None:
    for j in range(len(others)):
        for lane in range(len(word)):
            alike[j, lane] = similarity(word[lane], others[j, lane])


@kernel
def blend_level(
    forward_grid: np.ndarray,
    reverse_grid: np.ndarray,
    t: np.ndarray,
    slots: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    left_rest: np.ndarray,
    left_share: np.ndarray,
    right_rest: np.ndarray,
    right_share: np.ndarray,
) -> None:
    """Lay one table over the grids: p(f|e) = t(f's class | e's class) * share(f) + rest(e) * p(f|e)."""
    forward, reverse = as_lanes(forward_grid), as_lanes(reverse_grid)
    rest_i, share_i = by_position(left_rest, left), by_position(left_share, left)
    rest_j, share_j = by_position(right_rest, right), by_position(right_share, right)
    row = new_grid(2, len(right))
    row_lanes = as_lanes(row)
    for i in range(len(left)):
        for j in range(len(right)):
            for lane in range(WIDTH):
                slot = slots[i, j, lane]
                row[0, j, lane], row[1, j, lane] = t[slot, 0], t[slot, 1]
        for j in range(len(right)):
            forward[j, i] = row_lanes[0, j] * share_j[j] + rest_i[i] * forward[j, i]
            reverse[i, j] = row_lanes[1, j] * share_i[i] + rest_j[j] * reverse[i, j]
