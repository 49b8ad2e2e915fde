"""Grids that store only as many lanes as their batch needs, so that a lone long pair does not cost sixteen.

A grid is float32 [rows, columns, lanes], with at most WIDTH lanes. `as_cells` lets a kernel read and write a cell as
Lanes all the same. The lanes that are not stored read as 0, like any padding.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    make_attribute_wrapper,
    models,
    overload_attribute,
    register_model,
    type_callable,
)

from sparkalign.kernels.jit import subroutine
from sparkalign.kernels.lanes import LANES, WIDTH, call_llvm, copy_into, new_grid

Cells: TypeAlias = Any  # exists only inside kernels

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_FLOATS, _INT32S = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(_INT32, WIDTH)


class _CellsType(types.Type):
    def __init__(self, array: Any) -> None:
        self.array = array
        super().__init__(name=f"cells({array})")


@register_model(_CellsType)
class _CellsModel(models.StructModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, [("grid", numba_type.array)])


make_attribute_wrapper(_CellsType, "grid", "grid")
overload_attribute(_CellsType, "shape")(lambda cells: lambda cells: cells.grid.shape[:2])


@intrinsic
def as_cells(typing: Any, grid: Any) -> Any:
    """View a contiguous grid as Cells, which are indexed by [row, column], and have a `shape` and their `grid`."""
    if grid.dtype != types.float32 or grid.layout != "C" or grid.ndim != 3:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        context.nrt.incref(builder, grid, values[0])
        return cgutils.make_anonymous_struct(builder, values)

    return _CellsType(grid)(grid), generate


@type_callable(operator.getitem)
def _type_of_get(typing: Any) -> Any:
    return lambda cells, index: LANES if isinstance(cells, _CellsType) else None


@type_callable(operator.setitem)
def _type_of_set(typing: Any) -> Any:
    return lambda cells, index, value: types.none(cells, index, LANES) if isinstance(cells, _CellsType) else None


@lower_builtin(operator.getitem, _CellsType, types.BaseTuple)
def _get_cell(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = cgutils.alloca_once(builder, _FLOATS)
    _emit_access(
        builder,
        *_indexed(context, builder, signature, values),
        whole=lambda start: builder.store(builder.load(start, align=4, typ=_FLOATS), value),
        masked=lambda start, mask: builder.store(_masked_load(builder, start, mask, _FLOATS, "f32"), value),
    )
    return builder.load(value)


@lower_builtin(operator.setitem, _CellsType, types.BaseTuple, LANES)
def _set_cell(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value, name = values[2], f"masked.store.v{WIDTH}f32.p0"
    _emit_access(
        builder,
        *_indexed(context, builder, signature, values),
        whole=lambda start: builder.store(value, builder.bitcast(start, _FLOATS.as_pointer()), align=4),
        masked=lambda start, mask: call_llvm(builder, name, ir.VoidType(), value, start, _INT32(4), mask),
    )
    return context.get_dummy_value()


def emit_slots_pointer(builder: Any, slots: Any, cell: Any) -> Any:
    """Emit a pointer to WIDTH slots: those of one cell of uint32 [..., lanes], counted as if flat, and then zeros."""
    pointer, padded = cgutils.alloca_once(builder, _INT32.as_pointer()), cgutils.alloca_once(builder, _INT32S)

    def pad(start: Any, mask: Any) -> None:
        builder.store(_masked_load(builder, start, mask, _INT32S, "i32"), padded)
        builder.store(builder.bitcast(padded, _INT32.as_pointer()), pointer)

    _emit_access(builder, slots, cell, whole=lambda start: builder.store(start, pointer), masked=pad)
    return builder.load(pointer)


def _indexed(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """Return the array behind some Cells, and the flat number of the cell that is indexed."""
    grid = context.make_array(signature.args[0].array)(context, builder, builder.extract_value(values[0], 0))
    indexes = zip(cgutils.unpack_tuple(builder, values[1]), signature.args[1], strict=True)
    row, column = (context.cast(builder, index, numba_type, types.int64) for index, numba_type in indexes)
    return grid, builder.add(builder.mul(row, builder.extract_value(grid.shape, 1)), column)


def _emit_access(builder: Any, array: Any, cell: Any, whole: Callable[..., Any], masked: Callable[..., Any]) -> None:
    """Emit `whole(start)` for an array of WIDTH lanes, and else `masked(start, mask)`, which some CPUs do slowly."""
    lanes = cgutils.unpack_tuple(builder, array.shape)[-1]
    with builder.if_else(builder.icmp_signed("==", lanes, _INT64(WIDTH)), likely=True) as (if_wide, if_narrow):
        with if_wide:
            whole(builder.gep(array.data, [builder.mul(cell, _INT64(WIDTH))]))
        with if_narrow:
            bits = builder.trunc(builder.sub(builder.shl(_INT64(1), lanes), _INT64(1)), ir.IntType(WIDTH))
            mask = builder.bitcast(bits, ir.VectorType(ir.IntType(1), WIDTH))
            masked(builder.gep(array.data, [builder.mul(cell, lanes)]), mask)


def _masked_load(builder: Any, start: Any, mask: Any, vector: Any, element: str) -> Any:
    name = f"masked.load.v{WIDTH}{element}.p0"
    return call_llvm(builder, name, vector, start, _INT32(4), mask, ir.Constant(vector, None))


@subroutine
def zero_cells(rows: int, columns: int, lanes: int) -> Cells:
    """Return the Cells of a `new_grid` that is filled with zeros."""
    grid = new_grid(rows, columns, lanes)
    values = grid.ravel()
    for at in range(len(values)):
        values[at] = 0
    return as_cells(grid)


@subroutine
def copied(grid: np.ndarray) -> np.ndarray:
    """Return a copy of a grid that, like every `new_grid`, starts on a cache line."""
    copy = new_grid(grid.shape[0], grid.shape[1], grid.shape[2])
    copy_into(copy.ravel(), grid.ravel())
    return copy
