"""Spans of tokens through links, and between tokens and characters."""

import bisect
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

Offsets: TypeAlias = list[tuple[int, int]]  # each token's characters
OUTSIDE = "O"
_LABEL = re.compile(r"O|[BIESLU](-\S+)?")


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


def is_label(text: object) -> bool:
    return isinstance(text, str) and bool(_LABEL.fullmatch(text))


def spans_of(labels: Sequence[str]) -> list[Span]:
    """From BIO, IOB1, BIOES or BILOU. A label that continues nothing begins a span."""
    spans: list[Span] = []
    is_open = False
    for position, label in enumerate(labels):
        mark, kind = label[0], label[2:]
        if mark in "IEL" and is_open and spans[-1].label == kind:
            spans[-1] = spans[-1]._replace(end=position + 1)
        elif mark != OUTSIDE:
            spans.append(Span(position, position + 1, kind))
        is_open = mark in "BI"
    return spans


def without_overlaps(spans: Iterable[Span | None]) -> list[Span]:
    """A token has one label, so of two spans that share one, the less confident goes."""
    kept: list[Span] = []
    for span in sorted(filter(None, spans), key=lambda span: -span.confidence):
        if all(span.end <= other.start or other.end <= span.start for other in kept):
            kept.append(span)
    return kept


def labels_of(spans: Iterable[Span], tokens: int) -> list[str]:
    """BIO, for spans that do not overlap."""
    labels = [OUTSIDE] * tokens
    for start, end, kind, _ in spans:
        labels[start:end] = [f"{mark}-{kind}" if kind else mark for mark in "B" + "I" * (end - start - 1)]
    return labels
