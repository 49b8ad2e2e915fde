"""Single CPU instructions that numba does not offer."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def count_ones(typing: Any, value: Any) -> Any:
    """Return the number of bits that are set in an integer."""
    return value(value), lambda context, builder, signature, values: builder.ctpop(values[0])


@intrinsic
def lowest_one(typing: Any, value: Any) -> Any:
    """Return the position of an integer's lowest set bit, or the integer's width in bits if it is 0."""
    return value(value), lambda context, builder, signature, values: builder.cttz(values[0], ir.IntType(1)(0))


def emit_prefetch(builder: Any, address: Any) -> None:
    """Emit the instruction that starts loading a byte's cache line."""
    read, keep, data = (cgutils.int32_t(number) for number in (0, 3, 1))
    function_type = ir.FunctionType(ir.VoidType(), [address.type] + [cgutils.int32_t] * 3)
    function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
    builder.call(function, [address, read, keep, data])


@intrinsic
def prefetch(typing: Any, array: Any, row: Any) -> Any:
    """Start loading array[row] into the cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        stride = builder.extract_value(view.strides, 0)
        if array.ndim == 1 and array.layout == "C":  # known now, which saves a multiplication
            stride = stride.type(array.dtype.bitwidth // 8)
        offset = builder.mul(context.cast(builder, values[1], row, types.int64), stride)
        emit_prefetch(builder, builder.gep(builder.bitcast(view.data, cgutils.voidptr_t), [offset]))
        return context.get_dummy_value()

    return types.none(array, row), generate


@intrinsic
def leading_zeros(typing: Any, value: Any) -> Any:
    """Return the number of zero bits above an integer's highest set bit."""
    return value(value), lambda context, builder, signature, values: builder.ctlz(values[0], ir.IntType(1)(0))


def _word_at(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.bitcast(builder.gep(array.data, [values[1]]), ir.IntType(64).as_pointer())


@intrinsic
def load_word(typing: Any, array: Any, at: Any) -> Any:
    """Return the int64 that starts at any byte of a contiguous uint8 array."""
    return types.int64(array, types.int64), lambda *call: call[1].load(_word_at(*call), align=1)


@intrinsic
def store_word(typing: Any, array: Any, at: Any, value: Any) -> Any:
    """Write an int64 at any byte of a contiguous uint8 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _word_at(context, builder, signature, values), align=1)
        return context.get_dummy_value()

    return types.none(array, types.int64, types.int64), generate
