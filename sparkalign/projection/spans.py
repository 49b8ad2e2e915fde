"""Spans of tokens through links, and between tokens and characters."""

import bisect
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

Offsets: TypeAlias = list[tuple[int, int]]  # each token's characters


class Span(NamedTuple):
    """From `start` to before `end`, in tokens or characters."""

    start: int
    end: int
    label: Any = None
    confidence: float = 1.0


class Bridge(NamedTuple):
    """A pair's links, seen from the side that has the spans."""

    links: list[tuple[int, int, float]]  # own position, other position, probability

    @classmethod
    def of(cls, links: Sequence[tuple[int, int]], probabilities: Sequence[float], side: int) -> "Bridge":
        return cls([(link[side], link[1 - side], p) for link, p in zip(links, probabilities, strict=True)])

    def carried(self, span: Span, min_confidence: float = 0) -> Span | None:
        """The smallest span that covers all that this one is linked to.

        Its confidence is the mean of each word's likeliest link, times the span's share of all links into the new one.
        """
        own = [link for link in self.links if span.start <= link[0] < span.end]
        if not own:
            return None
        start, end = min(j for _, j, _ in own), max(j for _, j, _ in own) + 1
        likeliest = {i: p for i, _, p in sorted(own, key=lambda link: link[2])}
        arriving = sum(p for _, j, p in self.links if start <= j < end)
        share = sum(p for *_, p in own) / arriving if arriving else 0.0
        confidence = sum(likeliest.values()) / (span.end - span.start) * share
        return Span(start, end, span.label, confidence) if confidence >= min_confidence else None


def token_offsets(text: str, tokens: Sequence[str]) -> Offsets | None:
    """None unless the text is these tokens, with only white space and invisible characters between."""
    offsets, reached, gaps = [], 0, []
    for token in tokens:
        if (start := text.find(token, reached)) < 0:
            return None
        gaps.append(text[reached:start])
        offsets.append((start, reached := start + len(token)))
    return None if any(map(str.isprintable, "".join(" ".join([*gaps, text[reached:]]).split()))) else offsets


def in_tokens(span: Span, offsets: Offsets) -> Span:
    """All tokens that share a character with it."""
    start = bisect.bisect_right(offsets, span.start, key=lambda token: token[1])
    end = bisect.bisect_left(offsets, span.end, key=lambda token: token[0])
    return span._replace(start=start, end=end if span.end > span.start else start)


def in_characters(span: Span | None, offsets: Offsets) -> Span | None:
    return span and span._replace(start=offsets[span.start][0], end=offsets[span.end - 1][1])
