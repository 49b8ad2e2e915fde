"""What every compiled kernel builds on: compilation, vector lanes and exact sums."""

# Every kernel's cache key covers these, so they must be loaded whichever kernel runs first.
from sparkalign.kernels import bits, fixed, gather, lanes

__all__ = ["bits", "fixed", "gather", "lanes"]
