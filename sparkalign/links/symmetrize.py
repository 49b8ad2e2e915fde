"""Combine the two directions' links, link for link as atools does."""

from typing import NamedTuple

import numpy as np

from sparkalign.kernels.jit import kernel, leaf, subroutine
from sparkalign.links.links import RIGHT_BITS, RIGHT_MASK, Links

_FORWARD, _REVERSE, _BOTH = 1, 2, 3


class _Steps(NamedTuple):
    required: int  # the origins that a link needs to start with; 0 is the union
    grow: bool = False
    final_unlinked: int = 0  # how many unlinked words a link needs in the final step; 0: no such step


_STEPS = {
    "forward": _Steps(_FORWARD),
    "reverse": _Steps(_REVERSE),
    "intersect": _Steps(_BOTH),
    "union": _Steps(0),
    "grow-diag": _Steps(_BOTH, grow=True),
    "grow-diag-final": _Steps(_BOTH, grow=True, final_unlinked=1),
    "grow-diag-final-and": _Steps(_BOTH, grow=True, final_unlinked=2),
}
METHODS = tuple(_STEPS)


def symmetrize(forward: Links, reverse: Links, method: str) -> Links:
    """Return the two directions' links combined by one of METHODS. Both must have the left position first."""
    return Links(*_symmetrize(forward, reverse, _STEPS[method]))


@kernel
def _symmetrize(forward_links: Links, reverse_links: Links, steps: _Steps) -> tuple[np.ndarray, np.ndarray]:
    forward_starts, forward = forward_links.starts, forward_links.cells
    reverse_starts, reverse = reverse_links.starts, reverse_links.cells
    starts, cells = np.zeros(len(forward_starts), np.int64), np.empty(len(forward) + len(reverse), np.int64)
    for pair in range(len(starts) - 1):
        union, origins = _union(
            forward[forward_starts[pair] : forward_starts[pair + 1]],
            reverse[reverse_starts[pair] : reverse_starts[pair + 1]],
        )
        accepted = np.empty(len(union), np.bool_)
        for link in range(len(union)):
            accepted[link] = origins[link] & steps.required == steps.required
        if steps.grow and len(union):
            _grow(union, origins, accepted, steps.final_unlinked)
        size = starts[pair]
        for link in range(len(union)):
            cells[size] = union[link]
            size += accepted[link]
        starts[pair + 1] = size
    return starts, cells[: starts[-1]]


@subroutine
def _union(forward: np.ndarray, reverse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the union of one pair's sorted cells, and each cell's origin: _FORWARD, _REVERSE or _BOTH."""
    union, origins = np.empty(len(forward) + len(reverse), np.int64), np.empty(len(forward) + len(reverse), np.int64)
    a = b = size = 0
    while a < len(forward) or b < len(reverse):
        in_forward = b == len(reverse) or (a < len(forward) and forward[a] <= reverse[b])
        in_reverse = a == len(forward) or (b < len(reverse) and reverse[b] <= forward[a])
        union[size] = forward[a] if in_forward else reverse[b]
        origins[size] = _FORWARD * in_forward + _REVERSE * in_reverse
        a, b, size = a + in_forward, b + in_reverse, size + 1
    return union[:size], origins[:size]


@subroutine
def _grow(union: np.ndarray, origins: np.ndarray, accepted: np.ndarray, final_unlinked: int) -> None:
    """Accept the links that touch an accepted one and have an unlinked word, and then those of the final step."""
    longest = 0
    for cell in union:
        longest = max(longest, cell >> RIGHT_BITS, cell & RIGHT_MASK)
    unlinked = np.ones((2, longest + 1), np.int8)
    for link in range(len(union)):
        if accepted[link]:
            _accept(union, accepted, unlinked, link)
    growing = True
    while growing:
        growing = False
        for link in range(len(union)):
            if _unlinked_words(unlinked, union[link]) and _has_accepted_neighbour(union, accepted, link):
                _accept(union, accepted, unlinked, link)
                growing = True
    if final_unlinked:
        for origin in (_FORWARD, _REVERSE):
            for link in range(len(union)):
                if origins[link] & origin and _unlinked_words(unlinked, union[link]) >= final_unlinked:
                    _accept(union, accepted, unlinked, link)


@leaf
def _accept(union: np.ndarray, accepted: np.ndarray, unlinked: np.ndarray, link: int) -> None:
    accepted[link] = True
    unlinked[0, union[link] >> RIGHT_BITS] = unlinked[1, union[link] & RIGHT_MASK] = 0


@leaf
def _unlinked_words(unlinked: np.ndarray, cell: int) -> int:
    return unlinked[0, cell >> RIGHT_BITS] + unlinked[1, cell & RIGHT_MASK]


@leaf
def _has_accepted_neighbour(union: np.ndarray, accepted: np.ndarray, link: int) -> bool:
    left, right = union[link] >> RIGHT_BITS, union[link] & RIGHT_MASK
    for step in (-1, 1):
        other = link + step
        while 0 <= other < len(union) and abs((union[other] >> RIGHT_BITS) - left) <= 1:
            if accepted[other] and abs((union[other] & RIGHT_MASK) - right) <= 1:
                return True
            other += step
    return False
