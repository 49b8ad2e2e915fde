"""A number type for kernels that holds one float32 for each of WIDTH sentence pairs.

A kernel is written as if for one pair and runs WIDTH of them in the CPU's vector registers. Lanes never mix and each
operation is rounded once, so a pair's result depends neither on its neighbours nor on the CPU's vector width.
A comparison gives 1 or 0 in each lane.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numba.np.arrayobj import populate_array

from sparkalign.kernels.jit import subroutine

WIDTH = 16

Lanes: TypeAlias = Any  # exists only inside kernels
LaneArray: TypeAlias = Any  # an array of Lanes; outside kernels, a float32 array whose last axis is WIDTH

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_ZERO, _ONE = (ir.Constant(_VECTOR, [value] * WIDTH) for value in (0.0, 1.0))


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _as_vector(context: Any, builder: Any, numba_type: Any, value: Any) -> Any:
    if numba_type == LANES:
        return value
    first = builder.insert_element(_ZERO, context.cast(builder, value, numba_type, types.float32), ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def lane_operation(emit: Callable[..., Any], arity: int, result: Any = LANES) -> Any:
    """Make a kernel function from `emit(builder, *vectors)`. Plain numbers among its arguments fill every lane."""

    def typed(*operands: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(signature.args, values, strict=True)
            return emit(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

        return result(*operands), generate

    by_arity = {1: lambda _, a: typed(a), 2: lambda _, a, b: typed(a, b), 3: lambda _, a, b, c: typed(a, b, c)}
    return intrinsic(by_arity[arity])


def call_llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Emit a call of the LLVM intrinsic `llvm.<name>`, whose result has the type `result`."""
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}"), values)


def _mathematical(name: str) -> Any:
    return lane_operation(lambda builder, *values: call_llvm(builder, f"{name}.v{WIDTH}f32", _VECTOR, *values), 1)


def _define_operator(emit: Callable[..., Any], *operators: Any) -> None:
    operation = lane_operation(emit, 2)
    for symbol in operators:
        overload(symbol)(lambda a, b: (lambda a, b: operation(a, b)) if LANES in (a, b) else None)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), _ONE, _ZERO)


_define_operator(ir.IRBuilder.fadd, operator.add, operator.iadd)
_define_operator(ir.IRBuilder.fsub, operator.sub, operator.isub)
_define_operator(ir.IRBuilder.fmul, operator.mul, operator.imul)
_define_operator(ir.IRBuilder.fdiv, operator.truediv, operator.itruediv)
for _symbol, _operator in {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}.items():
    _define_operator(_comparison(_symbol), _operator)

every = lane_operation(lambda builder, value: value, 1)  # one number in every lane
# where(test, a, b) is a in the lanes where test is above 0, and b in the rest.
where = lane_operation(lambda builder, test, a, b: builder.select(builder.fcmp_ordered(">", test, _ZERO), a, b), 3)
larger = lane_operation(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), 2)
smaller = lane_operation(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b), 2)
# a * b + c, rounded once. IEEE 754 fixes the result, so it too is the same on every CPU.
multiply_add = lane_operation(lambda builder, *values: call_llvm(builder, f"fma.v{WIDTH}f32", _VECTOR, *values), 3)
absolute, floor, square_root = map(_mathematical, ("fabs", "floor", "sqrt"))


def _emit_positive_bits(builder: Any, value: Any) -> Any:
    return builder.zext(builder.bitcast(builder.fcmp_ordered(">", value, _ZERO), ir.IntType(WIDTH)), ir.IntType(64))


positive_bits = lane_operation(_emit_positive_bits, 1, types.int64)  # bit k is set where lane k is above 0


def _emit_lane_sum(builder: Any, value: Any) -> Any:
    while (half := value.type.count // 2) > 0:
        orders = (ir.Constant(ir.VectorType(ir.IntType(32), half), list(range(at, at + half))) for at in (0, half))
        value = builder.fadd(*(builder.shuffle_vector(value, value, order) for order in orders))
    return builder.extract_element(value, ir.IntType(32)(0))


# For kernels whose lanes are the positions of one sentence. It adds halves, in the same order on every CPU.
lane_sum = lane_operation(_emit_lane_sum, 1, types.float32)


@intrinsic
def as_lanes(typing: Any, array: Any) -> Any:
    """View a contiguous float32 array [..., WIDTH] as an array [...] of Lanes."""
    if array.dtype != types.float32 or array.layout != "C":
        return None
    viewed = types.Array(LANES, array.ndim - 1, "C", aligned=False)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        view = context.make_array(viewed)(context, builder)
        populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=cgutils.unpack_tuple(builder, source.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, source.strides)[:-1],
            itemsize=4 * WIDTH,
            meminfo=source.meminfo,
        )
        context.nrt.incref(builder, viewed, view._getvalue())
        return view._getvalue()

    return viewed(array), generate


@subroutine
def new_grid(rows: int, columns: int, lanes: int = WIDTH) -> np.ndarray:
    """Return uninitialized float32 [rows, columns, lanes] that starts on a cache line, so no vector straddles two."""
    size = rows * columns * lanes
    memory = np.empty(size + 16, np.float32)
    skip = (64 - np.int64(memory.ctypes.data) % 64) % 64 // 4
    return memory[skip : skip + size].reshape(rows, columns, lanes)


@subroutine
def zero_grid(rows: int, columns: int) -> np.ndarray:
    """Return a `new_grid` that is filled with zeros."""
    grid = new_grid(rows, columns)
    cells = as_lanes(grid.reshape(-1, WIDTH))
    for cell in range(len(cells)):
        cells[cell] = every(0)
    return grid


@subroutine
def copy_into(target: np.ndarray, source: np.ndarray) -> int:
    """Copy a flat array to the start of another, and return its length. Assigning to a slice is slow in a kernel."""
    for at in range(len(source)):
        target[at] = source[at]
    return len(source)


@subroutine
def grown(values: np.ndarray, used: int, size: int) -> np.ndarray:
    """Return a flat array of `size` that begins with the first `used` of `values`."""
    result = np.empty(size, values.dtype)
    copy_into(result, values[:used])
    return result


@subroutine
def zero_row(size: int) -> LaneArray:
    """Return Lanes [size] that are all 0."""
    return as_lanes(zero_grid(1, size))[0]


@subroutine
def load(values: np.ndarray) -> Lanes:
    """Return float32 [WIDTH] as Lanes."""
    return as_lanes(values.reshape(1, WIDTH))[0]


@subroutine
def unload(value: Lanes) -> np.ndarray:
    """Return Lanes as float32 [WIDTH]."""
    values = np.empty((1, WIDTH), np.float32)
    as_lanes(values)[0] = value
    return values[0]


@subroutine
def inverse(value: Lanes) -> Lanes:
    """Return 1 / value, and 0 in the lanes that padding has left at 0."""
    return where(value > 1e-37, 1 / value, 0)
