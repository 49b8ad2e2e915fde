"""Bring the two files of a pair line by line together: rows by their position, and messages by their keys."""

import uuid
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.errors import SparkalignError, log
from sparkalign.readers.encoding import EncodingEvidence
from sparkalign.readers.scan_job import SPOOL_FILE_BYTES, ScannedLines
from sparkalign.readers.sides import WHOLE_LINES, Layout
from sparkalign.readers.splits import Spool
from sparkalign.readers.stream import whole_lines
from sparkalign.storage.locations import Location

_LINES_A_MARK, _LINES_A_READ = 256, 100_000
_EMPTY_ROW = r'^[\s,;"]*$'


def in_step(texts: Sequence[ScannedLines], layouts: Sequence[Layout], work: Location) -> list[ScannedLines]:
    """Return the two texts with line N of one beside its translation. Raise an error if that cannot be."""
    left, right = texts
    if keyed := [text for text, layout in zip(texts, layouts, strict=True) if layout.format == "messages"]:
        if len(keyed) == 1:
            raise SparkalignError(
                f"{keyed[0].name} has messages by key, but its partner has rows. Convert one of them."
            )
        return [left, _by_key(left, right, work)]
    if left.ids and right.ids and left.ids != right.ids:
        what = "<seg> ids" if layouts[0].origin == "segments" else "source texts"
        raise SparkalignError(f"{left.name} and {right.name} differ in their {what}. Are they one set?")
    rows = [text.lines - layout.header for text, layout in zip(texts, layouts, strict=True)]
    longer = rows.index(max(rows))
    if rows[0] != rows[1] and not _ends_in_empty_rows(texts[longer], layouts[longer], max(rows) - min(rows)):
        raise SparkalignError(
            f"{left.name} has {rows[0]} lines but {right.name} has {rows[1]}. "
            "Line N of one must translate line N of the other."
        )
    shifts = [layout.header - min(layout.header for layout in layouts) for layout in layouts]
    if any(shifts):
        log.info(f"the two headers differ in length, so lines are counted as in {texts[shifts.index(0)].name}")
    return [text._replace(marks=text.marks - np.array([shift, 0])) for text, shift in zip(texts, shifts, strict=True)]


def _ends_in_empty_rows(text: ScannedLines, layout: Layout, count: int) -> bool:
    """Return whether a table's last rows are empty, as a spreadsheet leaves them. In plain lines they would count."""
    starts = range(text.lines - count, text.lines, _LINES_A_READ)
    spans = (text.span(start, min(start + _LINES_A_READ, text.lines)) for start in starts)
    blocks = (span.read()[span.skip :] for span in spans)
    return layout != WHOLE_LINES and all(pc.all(pc.match_substring_regex(rows, _EMPTY_ROW)).as_py() for rows in blocks)


def _by_key(left: ScannedLines, right: ScannedLines, work: Location) -> ScannedLines:
    """Return a copy of the right file's messages in the order of the left file's."""
    (_, wanted), (texts, keys) = map(_texts_and_keys, (left, right))
    rows = pc.index_in(wanted, keys)
    if rows.null_count == len(rows):
        raise SparkalignError(f"{left.name} and {right.name} have no key in common. Are they one set of messages?")
    spare = len(keys) - pc.count_distinct(rows).as_py()
    if rows.null_count or spare:
        log.warning(f"{rows.null_count:,} messages of {left.name} and {spare:,} of {right.name} have no partner.")
    data = "".join(f"{text or ''}\t\n" for text in texts.take(rows).to_pylist()).encode()
    spool, evidence = Spool(work / f"input-{uuid.uuid4().hex}", SPOOL_FILE_BYTES), EncodingEvidence()
    (block,) = spool.write_through(whole_lines([data], right.name, "auto", evidence))
    lines = np.append(np.arange(0, len(rows), _LINES_A_MARK), len(rows))
    return right._replace(
        source=spool, marks=np.column_stack([lines, np.append(0, block.ends)[lines]]), evidence=evidence
    )


def _texts_and_keys(text: ScannedLines) -> tuple[pa.Array, pa.Array]:
    fields = pc.split_pattern(text.span(0, text.lines).read() if text.lines else pa.array([], pa.string()), "\t").values
    return fields[::2], fields[1::2]
