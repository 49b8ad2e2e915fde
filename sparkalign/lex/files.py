"""Counts of links as lines of `word given p(word|given)`."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.decoding.formats import as_bytes, join

# The side that each file conditions on. Moses calls the left side f and the right side e.
GIVEN = {"lex.f2e": "left", "lex.e2f": "right", "lex.s2t": "left"}
_DECIMALS = 7
_LINES_A_BLOCK = 1 << 18


def lex_lines(counts: pa.Table, given: str, most: int) -> Iterator[bytes]:
    """Each given word's `most` likeliest words, or all for 0. Leaving some out does not change the others' p."""
    generated = "right" if given == "left" else "left"
    counts = counts.sort_by([(given, "ascending"), ("count", "descending"), (generated, "ascending")])
    is_first = np.append(True, pc.not_equal(counts[given][1:], counts[given][:-1]).to_numpy())
    firsts, words, count = np.flatnonzero(is_first), np.cumsum(is_first) - 1, counts["count"].to_numpy()
    units = np.round(count * 10.0**_DECIMALS / np.add.reduceat(count, firsts)[words]).astype(np.int64)
    counts = counts.append_column("units", pa.array(units))
    if most:
        counts = counts.filter(np.arange(len(counts)) - firsts[words] < most)
    for block in counts.to_batches(_LINES_A_BLOCK):
        digits = pc.utf8_lpad(block["units"].cast(pa.string()), _DECIMALS + 1, "0")
        yield as_bytes(join(block[generated], " ", block[given], " ", pc.utf8_replace_slice(digits, 1, 1, "."), "\n"))
