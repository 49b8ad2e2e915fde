"""Table look-ups for all lanes at once, without branches. They are the hottest steps of an iteration."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sparkalign.kernels.bits import prefetch
from sparkalign.kernels.cells import emit_slots_pointer
from sparkalign.kernels.fixed import emit_fixed
from sparkalign.kernels.jit import leaf
from sparkalign.kernels.lanes import LANES, WIDTH, call_llvm

_INT32S, _INT64S = (ir.VectorType(ir.IntType(size), WIDTH) for size in (32, 64))


def _constant(value: int) -> Any:
    return ir.Constant(_INT64S, [value] * WIDTH)


def _filled(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_constant(0), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_INT32S, None))


def _row(builder: Any, array: Any, row: Any, vector: Any) -> Any:
    """Return a pointer to one row of a contiguous array [..., WIDTH], counted as if it were flat."""
    return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [row])


def _gather(builder: Any, array: Any, indexes: Any) -> Any:
    """Load the eight bytes at each of WIDTH uint32 indexes. One by one is quicker than the CPU's own gather."""
    start, records = builder.bitcast(indexes, ir.IntType(32).as_pointer()), _constant(0)
    for lane in map(ir.IntType(32), range(WIDTH)):
        index = builder.zext(builder.load(builder.gep(start, [lane])), ir.IntType(64))
        records = builder.insert_element(records, builder.load(_row(builder, array, index, index.type), align=4), lane)
    return records


def _arguments(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return an intrinsic's arguments as LLVM values: arrays as structures, Lanes unchanged, and integers as int64."""

    def converted(numba_type: Any, value: Any) -> Any:
        if isinstance(numba_type, types.Array):
            return context.make_array(numba_type)(context, builder, value)
        return value if numba_type == LANES else context.cast(builder, value, numba_type, types.int64)

    return list(map(converted, signature.args, values))


@intrinsic
def gather_both(typing: Any, table: Any, slots: Any, cell: Any) -> Any:
    """Return the two columns of float32 table [slots, 2], as Lanes, at one cell of uint32 slots [..., lanes]."""
    if table.layout != "C" or table.dtype != types.float32:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table, slots, cell = _arguments(context, builder, signature, values)
        records = _gather(builder, table, emit_slots_pointer(builder, slots, cell))
        floats = builder.bitcast(records, ir.VectorType(ir.FloatType(), 2 * WIDTH))
        orders = (ir.Constant(_INT32S, list(range(column, 2 * WIDTH, 2))) for column in (0, 1))
        columns = [builder.shuffle_vector(floats, floats, order) for order in orders]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(LANES, 2)(table, slots, cell), generate


@intrinsic
def scatter_both(typing: Any, counts: Any, slots: Any, cell: Any, first: Any, second: Any) -> Any:
    """Add two Lanes, in fixed point, to the two columns of int64 counts [slots, 2]. Lanes may share a slot."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counts, slots, cell, *columns = _arguments(context, builder, signature, values)
        first, second = (emit_fixed(builder, column) for column in columns)
        start = emit_slots_pointer(builder, slots, cell)
        for lane in range(WIDTH):
            slot = builder.zext(builder.load(builder.gep(start, [ir.IntType(32)(lane)])), ir.IntType(64))
            record = _row(builder, counts, slot, ir.VectorType(ir.IntType(64), 2))
            added = builder.shuffle_vector(
                first, second, ir.Constant(ir.VectorType(ir.IntType(32), 2), [lane, WIDTH + lane])
            )
            builder.store(builder.add(builder.load(record, align=8), added), record, align=8)
        return context.get_dummy_value()

    return types.none(counts, slots, cell, first, second), generate


@leaf
def prefetch_rows(table: np.ndarray, slots: np.ndarray, i: int, j: int) -> None:
    """Start loading the table's rows for the cell below (i, j), which a kernel will reach one row later."""
    below = np.uint64(min(i + 1, len(slots) - 1))
    if slots.shape[2] == WIDTH:  # a constant, so that the loop is unrolled
        for lane in range(WIDTH):
            prefetch(table, slots[below, j, lane])


@intrinsic
def locate_blocks(typing: Any, slots: Any, words: Any, j: Any, first: Any, last: Any) -> Any:
    """Set uint32 slots[j] to the blocks of the int32 words[j], in each lane's bitmap row from `first` to `last`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        slots, words, j, *bounds = _arguments(context, builder, signature, values)
        first, last = (builder.load(_row(builder, bound, j.type(0), _INT32S), align=4) for bound in bounds)
        step = builder.lshr(builder.load(_row(builder, words, j, _INT32S), align=4), ir.Constant(_INT32S, [5] * WIDTH))
        step = call_llvm(builder, f"umin.v{WIDTH}i32", _INT32S, step, builder.sub(last, first))
        builder.store(builder.add(first, step), _row(builder, slots, j, _INT32S), align=4)
        return context.get_dummy_value()

    return types.none(slots, words, j, first, last), generate


@intrinsic
def look_up_bitmap(typing: Any, blocks: Any, slots: Any, last: Any, words: Any, j: Any, absent: Any) -> Any:
    """Replace uint32 slots[j], the blocks of the right words[j] (-1: padding), with their slots.

    Returns a bit for each lane that reached its row's last block and needs a search. The layout is described in
    model/lexicon/index.py.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        blocks, slots, last, words, j, absent = _arguments(context, builder, signature, values)
        word = builder.sext(builder.load(_row(builder, words, j, _INT32S), align=4), _INT64S)
        cell, last = _row(builder, slots, j, _INT32S), _row(builder, last, j.type(0), _INT32S)
        beyond = builder.icmp_unsigned("==", builder.load(cell, align=4), builder.load(last, align=4))
        block = _gather(builder, blocks, cell)
        # Shifting drops the slot half and every later word, and leaves this word's bit as the sign.
        bits = builder.shl(block, builder.sub(_constant(63), builder.and_(word, _constant(31))))
        present = builder.icmp_signed("<", builder.and_(bits, builder.not_(word)), _constant(0))
        rank = call_llvm(builder, f"ctpop.v{WIDTH}i64", _INT64S, bits)
        slot = builder.sub(builder.add(builder.lshr(block, _constant(32)), rank), _constant(1))
        result = builder.trunc(builder.select(present, slot, _filled(builder, absent)), _INT32S)
        builder.store(result, cell, align=4)
        return builder.zext(builder.bitcast(builder.and_(present, beyond), ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(blocks, slots, last, words, j, absent), generate
