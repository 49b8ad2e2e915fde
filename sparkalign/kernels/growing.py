"""Arrays that a kernel fills without knowing their size."""

import numpy as np

from sparkalign.kernels.jit import subroutine


@subroutine
def grown(values: np.ndarray, used: int, size: int) -> np.ndarray:
    """A flat array of `size` that begins with the first `used` of these."""
    larger = np.empty(size, values.dtype)
    for at in range(used):
        larger[at] = values[at]
    return larger
