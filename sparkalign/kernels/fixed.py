"""Counts as int64 multiples of 2^-32. Integer sums are exact, so their order never changes a result.

Every addend is rounded up. EM multiplies a probability by a factor in each iteration, so one that rounding had made 0
would stay there, and one just above 0 could never grow.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from sparkalign.kernels.jit import subroutine
from sparkalign.kernels.lanes import WIDTH, call_llvm, lane_operation

UNIT = float(1 << 32)


@subroutine
def to_fixed(value: float) -> int:
    """Return a count as a whole number of 1 / UNIT, rounded up from its float32 value."""
    return int(np.ceil(np.float32(value) * np.float32(UNIT)))


def emit_fixed(builder: Any, value: Any) -> Any:
    """Emit the LLVM instructions that apply `to_fixed` to every lane."""
    scaled = builder.fmul(value, ir.Constant(value.type, [UNIT] * WIDTH))
    whole = call_llvm(builder, f"ceil.v{WIDTH}f32", scaled.type, scaled)
    return builder.fptosi(whole, ir.VectorType(ir.IntType(64), WIDTH))


def _emit_fixed_sum(builder: Any, value: Any) -> Any:
    whole = emit_fixed(builder, value)
    return call_llvm(builder, f"vector.reduce.add.v{WIDTH}i64", ir.IntType(64), whole)


fixed_sum = lane_operation(_emit_fixed_sum, 1, types.int64)  # the sum of to_fixed over the lanes
