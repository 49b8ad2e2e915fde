"""Spans as one label for each token."""

import re
from collections.abc import Iterable, Sequence

from sparkalign.projection.spans import Span

OUTSIDE = "O"
_LABEL = re.compile(r"O|[BIESLU](-\S+)?")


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
