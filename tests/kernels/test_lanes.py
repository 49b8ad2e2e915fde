"""Vector lanes, their log, exp and power, and the fixed-point sums, against numpy and plain Python."""

import math
import operator
from fractions import Fraction

import numba
import numpy as np
import pytest

from sparkalign.kernels import functions, lanes
from sparkalign.kernels.cells import as_cells, copied
from sparkalign.kernels.fixed import UNIT, add_halved, fixed_sum, halved_fixed, to_fixed
from sparkalign.kernels.gather import gather_both, scatter_both
from sparkalign.kernels.lanes import WIDTH, as_lanes, load, unload

EPSILON = float(np.finfo(np.float32).eps)
X, Y, Z = np.random.default_rng(0).normal(0, 10, (3, 8 * WIDTH)).astype(np.float32)
Y[::5] = X[::5]  # ties, for the comparisons


def on_lanes(operation, *arguments):
    """Apply a kernel's operation to flat float32 arrays, WIDTH elements at a time."""
    callers = {
        1: lambda a: unload(operation(load(a))),
        2: lambda a, b: unload(operation(load(a), load(b))),
        3: lambda a, b, c: unload(operation(load(a), load(b), load(c))),
    }
    rows = [np.array(argument, np.float32).reshape(-1, WIDTH) for argument in arguments]
    return np.concatenate(list(map(numba.njit(callers[len(arguments)]), *rows)))


@pytest.mark.parametrize("name", ["add", "sub", "mul", "truediv", "iadd", "lt", "le", "gt", "ge"])
def test_operators_round_as_float32_does(name):
    operation = getattr(operator, name)
    np.testing.assert_array_equal(on_lanes(operation, X, Y), operation(X.copy(), Y))


@pytest.mark.parametrize(
    ("operation", "reference", "arguments"),
    [
        (lanes.larger, np.maximum, [X, Y]),
        (lanes.smaller, np.minimum, [X, Y]),
        (lanes.absolute, np.abs, [X]),
        (lanes.floor, np.floor, [X]),
        (lanes.square_root, np.sqrt, [np.abs(X)]),
        (lanes.where, lambda test, a, b: np.where(test > 0, a, b), [X - Y, X, Z]),
    ],
    ids=["larger", "smaller", "absolute", "floor", "square_root", "where"],
)
def test_functions_match_numpy_exactly(operation, reference, arguments):
    np.testing.assert_array_equal(on_lanes(operation, *arguments), reference(*arguments))


def test_plain_numbers_fill_every_lane_and_nothing_is_fused():
    np.testing.assert_array_equal(on_lanes(numba.njit(lambda x, y: 2 - x * 0.1 + y), X, Y), 2 - X * np.float32(0.1) + Y)


def test_multiply_add_rounds_once():
    rounding_errors = X.astype(np.float64) * Y - X * Y
    assert rounding_errors.any()
    np.testing.assert_array_equal(on_lanes(lanes.multiply_add, X, Y, -(X * Y)), rounding_errors)


def test_the_inverse_of_padding_is_zero():
    assert on_lanes(lanes.inverse, [0, 1e-38, 0.25, 8] * 4).tolist() == [0, 0, 4, 0.125] * 4


def test_positive_bits():
    values = (X - Y)[:WIDTH]
    bits = numba.njit(lambda values: lanes.positive_bits(load(values)))(values)
    assert bits == sum(1 << lane for lane in range(WIDTH) if values[lane] > 0)


def test_grids_start_on_a_cache_line_and_lanes_are_views_of_them():
    @numba.njit
    def grids(values):
        grid = lanes.zero_grid(2, 3)
        as_lanes(grid)[1, 2] = load(values)
        return grid, copied(grid)

    expected = np.zeros((2, 3, WIDTH), np.float32)
    expected[1, 2] = X[:WIDTH]
    grid, copy = grids(X[:WIDTH])
    np.testing.assert_array_equal([grid, copy], [expected, expected])
    assert grid.ctypes.data % 64 == copy.ctypes.data % 64 == 0 and not np.shares_memory(grid, copy)


@pytest.mark.parametrize("stored", [1, 5, WIDTH])
def test_a_cell_is_read_and_written_only_in_the_lanes_that_are_stored(stored):
    @numba.njit
    def exchange(grid, values):
        cells = as_cells(grid)
        old, cells[1, 1] = cells[1, 1], load(values)
        return unload(old)

    grid = Y[: 6 * stored].reshape(2, 3, stored).copy()
    expected, old = grid.copy(), np.append(grid[1, 1], np.zeros(WIDTH - stored))
    expected[1, 1] = X[:stored]
    np.testing.assert_array_equal(exchange(grid, X[:WIDTH]), old)
    np.testing.assert_array_equal(grid, expected)


def test_log():
    x = np.concatenate([np.geomspace(1e-37, 1e37, 4096), np.linspace(0.5, 2, 4096), np.ones(WIDTH)]).astype(np.float32)
    np.testing.assert_allclose(on_lanes(functions.log, x), np.log(x.astype(np.float64)), rtol=3 * EPSILON)


def test_exp():
    x = np.concatenate([np.linspace(-86.99, 88, 4096), np.linspace(-1, 1, 4096)]).astype(np.float32)
    np.testing.assert_allclose(on_lanes(functions.exp, x), np.exp(x.astype(np.float64)), rtol=2 * EPSILON)


def test_exp_neither_underflows_nor_overflows():
    x = [-np.inf, -1000, -87, 0, 88, 89, 1000, np.inf] * 2
    assert on_lanes(functions.exp, x).tolist() == pytest.approx([0, 0, 0, 1, *[math.exp(88)] * 4] * 2, abs=0, rel=1e-6)


def test_power():
    grid = np.meshgrid(np.geomspace(1e-12, 10, 256), [0, 1, -0.5, 0.001, 0.3, 0.5, 0.999, 2])
    x, y = (values.astype(np.float32) for values in grid)
    result = on_lanes(functions.power, x, y).reshape(x.shape)
    assert (result[0] == 1).all() and (result[1] == x[1]).all()
    exponent = y * np.log(x.astype(np.float64))  # exp turns its rounding error into a relative one
    assert (np.abs(result / np.exp(exponent) - 1) <= 2 * EPSILON * (1 + np.abs(exponent))).all()


def exact_fixed(value):
    return math.ceil(Fraction(float(value)) * int(UNIT))


COUNTS = np.array([0, 1e-30, 2**-33, 2**-32, 1.5 * 2**-32, 1e-5, 0.1, 1 / 3, 0.5, 1, 7.3, 1e3, 1e6, 1e8, 2, 3], "f4")


def test_fixed_point_rounds_up_so_that_no_count_is_lost():
    fixed = list(map(numba.njit(lambda value: to_fixed(value)), COUNTS))
    assert fixed[:5] == [0, 1, 1, 1, 2] and fixed == list(map(exact_fixed, COUNTS))


def test_a_fixed_sum_is_exact_in_any_order():
    total, rng = numba.njit(lambda values: fixed_sum(load(values))), np.random.default_rng(0)
    assert {total(rng.permutation(COUNTS)) for _ in range(20)} == {sum(map(exact_fixed, COUNTS))}


@pytest.mark.parametrize("largest", [1, 2**15, 2**16, 2**20, 2**26])
def test_a_fixed_sum_is_exact_on_both_sides_of_its_quick_way(largest):
    total, rng = numba.njit(lambda values: fixed_sum(load(values))), np.random.default_rng(0)
    for values in (largest * rng.random((50, WIDTH)) ** 8).astype(np.float32):
        assert total(values) == sum(map(exact_fixed, values))


def test_a_halved_probability_is_rounded_up_and_never_wraps():
    @numba.njit
    def add(values, counts):
        add_halved(counts, 0, halved_fixed(load(values)))

    values = np.array([0, 1e-30, 2**-31, 1.5 * 2**-31, 0.25, 1, 1 + 2**-23, *np.linspace(0, 0.9, 9)], np.float32)
    add(values, counts := np.zeros((1, WIDTH), np.int64))
    assert counts[0].tolist() == [min(-(-exact_fixed(value) // 2), 2**31 - 128) for value in values]


def test_gathered_values_scatter_into_exact_counts_where_lanes_share_a_slot():
    @numba.njit
    def count(table, slots, counts):
        for cell in range(len(slots)):
            first, second = gather_both(table, slots, cell)
            scatter_both(counts, slots, cell, first, second)

    table, counts = COUNTS.reshape(8, 2), np.zeros((8, 2), np.int64)
    slots = np.random.default_rng(0).integers(0, 8, (3, WIDTH), np.uint32)
    count(table, slots, counts)
    assert counts.tolist() == [[(slots == slot).sum() * exact_fixed(t) for t in row] for slot, row in enumerate(table)]
