"""The job that counts how often each two words are linked, and how often each word has no link."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.corpus.chunks import InputSplits, StoredSplit
from sparkalign.corpus.tokens import Tokens
from sparkalign.corpus.word_counts import RunningWordCounts
from sparkalign.decoding.formats import as_bytes, join
from sparkalign.engine.interface import Blocks, Traffic
from sparkalign.engine.run import Run
from sparkalign.links.links import Links
from sparkalign.links.pharaoh import parse, refuse_beyond
from sparkalign.readers.reading import Reading
from sparkalign.readers.scan import scan_lines
from sparkalign.readers.splits import ByteSpan, InputSplit
from sparkalign.readers.zipping import refuse_unequal
from sparkalign.runtime.threads import heartbeat

NULL = "NULL"
_TASKS_A_CORE = 4
_BUCKET_BYTES = 64 << 20
# The side that each file conditions on. Moses calls the left side f and the right side e.
GIVEN = {"lex.f2e": "left", "lex.e2f": "right", "lex.s2t": "left"}
_DECIMALS = 7
_LINES_A_BLOCK = 1 << 18


class _Share(NamedTuple):
    first_line: int
    piece: InputSplit | StoredSplit
    links: ByteSpan


class _Counting(NamedTuple):
    reading: Reading
    links_name: str
    buckets: int

    def run(self, shares: Sequence[_Share]) -> Blocks:
        counts = RunningWordCounts()
        for first_line, piece, span in shares:
            tokens = Tokens.of(piece.chunk().block(self.reading).rows)
            links = parse(self.links_name, first_line, span.read().slice(span.skip, piece.lines)).links
            refuse_beyond(links, [side.lengths for side in tokens.pairs], self.links_name, first_line)
            counts.add(_counted(tokens, links))
            heartbeat()
        yield from ((("pairs", number), bucket) for number, bucket in enumerate(counts.buckets(self.buckets)))


def count_links(run: Run, reading: Reading, links: str) -> pa.Table:
    """(left, right, count), in no order."""
    pieces, text = InputSplits(run, reading), scan_lines(links, run.work, lambda: run.engine().map)
    refuse_unequal((text.name, reading.name), (text.lines, pieces.lines))
    starts = itertools.accumulate((piece.lines for piece in pieces.each), initial=0)
    shares = [
        _Share(start + 1, piece, text.span(start, start + piece.lines))
        for start, piece in zip(starts, pieces.each, strict=False)
    ]
    count = min(len(shares), _TASKS_A_CORE * run.engine().cores_for(len(shares)))
    tasks = [shares[len(shares) * task // count : len(shares) * (task + 1) // count] for task in range(count)]
    traffic = Traffic(count * _pair_bytes(text.size / count), _pair_bytes(text.size))
    job = _Counting(reading, text.name, traffic.sent // _BUCKET_BYTES + 1)
    with run.timed("count"):
        totals = pa.concat_tables([total for _, total in run.engine().reduce(_Counting.run, job, tasks, traffic)])
    words = pc.split_pattern(totals["word"], " ")
    return pa.table({"left": pc.list_element(words, 0), "right": pc.list_element(words, 1), "count": totals["count"]})


def _pair_bytes(link_bytes: float) -> int:
    return int(60 * link_bytes**0.7)


def _counted(tokens: Tokens, links: Links) -> pa.Table:
    """(word, count), where the word is "left right". A pair that nobody aligned says nothing about NULL."""
    is_aligned, ids, unlinked = links.counts > 0, [], []
    is_aligned[tokens.usable] = True
    for side, positions in zip(tokens.pairs, (links.left, links.right), strict=True):
        linked, is_free = side.starts[links.rows] + positions, np.repeat(is_aligned, side.lengths)
        is_free[linked] = False
        ids.append(side.words[linked].astype(np.int64) + 1)
        unlinked.append(side.words[is_free].astype(np.int64) + 1)
    keys, counts = np.unique(
        np.concatenate([ids[0] << 32 | ids[1], unlinked[0] << 32, unlinked[1]]), return_counts=True
    )
    # A token from a token list may be empty or hold a space, which these files cannot.
    left, right = (
        pa.concat_arrays([pa.array([NULL]), pc.replace_substring_regex(distinct, r"^$|[ \t\r\n]", "_")]).take(own)
        for distinct, own in zip(tokens.distinct, np.divmod(keys, 1 << 32), strict=True)
    )
    return pa.table({"word": pc.binary_join_element_wise(left, right, " "), "count": counts})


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
