"""Read fast_align's format, `left ||| right`."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.readers.columns import numbers_in
from sparkalign.readers.formats.interface import LineFormat, Sample
from sparkalign.readers.sides import (
    BARS,
    WHOLE_LINES,
    Layout,
    PairTexts,
    commonest_width,
    split_at_spaces,
    split_fields,
)

_LONE_BARS = re.compile(r"(?<![^ \t])\|\|\|(?![^ \t\r])")


class Bars(LineFormat):
    """Lines whose fields are separated by `|||`."""

    @classmethod
    def recognizes(cls, sample: Sample) -> bool:
        """Return True, since this is the format of any input that shows no other."""
        return True

    @classmethod
    def layout(cls, sample: Sample) -> Layout:
        """Take the two fields that --columns numbers, if the lines have them. Otherwise a line must have just two.

        In a file of one side, it is then taken whole.
        """
        width, columns = commonest_width(sample.filled, BARS), numbers_in(sample.reading.columns)
        if columns and max(*columns, int(sample.paired)) < width:
            return Layout("bars", columns, delimiter=BARS, width=width, splitter=_split)
        if sample.paired:
            return WHOLE_LINES
        return Layout("bars", delimiter=BARS, splitter=_at_first_bars if sample.reading.later_bars_are_text else _split)

    @classmethod
    def cells(cls, lines: Sequence[str]) -> Iterable[list[str]]:
        """Cut each line at its bars or, in a dictionary that has none, at its spaces."""
        has_bars = any(BARS in line for line in lines)
        return (line.split(BARS) if has_bars else split_at_spaces(line) for line in lines)


def _split(lines: pa.Array, layout: Layout) -> PairTexts:
    return split_fields(lines, layout, _is_malformed, _problem)


def _is_malformed(fields: pa.ListArray, layout: Layout) -> np.ndarray:
    """Mark the lines with another number of fields, or with four bars in a row: the separator could be either three."""
    offsets = fields.offsets.to_numpy()
    starts_with_bar = pc.starts_with(fields.values, "|").to_numpy(zero_copy_only=False)
    return (np.diff(offsets) != layout.width) | starts_with_bar[np.minimum(offsets[:-1] + 1, offsets[1:] - 1)]


def _problem(fields: list[str], layout: Layout) -> str:
    if layout.width > 2:
        return f"{len(fields)} fields, where the first lines have {layout.width}. Give every line as many"
    many = f"more than one '{BARS}', or a bar touching it. Keep one, between the two sentences"
    return many if len(fields) > 1 else f"no '{BARS}' separator. Put one between the two sentences"


def _at_first_bars(lines: pa.Array, layout: Layout) -> PairTexts:
    """Split as usual, but cut a line that has further bars at the first three that stand alone."""
    sides = _split(lines, layout)
    cuts = {row: match for row in sides.problems if (match := _LONE_BARS.search(lines[row].as_py()))}
    if not cuts:
        return sides
    is_cut = pa.array(np.isin(np.arange(len(lines)), list(cuts)))
    left = pc.replace_with_mask(sides.left, is_cut, pa.array([at.string[: at.start()] for at in cuts.values()]))
    right = pc.replace_with_mask(sides.right, is_cut, pa.array([at.string[at.end() :] for at in cuts.values()]))
    return PairTexts(left, right, {row: problem for row, problem in sides.problems.items() if row not in cuts})
