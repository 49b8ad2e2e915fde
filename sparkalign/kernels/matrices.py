"""Matrices whose rows are whole Lanes, and their products. Unlike BLAS, each sum runs in one fixed order."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sparkalign.kernels.jit import kernel, subroutine
from sparkalign.kernels.lanes import WIDTH, LaneArray, as_lanes, every, multiply_add, new_grid, zero_grid


@subroutine
def new_matrices(count: int, rows: int, columns: int) -> np.ndarray:
    """Uninitialized float32 [count, rows, columns]; columns is a multiple of WIDTH."""
    return new_grid(count * rows, columns // WIDTH).reshape(count, rows, columns)


@subroutine
def zero_matrix(rows: int, columns: int) -> np.ndarray:
    return zero_grid(rows, columns // WIDTH).reshape(rows, columns)


@subroutine
def rows_of(matrix: np.ndarray) -> LaneArray:
    """[rows, columns] as Lanes [rows, columns / WIDTH]."""
    return as_lanes(matrix.reshape(matrix.shape[0], matrix.shape[1] // WIDTH, WIDTH))


@intrinsic
def transpose(typing: Any, square: Any) -> Any:
    """WIDTH contiguous Lanes, in place. Each row is interleaved with the one half-way down, log2(WIDTH) times."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, half = context.make_array(square)(context, builder, values[0]).data, WIDTH // 2
        places = [builder.gep(data, [ir.IntType(32)(row)]) for row in range(WIDTH)]
        orders = [[start + lane // 2 + lane % 2 * WIDTH for lane in range(WIDTH)] for start in (0, half)]
        masks = [ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order) for order in orders]
        rows = [builder.load(place, align=4) for place in places]
        for _ in range(half.bit_length()):
            rows = [builder.shuffle_vector(rows[row], rows[row + half], mask) for row in range(half) for mask in masks]
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=4)
        return context.get_dummy_value()

    return types.none(square), generate


@kernel
def multiply(out: np.ndarray, x: np.ndarray, row_step: int, step: int, weights: np.ndarray, add: bool) -> None:
    """out[r] = Σ_k x[r * row_step + k * step] weights[k], added to out[r] if `add`.

    x is flat, so that the steps can read it transposed, or as overlapping windows.
    """
    y, w, rows = rows_of(out), rows_of(weights), len(out)
    down, across = np.uint64(row_step), np.uint64(step)
    for block in range(rows // 6):  # six rows at once fill the registers of AVX2, and hide the latency of each step
        r = 6 * block
        for v in range(y.shape[1]):
            a = b = c = d = e = f = every(0)
            if add:
                a, b, c, d, e, f = y[r, v], y[r + 1, v], y[r + 2, v], y[r + 3, v], y[r + 4, v], y[r + 5, v]
            at = np.uint64(r) * down
            for k in range(len(w)):
                weight, middle = w[k, v], at + down + down + down
                a = multiply_add(x[at], weight, a)
                b = multiply_add(x[at + down], weight, b)
                c = multiply_add(x[at + down + down], weight, c)
                d = multiply_add(x[middle], weight, d)
                e = multiply_add(x[middle + down], weight, e)
                f = multiply_add(x[middle + down + down], weight, f)
                at += across
            y[r, v], y[r + 1, v], y[r + 2, v], y[r + 3, v], y[r + 4, v], y[r + 5, v] = a, b, c, d, e, f
    for r in range(rows - rows % 6, rows):
        for v in range(y.shape[1]):
            a = y[r, v] if add else every(0)
            for k in range(len(w)):
                a = multiply_add(x[r * row_step + k * step], w[k, v], a)
            y[r, v] = a
