"""Helpers for arrays inside kernels: passing them without counting references, and growing them."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from sparkalign.kernels.jit import subroutine


@intrinsic
def borrowed(typing: Any, argument: Any) -> Any:
    """Return the same arrays, in tuples of any depth, without an owner.

    They must come from Python, and must not be returned to it. A `sequence` counts a reference to every array in a
    tuple whenever it passes the tuple on, with an atomic step each, unless the array has no owner.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _without_owners(context, builder, argument, values[0])

    return argument(argument), generate


def _without_owners(context: Any, builder: Any, numba_type: Any, value: Any) -> Any:
    if isinstance(numba_type, types.Array):
        array = context.make_array(numba_type)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()
    for at, member in enumerate(numba_type if isinstance(numba_type, types.BaseTuple) else ()):
        value = builder.insert_value(
            value, _without_owners(context, builder, member, builder.extract_value(value, at)), at
        )
    return value


@subroutine
def grown(values: np.ndarray, used: int, size: int) -> np.ndarray:
    """Return a flat array of `size` that begins with the first `used` of `values`."""
    larger = np.empty(size, values.dtype)
    for at in range(used):
        larger[at] = values[at]
    return larger
