"""fast_align's last pass. It is in float64 and prints in the generated side's order, as the program does."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sparkalign.corpus.pairs import Sentences
from sparkalign.corpus.tokens import Tokens
from sparkalign.corpus.vocabulary import Folding
from sparkalign.decoding.formats import as_tokens
from sparkalign.kernels.jit import kernel
from sparkalign.links.links import RIGHT_BITS, Links
from sparkalign.links.pharaoh import format_links
from sparkalign.tools.dropin.fast_align_table import ProgramTable

_NO_SCORE = -1e9  # of a line without a usable pair: below every real one, and not NaN


class _Prior(NamedTuple):
    tension: float
    null: float  # below 0: 1 / (l + 1)
    multiplier: float


@dataclass(frozen=True)
class ProgramDecoder:
    table: ProgramTable
    reverse: bool
    tension: float
    null: float | None  # None is 1 / (l + 1)
    multiplier: float
    with_scores: bool
    with_text: bool

    def lines(self, block: pa.Table) -> bytes:
        links, scores = self._decode(Tokens.of(block))
        text = format_links(links)
        if not self.with_scores:
            return text
        lines = text.split(b"\n")[:-1]
        if self.with_text:
            pairs = as_tokens(block).split(b"\n")
            lines = [(pair + b" ||| " + line).rstrip(b" ") for pair, line in zip(pairs, lines, strict=False)]
        return b"".join(b"%s ||| %g\n" % both for both in zip(lines, scores.tolist(), strict=True))

    def _decode(self, tokens: Tokens) -> tuple[Links, np.ndarray]:
        order, table = slice(None, None, -1 if self.reverse else 1), self.table
        sides = zip((table.given, table.generated), tokens.distinct[order], strict=True)
        forms = Folding(keep_case=True).forms
        ids = [np.append(np.int32(0), known.ids(forms(words.to_pylist()))) for known, words in sides]
        pairs = tokens.numbered_pairs().swapped(self.reverse)
        chosen, scores = np.full(len(pairs.right.words), -1), np.full(tokens.pairs.size, _NO_SCORE)
        prior = _Prior(float(self.tension), -1.0 if self.null is None else float(self.null), float(self.multiplier))
        for group in pairs.padded_batches():
            slots, (given, generated) = table.index.slots(group, *ids), pairs.take(group.rows)
            scores[tokens.usable[group.rows]] = _best(slots, given, generated, chosen, table.p, prior)
        starts, linked = (
            np.append(tokens.pairs.swapped(self.reverse).right.starts, len(chosen)),
            np.flatnonzero(chosen >= 0),
        )
        link_starts = np.searchsorted(linked, starts)
        left, right = (chosen[linked], linked - np.repeat(starts[:-1], np.diff(link_starts)))[order]
        return Links(link_starts, left << RIGHT_BITS | right), scores


@kernel
def _best(
    slots: np.ndarray, given: Sentences, generated: Sentences, chosen: np.ndarray, p: np.ndarray, prior: _Prior
) -> np.ndarray:
    """Set chosen[start + j] to word j's given position, -1 for NULL. Returns each pair's log probability."""
    starts, (tension, null, multiplier) = generated.starts, prior
    scores, d = np.empty(len(starts)), np.empty(len(slots))
    for lane, (l, m) in enumerate(zip(given.lengths, generated.lengths)):  # noqa: B905 (numba has no strict)
        p0, mean = 1 / (l + 1) if null < 0 else null, 0.05 + l * multiplier
        scores[lane] = m * math.log(mean) - mean - math.lgamma(m + 1.0)
        for j in range(1, m + 1):
            for i in range(1, l + 1):
                d[i] = math.exp(-tension * abs(i / l - j / m))
            scale = (1 - p0) / d[1 : l + 1].sum() if null >= 0 else p0
            best = total = p[slots[0, j, lane]] * p0
            for i in range(1, l + 1):
                cell = p[slots[i, j, lane]] * (d[i] * scale)
                total += cell
                if cell > best or (i == 1 and p0 == 0):
                    best, chosen[starts[lane] + j - 1] = cell, i - 1
            scores[lane] += math.log(max(total, 1e-300))
    return scores
