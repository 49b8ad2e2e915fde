"""Matrices whose rows are whole Lanes, and their products. Unlike BLAS, each sum runs in one fixed order."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sparkalign.kernels.jit import kernel, subroutine
from sparkalign.kernels.lanes import WIDTH, LaneArray, as_lanes, every, multiply_add, new_grid, zero_grid
from sparkalign.runtime import buffers


def aligned_copy(values: np.ndarray) -> np.ndarray:
    """Return a float32 copy that starts on a cache line."""
    copy = buffers.empty(values.shape, np.float32)
    copy[:] = values
    return copy


@subroutine
def new_matrices(count: int, rows: int, columns: int) -> np.ndarray:
    """Return uninitialized float32 [count, rows, columns]; columns is a multiple of WIDTH."""
    return new_grid(count * rows, columns // WIDTH).reshape(count, rows, columns)


@subroutine
def zero_matrix(rows: int, columns: int) -> np.ndarray:
    """Return float32 zeros [rows, columns] that start on a cache line; columns is a multiple of WIDTH."""
    return zero_grid(rows, columns // WIDTH).reshape(rows, columns)


@subroutine
def rows_of(matrix: np.ndarray) -> LaneArray:
    """View float32 [rows, columns] as Lanes [rows, columns / WIDTH]."""
    return as_lanes(matrix.reshape(matrix.shape[0], matrix.shape[1] // WIDTH, WIDTH))


@intrinsic
def transpose(typing: Any, square: Any) -> Any:
    """Transpose WIDTH contiguous Lanes in place.

    Each row is interleaved with the one half-way down, log2(WIDTH) times.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, half = context.make_array(square)(context, builder, values[0]).data, WIDTH // 2
        pointers = [builder.gep(data, [ir.IntType(32)(row)]) for row in range(WIDTH)]
        orders = [[start + lane // 2 + lane % 2 * WIDTH for lane in range(WIDTH)] for start in (0, half)]
        masks = [ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order) for order in orders]
        rows = [builder.load(pointer, align=4) for pointer in pointers]
        for _ in range(half.bit_length()):
            rows = [builder.shuffle_vector(rows[row], rows[row + half], mask) for row in range(half) for mask in masks]
        for row, pointer in zip(rows, pointers, strict=True):
            builder.store(row, pointer, align=4)
        return context.get_dummy_value()

    return types.none(square), generate


@kernel
def multiply(out: np.ndarray, x: np.ndarray, row_step: int, step: int, weights: np.ndarray, add: bool) -> None:
    """Set out[r] to Σ_k x[r * row_step + k * step] weights[k], or add that to it if `add`.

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


@kernel
def multiply_windows(out: np.ndarray, x: np.ndarray, weights: np.ndarray) -> None:
    """Set out[r] to (x[r], x[r + 1], x[r + 2]) · weights, in the order of `multiply` but with a third of its reads.

    Each row of x ends one sum, continues the next and begins a third. Two halves run at once, to hide the latency.
    """
    y, w, depth = rows_of(out), rows_of(weights), np.uint64(x.shape[1])
    half, second = (len(out) + 1) // 2, len(out) // 2
    for v in range(y.shape[1] if half else 0):
        a0 = a1 = b0 = b1 = every(0)  # a and b are the halves; the digit is how many rows a sum has behind it
        for r in range(half + 2):
            a0, a1, a2, a_row = every(0), a0, a1, x[r]
            b0, b1, b2, b_row = every(0), b0, b1, x[second + r]
            for k in range(depth):
                w0, w1, w2, a, b = w[k, v], w[depth + k, v], w[depth + depth + k, v], a_row[k], b_row[k]
                a0, a1, a2 = multiply_add(a, w0, a0), multiply_add(a, w1, a1), multiply_add(a, w2, a2)
                b0, b1, b2 = multiply_add(b, w0, b0), multiply_add(b, w1, b1), multiply_add(b, w2, b2)
            if r >= 2:
                y[r - 2, v], y[second + r - 2, v] = a2, b2
