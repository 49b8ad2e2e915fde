"""Read several inputs side by side, each of which has a line for each pair."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from sparkalign.errors import SparkalignError


def zip_blocks(names: Sequence[str], *inputs: Iterable[Any]) -> Iterator[tuple[Any, ...]]:
    """Yield the inputs' blocks, which are Arrow arrays or tables, recut to equal lengths."""
    streams, done = [filter(len, blocks) for blocks in inputs], 0
    blocks: list[Any] = [next(stream, ()) for stream in streams]
    while size := min(map(len, blocks)):
        yield tuple(block[:size] for block in blocks)
        done += size
        rests = zip(blocks, streams, strict=True)
        blocks = [block[size:] if len(block) > size else next(stream, ()) for block, stream in rests]
    lines = [done + len(block) + sum(map(len, stream)) for block, stream in zip(blocks, streams, strict=True)]
    for name, count in zip(names, lines, strict=True):
        refuse_unequal((names[0], name), (lines[0], count))


def refuse_unequal(names: Sequence[str], lines: Sequence[int]) -> None:
    """Raise an error if two inputs differ in their numbers of lines."""
    if lines[0] != lines[1]:
        raise SparkalignError(
            f"{names[0]} has {lines[0]} lines but {names[1]} has {lines[1]}. Both must cover one corpus."
        )
