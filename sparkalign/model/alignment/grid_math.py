"""Kernels over grids [M + 1, L + 1, lanes] that several models share. Lengths l and m are float32 [WIDTH]."""

import numpy as np

from sparkalign.kernels.cells import as_cells, zero_cells
from sparkalign.kernels.functions import exp, log, power
from sparkalign.kernels.jit import kernel
from sparkalign.kernels.lanes import (
    as_lanes,
    every,
    inverse,
    larger,
    load,
    new_grid,
    smaller,
    unload,
    where,
    zero_grid,
    zero_row,
)


@kernel
def normalize(grid: np.ndarray) -> np.ndarray:
    """Make each generated word's scores sum to 1, in place, and return Σ_j log Σ_i score for each lane."""
    scores = as_cells(grid)
    objective = every(0)
    for j in range(1, scores.shape[0]):
        total = every(0)
        for i in range(scores.shape[1]):
            total += scores[j, i]
        objective += log(where(total, total, 1))
        scale = inverse(total)
        for i in range(scores.shape[1]):
            scores[j, i] *= scale
    return unload(objective)


@kernel
def best_positions(grid: np.ndarray) -> np.ndarray:
    """Return argmax_i for each generated word, the lowest among equals, as float32 [M + 1, WIDTH]."""
    scores = as_cells(grid)
    positions = zero_grid(1, len(grid))[0]
    chosen = as_lanes(positions)
    for j in range(1, scores.shape[0]):
        best = scores[j, 0]
        for i in range(1, scores.shape[1]):
            chosen[j] = where(scores[j, i] > best, i, chosen[j])
            best = larger(scores[j, i], best)
    return positions


@kernel
def powers(grid: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """Return grid ** exponents, where 0 stays 0."""
    result = new_grid(grid.shape[0], grid.shape[1], grid.shape[2])
    bases, raised, exponent = as_cells(grid), as_cells(result), as_cells(exponents)
    for j in range(grid.shape[0]):
        for i in range(grid.shape[1]):
            base = bases[j, i]
            raised[j, i] = where(base, power(where(base, base, 1), exponent[j, i]), 0)
    return result


@kernel
def diagonal(t: np.ndarray, l: np.ndarray, m: np.ndarray, tension: float, null: np.ndarray) -> np.ndarray:
    """Return d shaped like t: d(0) = null, and the rest is shared in proportion to exp(-tension |i/l - j/m|)."""
    rows, columns, lanes = t.shape
    d, given, generated, p0 = zero_cells(rows, columns, lanes), load(l), load(m), load(null)
    # exp(-|a - b|) is the smaller of exp(a) / exp(b) and its inverse, which needs l + m exponentials, not l * m.
    rising, falling = zero_row(columns), zero_row(columns)
    for i in range(1, columns):
        rising[i] = where(i <= given, exp(tension * smaller(i / given, 1)), 0)
        falling[i] = inverse(rising[i])
    for j in range(1, rows):
        here = exp(tension * smaller(j / generated, 1))
        back, total = 1 / here, every(0)
        for i in range(1, columns):
            d[j, i] = smaller(rising[i] * back, falling[i] * here)
            total += d[j, i]
        scale = (1 - p0) * inverse(total) * (j <= generated)
        d[j, 0] = p0 * (j <= generated)
        for i in range(1, columns):
            d[j, i] *= scale
    return d.grid


def null_probabilities(l: np.ndarray, constant: float | None) -> np.ndarray:
    """Return p0 for each lane: the constant if there is one, else 1 / (l + 1)."""
    return null_by_length(l, -1.0 if constant is None else float(constant))


@kernel
def null_by_length(l: np.ndarray, constant: float) -> np.ndarray:
    """Return p0 for each lane: the constant, or 1 / (l + 1) if that is negative. Kernels can call this."""
    return unload(every(constant) if constant >= 0 else 1 / (load(l) + 1))


@kernel
def agree(forward_grid: np.ndarray, reverse_grid: np.ndarray, null_remainder: bool) -> None:
    """Give each link the product of its two posteriors, in place (Liang et al., section 3.2).

    NULL takes the remainder, or else keeps its own posterior.
    """
    forward, reverse = as_cells(forward_grid), as_cells(reverse_grid)
    for i in range(1, len(reverse_grid)):
        for j in range(1, len(forward_grid)):
            p, q = forward[j, i], reverse[i, j]
            # Products too small to count are skipped, since underflow is slow on some CPUs.
            both = where(smaller(p, q) > 1e-15, p, 0) * q
            forward[j, i] = reverse[i, j] = both
            if null_remainder:
                forward[j, 0] += p - both
                reverse[i, 0] += q - both
    for j in range(1, len(forward_grid)):
        forward[j, 0] = larger(forward[j, 0], 0)
    for i in range(1, len(reverse_grid)):
        reverse[i, 0] = larger(reverse[i, 0], 0)
