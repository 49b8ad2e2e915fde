"""Table look-ups for all lanes at once, without branches. They are the hottest steps of an iteration."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sparkalign.kernels.bits import emit_prefetch
from sparkalign.kernels.cells import emit_slots_pointer
from sparkalign.kernels.fixed import emit_fixed
from sparkalign.kernels.jit import leaf
from sparkalign.kernels.lanes import LANES, WIDTH, call_llvm

_INT32S, _INT64S = (ir.VectorType(ir.IntType(size), WIDTH) for size in (32, 64))
_FLOATS, _DOUBLES = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.DoubleType(), WIDTH)
_AHEAD = 12  # cells by which a prefetch leads


def _constant(value: int) -> Any:
    return ir.Constant(_INT64S, [value] * WIDTH)


def _order(lanes: Sequence[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))


def _filled(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_constant(0), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_INT32S, None))


def _row(builder: Any, array: Any, row: Any, vector: Any) -> Any:
    """Return a pointer to one row of a contiguous array [..., WIDTH], counted as if it were flat."""
    return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [row])


def _addresses(builder: Any, table: Any, row_bytes: int | None, slots: Any) -> Iterator[Any]:
    """Yield a pointer to the table's row for each of the WIDTH uint32 at `slots`. Known `row_bytes` save a product."""
    start, data = builder.bitcast(slots, ir.IntType(32).as_pointer()), builder.bitcast(table.data, cgutils.voidptr_t)
    stride = ir.IntType(64)(row_bytes) if row_bytes else builder.extract_value(table.strides, 0)
    for lane in map(ir.IntType(32), range(WIDTH)):
        slot = builder.zext(builder.load(builder.gep(start, [lane])), ir.IntType(64))
        yield builder.gep(data, [builder.mul(slot, stride)])


def _row_bytes(table: Any) -> int | None:
    """Return how far apart the rows of a table [slots] or [slots, 2] are, if its type shows that."""
    return table.ndim * table.dtype.bitwidth // 8 if table.layout == "C" else None


def _gather(builder: Any, table: Any, row_bytes: int | None, slots: Any) -> Any:
    """Load eight bytes from each of WIDTH rows. One by one is quicker than the CPU's own gather."""
    records = _constant(0)
    for lane, address in enumerate(_addresses(builder, table, row_bytes, slots)):
        record = builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=4)
        records = builder.insert_element(records, record, ir.IntType(32)(lane))
    return records


def _arguments(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return an intrinsic's arguments as LLVM values: arrays as structures, integers as int64, others as they are."""

    def converted(numba_type: Any, value: Any) -> Any:
        if isinstance(numba_type, types.Array):
            return context.make_array(numba_type)(context, builder, value)
        return context.cast(builder, value, numba_type, types.int64) if numba_type in types.integer_domain else value

    return list(map(converted, signature.args, values))


@intrinsic
def gather_both(typing: Any, table: Any, slots: Any, cell: Any) -> Any:
    """Return the two columns of float32 table [slots, 2], as Lanes, at one cell of uint32 slots [..., lanes]."""
    if table.dtype != types.float32:
        return None
    row_bytes = _row_bytes(table)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table, slots, cell = _arguments(context, builder, signature, values)
        records = _gather(builder, table, row_bytes, emit_slots_pointer(builder, slots, cell))
        floats = builder.bitcast(records, ir.VectorType(ir.FloatType(), 2 * WIDTH))
        columns = [builder.shuffle_vector(floats, floats, _order(range(column, 2 * WIDTH, 2))) for column in (0, 1)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(LANES, 2)(table, slots, cell), generate


@intrinsic
def scatter_both(typing: Any, counts: Any, slots: Any, cell: Any, first: Any, second: Any) -> Any:
    """Add two Lanes, in fixed point, to the two columns of int64 counts [slots, 2]. Lanes may share a slot."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counts, slots, cell, *columns = _arguments(context, builder, signature, values)
        by_lane = [lane + column * WIDTH for lane in range(WIDTH) for column in (0, 1)]
        both = emit_fixed(builder, builder.shuffle_vector(*columns, _order(by_lane)))
        for lane, address in enumerate(_addresses(builder, counts, None, emit_slots_pointer(builder, slots, cell))):
            added = builder.shuffle_vector(both, both, _order([2 * lane, 2 * lane + 1]))
            record = builder.bitcast(address, added.type.as_pointer())
            builder.store(builder.add(builder.load(record, align=8), added), record, align=8)
        return context.get_dummy_value()

    return types.none(counts, slots, cell, first, second), generate


@intrinsic
def gather(typing: Any, table: Any, ids: Any, row: Any) -> Any:
    """Return contiguous float32 table [words] at one row of uint32 ids [rows, WIDTH], as Lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table, ids, row = _arguments(context, builder, signature, values)
        lanes = ir.Constant(_FLOATS, None)
        for lane, address in enumerate(_addresses(builder, table, 4, _row(builder, ids, row, _INT32S))):
            value = builder.load(builder.bitcast(address, ir.FloatType().as_pointer()))
            lanes = builder.insert_element(lanes, value, ir.IntType(32)(lane))
        return lanes

    return LANES(table, ids, row), generate


@leaf
def scatter(counts: np.ndarray, ids: np.ndarray, row: int, values: np.ndarray, values_row: int) -> None:
    """Add one row of uint32 values [rows, WIDTH] to int64 counts [words], at one row of uint32 ids [rows, WIDTH]."""
    for lane in range(WIDTH):
        counts[ids[np.uint64(row), lane]] += values[np.uint64(values_row), lane]


@intrinsic
def gather_scaled(typing: Any, table: Any, slots: Any, cell: Any, scales: Any, row: Any) -> Any:
    """Return contiguous float64 table [slots] at one cell, times one row of float64 scales [rows, WIDTH], as Lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table, slots, cell, scales, row = _arguments(context, builder, signature, values)
        gathered = builder.bitcast(_gather(builder, table, 8, emit_slots_pointer(builder, slots, cell)), _DOUBLES)
        return builder.fptrunc(
            builder.fmul(gathered, builder.load(_row(builder, scales, row, _DOUBLES), align=8)), _FLOATS
        )

    return LANES(table, slots, cell, scales, row), generate


@intrinsic
def scatter_scaled(
    typing: Any, table: Any, slots: Any, cell: Any, factors: Any, most: Any, gains: Any, row: Any
) -> Any:
    """Multiply contiguous float64 table [slots + 1] at one cell by Lanes, up to `most`. Lanes may share a slot.

    The gains are added to one row of float64 gains [rows, WIDTH]. The last slot, which padding has, must hold 0.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table, slots, cell, factors, most, gains, row = _arguments(context, builder, signature, values)
        last = builder.sub(builder.extract_value(table.shape, 0), cell.type(1))
        padding, factors = builder.gep(table.data, [last]), builder.fpext(factors, _DOUBLES)
        spare = cgutils.alloca_once(builder, most.type)  # takes what padding writes, so that no load waits for it
        gained = ir.Constant(_DOUBLES, None)
        for lane, address in enumerate(_addresses(builder, table, 8, emit_slots_pointer(builder, slots, cell))):
            entry = builder.bitcast(address, spare.type)
            old = builder.load(entry)
            new = builder.fmul(old, builder.extract_element(factors, ir.IntType(32)(lane)))
            new = builder.select(builder.fcmp_ordered("<", new, most), new, most)
            builder.store(new, builder.select(builder.icmp_unsigned("==", entry, padding), spare, entry))
            gained = builder.insert_element(gained, builder.fsub(new, old), ir.IntType(32)(lane))
        sums = _row(builder, gains, row, _DOUBLES)
        builder.store(builder.fadd(builder.load(sums, align=8), gained), sums, align=8)
        return context.get_dummy_value()

    return types.none(table, slots, cell, factors, most, gains, row), generate


@intrinsic
def _prefetch_cell(typing: Any, table: Any, slots: Any, cell: Any) -> Any:
    row_bytes = _row_bytes(table)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table, slots, cell = _arguments(context, builder, signature, values)
        for address in _addresses(builder, table, row_bytes, _row(builder, slots, cell, _INT32S)):
            emit_prefetch(builder, address)
        return context.get_dummy_value()

    return types.none(table, slots, cell), generate


@leaf
def prefetch_rows(table: np.ndarray, slots: np.ndarray, i: int, j: int) -> None:
    """Start loading the table's rows for a cell that a kernel will reach a little after (i, j)."""
    rows, columns, lanes = slots.shape
    if lanes == WIDTH:
        _prefetch_cell(table, slots, min(i * columns + j + _AHEAD, rows * columns - 1))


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
        block = _gather(builder, blocks, 8, cell)
        # Shifting drops the slot half and every later word, and leaves this word's bit as the sign.
        bits = builder.shl(block, builder.sub(_constant(63), builder.and_(word, _constant(31))))
        present = builder.icmp_signed("<", builder.and_(bits, builder.not_(word)), _constant(0))
        rank = call_llvm(builder, f"ctpop.v{WIDTH}i64", _INT64S, bits)
        slot = builder.sub(builder.add(builder.lshr(block, _constant(32)), rank), _constant(1))
        result = builder.trunc(builder.select(present, slot, _filled(builder, absent)), _INT32S)
        builder.store(result, cell, align=4)
        return builder.zext(builder.bitcast(builder.and_(present, beyond), ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(blocks, slots, last, words, j, absent), generate
