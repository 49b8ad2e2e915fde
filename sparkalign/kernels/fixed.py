"""Counts as int64 multiples of 2^-32. Integer sums are exact, so their order never changes a result.

Every addend is rounded up. EM multiplies a probability by a factor in each iteration, so one that rounding had made 0
would stay there, and one just above 0 could never grow.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sparkalign.kernels.jit import subroutine
from sparkalign.kernels.lanes import WIDTH, call_llvm, lane_operation

UNIT = float(1 << 32)

_INT32, _INT64, _FLOAT, _DOUBLE = ir.IntType(32), ir.IntType(64), ir.FloatType(), ir.DoubleType()
_WHOLE_FROM = float(1 << 52)  # a float64 of this size has a whole number in its low bits
_BELOW_INT32_END = float(np.nextafter(np.float32(1 << 31), np.float32(0)))
_SMALL_BITS = int(np.float32(_WHOLE_FROM / WIDTH).view(np.uint32))


@subroutine
def to_fixed(value: float) -> int:
    """Return a count as a whole number of 1 / UNIT, rounded up from its float32 value."""
    return int(np.ceil(np.float32(value) * np.float32(UNIT)))


def emit_fixed(builder: Any, value: Any, summed: bool = False) -> Any:
    """Emit the LLVM instructions that apply `to_fixed` to a vector of float32, and perhaps sum the results.

    Before AVX-512, a CPU converts to int64 one value at a time. Small counts take a quicker way, through float64.
    """
    count = value.type.count

    def filled(element: Any, number: float) -> Any:
        return ir.Constant(ir.VectorType(element, count), [number] * count)

    whole = call_llvm(builder, f"ceil.v{count}f32", value.type, builder.fmul(value, filled(_FLOAT, UNIT)))
    # As unsigned integers, negative floats and NaN are large too.
    bits, integers = builder.bitcast(whole, ir.VectorType(_INT32, count)), ir.VectorType(_INT64, count)
    is_large = builder.bitcast(builder.icmp_unsigned(">=", bits, filled(_INT32, _SMALL_BITS)), ir.IntType(count))
    result = cgutils.alloca_once(builder, _INT64 if summed else integers)
    with builder.if_else(cgutils.is_null(builder, is_large), likely=True) as (if_small, if_large):
        with if_small:
            doubles, shift = builder.fpext(whole, ir.VectorType(_DOUBLE, count)), filled(_DOUBLE, _WHOLE_FROM)
            if summed:
                total = call_llvm(builder, f"vector.reduce.fadd.v{count}f64", _DOUBLE, _DOUBLE(-0.0), doubles)
                total.fastmath.add("reassoc")  # no order rounds
                builder.store(builder.fptosi(total, _INT64), result)
            else:
                shifted = builder.bitcast(builder.fadd(doubles, shift), integers)
                builder.store(builder.xor(shifted, builder.bitcast(shift, integers)), result)
        with if_large:
            exact = builder.fptosi(whole, integers)
            if summed:
                exact = call_llvm(builder, f"vector.reduce.add.v{count}i64", _INT64, exact)
            builder.store(exact, result)
    return builder.load(result)


# The sum of to_fixed over the lanes.
fixed_sum = lane_operation(lambda builder, value: emit_fixed(builder, value, summed=True), 1, types.int64)


def _emit_halved(builder: Any, value: Any) -> Any:
    scaled = builder.fmul(value, ir.Constant(value.type, [UNIT / 2] * WIDTH))
    most = ir.Constant(value.type, [_BELOW_INT32_END] * WIDTH)
    bounded = builder.select(builder.fcmp_ordered("<", scaled, most), scaled, most)
    whole = builder.fptosi(call_llvm(builder, f"ceil.v{WIDTH}f32", value.type, bounded), ir.VectorType(_INT32, WIDTH))
    return builder.bitcast(whole, value.type)


# For a probability: half of `to_fixed`, rounded up, as the bits of an int32. That is far quicker to convert.
halved_fixed = lane_operation(_emit_halved, 1)


@intrinsic
def add_halved(typing: Any, counts: Any, row: Any, halved: Any) -> Any:
    """Add the result of `halved_fixed` to a row of contiguous int64 counts [..., WIDTH], counted as if flat."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        added = builder.zext(builder.bitcast(values[2], ir.VectorType(_INT32, WIDTH)), ir.VectorType(_INT64, WIDTH))
        data = context.make_array(counts)(context, builder, values[0]).data
        address = builder.gep(builder.bitcast(data, added.type.as_pointer()), [values[1]])
        builder.store(builder.add(builder.load(address, align=8), added), address, align=8)
        return context.get_dummy_value()

    return types.none(counts, types.int64, halved), generate
