"""Forward-backward and Viterbi for the jump HMM (Liang et al., equation 1).

The state after word j is the last position that a word was aligned to, 0 at the start; NULL leaves it as it is.
The transition matrix is a band and two flat tails, so a step costs O(l × buckets).

`band` is a tuple with an entry for each inner bucket: its length is part of its type, so loops over it are unrolled.
"""

from typing import NamedTuple

import numpy as np

from sparkalign.kernels.cells import Cells, as_cells, zero_cells
from sparkalign.kernels.fixed import fixed_sum
from sparkalign.kernels.functions import log
from sparkalign.kernels.gather import scatter_both
from sparkalign.kernels.jit import kernel, leaf, subroutine
from sparkalign.kernels.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    as_lanes,
    every,
    inverse,
    larger,
    load,
    new_grid,
    unload,
    where,
    zero_grid,
    zero_row,
)
from sparkalign.model.alignment.buckets import EXPOSURE, USES, to_probabilities

FIRST, LAST, GENERAL = 0, 1, 2


class Chain(NamedTuple):
    """One direction of a padded batch, with the HMM's jump weights and p0."""

    t: np.ndarray  # [M + 1, L + 1, lanes]
    l: np.ndarray  # [WIDTH]
    m: np.ndarray  # [WIDTH]
    given: np.ndarray  # [L + 1, WIDTH]
    weights: np.ndarray  # [rows, buckets]
    null: np.ndarray  # [WIDTH]


@leaf
def _weight_row(given: np.ndarray, i: int, lane: int, rows: int) -> int | np.int64:
    if i == 0:
        return FIRST
    row = GENERAL + np.int64(given[i, lane])
    return row if row < rows else GENERAL


@subroutine
def _jumps(given: np.ndarray, weights: np.ndarray, l: Lanes, p0: Lanes) -> tuple[np.ndarray, LaneArray]:
    """Return p(one position in the bucket | state i) as [L + 1, buckets, WIDTH], and 1 / normalizer as [L + 1]."""
    grid, scales = new_grid(len(given), weights.shape[1]), zero_row(len(given))
    jumps, flat, starts = as_lanes(grid), weights.ravel(), np.empty(WIDTH, np.uint32)
    for i in range(len(given)):
        for lane in range(WIDTH):
            starts[lane] = _weight_row(given, i, lane, len(weights)) * weights.shape[1]
        for bucket in range(np.uint32(weights.shape[1])):
            for lane in range(WIDTH):
                grid[i, bucket, lane] = flat[starts[lane] + bucket]
        scales[i] = to_probabilities(jumps, i, every(i), 1, l, 1 - p0)
    return grid, scales


@subroutine
def _endings(weights: np.ndarray, l: Lanes, columns: int) -> tuple[np.ndarray, Lanes]:
    """Return the weight of the last jump, from state i to l + 1, as [L + 1, WIDTH], and 1 / normalizer."""
    radius = weights.shape[1] // 2
    row, grid = as_lanes(new_grid(1, weights.shape[1])), zero_grid(1, columns)[0]
    for bucket in range(weights.shape[1]):
        row[0, bucket] = every(weights[LAST, bucket])
    scale = to_probabilities(row, 0, every(0), 1, l + 1, every(1))
    endings = as_lanes(grid)
    for i in range(columns):
        for offset in range(1, radius + 1):
            endings[i] = where(l + 1 - i >= offset, row[0, radius + offset], endings[i])
    return grid, scale


@subroutine
def _forward(
    t: Cells, jumps: LaneArray, m: Lanes, p0: Lanes, band: tuple[int, ...]
) -> tuple[Cells, Cells, LaneArray, Lanes]:
    """Run the forward recursion, and return the states, the arrivals, the scales and Σ log total.

    states[j, i] sums to 1 over i, and arrivals[j, i] = Σ states[j - 1, k] p(i|k).
    """
    rows, columns, lanes = t.grid.shape
    radius = len(band) // 2 + 1
    states, arrivals = as_cells(new_grid(rows, columns, lanes)), as_cells(new_grid(rows, columns, lanes))
    scales, objective = zero_row(rows), every(0)
    # previous[i + radius] is state i, with zeros at both ends; into[i, b] is the jump to i from previous[i + b].
    previous, into = zero_row(columns + 2 * radius), as_lanes(zero_grid(columns, 2 * radius + 1))
    for i in range(columns):
        states[0, i] = previous[i + radius] = every(i == 0)
    for i in range(1, columns):  # nothing jumps to the start
        for b in range(max(radius - i, 0), min(2 * radius + 1, columns + radius - i)):
            into[i, b] = jumps[i + b - radius, 2 * radius - b]
    for j in range(1, rows):
        tail = arrivals[j, 0] = every(0)
        for i in range(columns - 1, 0, -1):
            tail += previous[i + 2 * radius] * into[i, 2 * radius]
            arrivals[j, i] = tail
        stay, tail, total = p0 * t[j, 0], every(0), every(0)
        for i in range(np.uint32(columns)):
            tail += previous[i] * into[i, 0]
            incoming = arrivals[j, i] + tail
            for b in range(np.uint32(1), np.uint32(len(band) + 1)):
                incoming += previous[i + b] * into[i, b]
            arrivals[j, i] = incoming
            states[j, i] = incoming * t[j, i] + states[j - 1, i] * stay
            total += states[j, i]
        scale = scales[j] = inverse(total)
        objective += log(where(total, total, 1))
        for i in range(columns):
            # A lane whose sentence has ended carries its last state along.
            states[j, i] = previous[i + radius] = where(j <= m, states[j, i] * scale, states[j - 1, i])
    return states, arrivals, scales, objective


@kernel
def forward_backward(chain: Chain, counts: np.ndarray, band: tuple[int, ...]) -> np.ndarray:
    """Overwrite t with link posteriors, add to counts [rows, 2, buckets] unless empty, and return log p(f|e)."""
    l, given, weights = chain.l, chain.given, chain.weights
    t, given_length, generated_length, p0 = as_cells(chain.t), load(l), load(chain.m), load(chain.null)
    rows, columns = t.shape
    jump_grid, jump_scales = _jumps(given, weights, given_length, p0)
    ending_grid, ending_scale = _endings(weights, given_length, columns)
    jumps, endings = as_lanes(jump_grid), as_lanes(ending_grid)
    states, arrivals, scales, objective = _forward(t, jumps, generated_length, p0, band)

    total = every(0)
    for i in range(columns):
        total += states[rows - 1, i] * endings[i]
    beta = zero_row(columns)
    for i in range(columns):
        beta[i] = endings[i] * inverse(total)
    if len(counts):
        _count_endings(states, beta, given_length, ending_scale, counts[LAST])

    uses = as_lanes(zero_grid(columns if len(counts) else 0, weights.shape[1]))
    _backward(t, jumps, generated_length, p0, band, states, arrivals, scales, beta, uses)
    if len(counts):
        _count_jumps(uses, jumps, jump_scales, given, given_length, counts)
    return unload(objective + log(where(total, total, 1)))


@subroutine
def _backward(
    t: Cells,
    jumps: LaneArray,
    m: Lanes,
    p0: Lanes,
    band: tuple[int, ...],
    states: Cells,
    arrivals: Cells,
    scales: LaneArray,
    beta: LaneArray,
    uses: LaneArray,
) -> None:
    """Run the backward recursion, which turns t into the posteriors.

    Unless it is empty, uses[i, bucket] sums the expected jumps, but for the factor jumps[i, bucket].
    """
    rows, columns = t.shape
    radius = len(band) // 2 + 1
    # onward[k + radius] is the weight of all that follows a jump to k; `before` holds its running sums.
    onward, before = zero_row(columns + 2 * radius), zero_row(columns + radius)
    for j in range(rows - 1, 0, -1):
        scale, running = scales[j], every(0)
        stay, null_posterior, after = p0 * t[j, 0] * scale, every(0), every(0)
        for k in range(1, columns):
            weight = onward[k + radius] = t[j, k] * beta[k] * scale
            t[j, k] = arrivals[j, k] * weight
            running = before[k + radius] = running + weight
        for position in range(columns - 1, -1, -1):
            i = np.uint32(position)
            state, leaving = states[j - 1, i], stay * beta[i]
            null_posterior += state * leaving
            after += onward[i + np.uint32(2 * radius)]
            leaving += jumps[i, 0] * before[i] + jumps[i, 2 * radius] * after
            for bucket in range(np.uint32(1), np.uint32(len(band) + 1)):
                leaving += jumps[i, bucket] * onward[i + bucket]
            beta[i] = where(j <= m, leaving, beta[i])
            if len(uses):
                uses[i, 0] += state * before[i]
                uses[i, 2 * radius] += state * after
                for bucket in range(np.uint32(1), np.uint32(len(band) + 1)):
                    uses[i, bucket] += state * onward[i + bucket]
        t[j, 0] = null_posterior


@subroutine
def _count_endings(states: Cells, beta: LaneArray, l: Lanes, scale: Lanes, counts: np.ndarray) -> None:
    radius = counts.shape[1] // 2
    for bucket in range(radius + 1, 2 * radius + 1):
        uses = every(0)
        for i in range(len(beta)):
            offset = l + 1 - i
            inside = (offset >= bucket - radius) * (offset <= bucket - radius if bucket < 2 * radius else every(1))
            uses += states[states.shape[0] - 1, i] * beta[i] * inside
        counts[USES, bucket] += fixed_sum(uses * (l > 0))
        counts[EXPOSURE, bucket] += fixed_sum(scale * (l + 1 >= bucket - radius) * (l > 0))


@subroutine
def _count_jumps(
    uses: LaneArray, jumps: LaneArray, scales: LaneArray, given: np.ndarray, l: Lanes, counts: np.ndarray
) -> None:
    buckets = uses.shape[1]
    # A row of counts, [2, buckets], is added two neighbouring entries at a time.
    row, twos, slots = zero_row(2 * buckets), counts.reshape(-1, 2), np.empty(WIDTH, np.uint32)
    for i in range(len(given)):
        departures = every(0)
        for bucket in range(buckets):
            row[USES * buckets + bucket] = uses[i, bucket] * jumps[i, bucket]
            departures += row[USES * buckets + bucket]
        for bucket in range(buckets):
            row[EXPOSURE * buckets + bucket] = departures * scales[i] * (jumps[i, bucket] > 0)
        for lane in range(WIDTH):
            slots[lane] = _weight_row(given, i, lane, len(counts)) * buckets
        for two in range(buckets):
            first, second = where(i <= l, row[2 * two], 0), where(i <= l, row[2 * two + 1], 0)
            scatter_both(twos[two:], slots, 0, first, second)


@kernel
def viterbi(chain: Chain) -> np.ndarray:
    """Return the most probable alignment, float32 [M + 1, WIDTH]."""
    l, m, given, weights = chain.l, chain.m, chain.given, chain.weights
    t, p0 = as_cells(chain.t), load(chain.null)
    rows, columns, lanes = chain.t.shape
    radius = weights.shape[1] // 2
    jump_grid, _ = _jumps(given, weights, load(l), p0)
    endings, _ = _endings(weights, load(l), columns)
    best, linked = zero_cells(rows, columns, lanes), zero_cells(rows, columns, lanes)
    jumps, far = as_lanes(jump_grid), zero_row(columns)
    best[0, 0] = every(1)
    for j in range(1, rows):
        tail = every(0)
        for i in range(columns - 1 - radius, 0, -1):
            far[i] = tail = larger(tail, best[j - 1, i + radius] * jumps[i + radius, 0])
        stay, tail = p0 * t[j, 0], every(0)
        top = best[j, 0] = best[j - 1, 0] * stay
        for i in range(1, columns):
            if i >= radius:
                tail = larger(tail, best[j - 1, i - radius] * jumps[i - radius, 2 * radius])
            incoming = larger(far[i], tail)
            for k in range(max(i - radius + 1, 0), min(i + radius, columns)):
                incoming = larger(incoming, best[j - 1, k] * jumps[k, i - k + radius])
            linked[j, i] = incoming * t[j, i] > best[j - 1, i] * stay
            best[j, i] = larger(incoming * t[j, i], best[j - 1, i] * stay)
            top = larger(top, best[j, i])
        for i in range(columns):
            best[j, i] *= inverse(top)
    return _trace_back(best.grid, linked.grid, jump_grid, endings, l, m)


@subroutine
def _trace_back(
    best: np.ndarray, linked: np.ndarray, jumps: np.ndarray, endings: np.ndarray, l: np.ndarray, m: np.ndarray
) -> np.ndarray:
    radius = jumps.shape[1] // 2
    positions = np.zeros((len(best), WIDTH), np.float32)
    for lane in range(best.shape[2]):
        state, top = 0, np.float32(0)
        for i in range(int(l[lane]) + 1):
            if best[int(m[lane]), i, lane] * endings[i, lane] > top:
                state, top = i, best[int(m[lane]), i, lane] * endings[i, lane]
        for j in range(int(m[lane]), 0, -1):
            if linked[j, state, lane]:
                positions[j, lane] = target = state
                top = np.float32(0)
                for i in range(int(l[lane]) + 1):
                    score = best[j - 1, i, lane] * jumps[i, min(max(target - i, -radius), radius) + radius, lane]
                    if score > top:
                        state, top = i, score
    return positions
