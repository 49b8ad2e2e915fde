"""log, exp and power on Lanes, by series. The C library's are scalar, and need not round alike on every machine."""

import math
from typing import Any

from llvmlite import ir

from sparkalign.kernels.jit import leaf
from sparkalign.kernels.lanes import WIDTH, Lanes, absolute, floor, lane_operation, larger, smaller, where

_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_MANTISSA_BITS, _BIAS = (ir.Constant(_INTEGERS, [value] * WIDTH) for value in (23, 127))
_LN_2, _ROOT_2 = math.log(2), math.sqrt(2)
_LN_2_HIGH = 0.693359375  # few enough bits that its multiples are exact


def _emit_exponent(builder: Any, value: Any) -> Any:
    return builder.sitofp(
        builder.sub(builder.lshr(builder.bitcast(value, _INTEGERS), _MANTISSA_BITS), _BIAS), value.type
    )


def _emit_power_of_two(builder: Any, whole: Any) -> Any:
    return builder.bitcast(
        builder.shl(builder.add(builder.fptosi(whole, _INTEGERS), _BIAS), _MANTISSA_BITS), whole.type
    )


_exponent, _power_of_two = lane_operation(_emit_exponent, 1), lane_operation(_emit_power_of_two, 1)


@leaf
def log(x: Lanes) -> Lanes:
    """Return the natural logarithm of positive x. With x = 2^n m, log m = 2 artanh((m - 1) / (m + 1))."""
    n = _exponent(x * _ROOT_2)
    m = x * _power_of_two(0 - n)
    s = (m - 1) / (m + 1)
    z = s * s
    return n * _LN_2 + s * (2 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * (2 / 9)))))


@leaf
def exp(x: Lanes) -> Lanes:
    """Return e^x, or 0 where float32 would underflow. An x above 88 counts as 88, so the result is finite."""
    bounded = smaller(larger(x, -87), 88)
    n = floor(bounded * (1 / _LN_2) + 0.5)
    r = bounded - n * _LN_2_HIGH - n * (_LN_2 - _LN_2_HIGH)
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040)))))))
    return where(x > -87, series * _power_of_two(n), 0)


@leaf
def power(x: Lanes, y: Lanes) -> Lanes:
    """Return x^y for positive x. The result is exact where y is 0 or 1."""
    return where(absolute(y - 1), exp(y * log(x)), x)
