"""A span of tokens, its projection through links, and its two other forms: character offsets and BIO labels.

Projection works on tokens alone. So annotations come in through `in_tokens` or `spans_of`, and go out through
`in_characters` or `labels_of`.
"""

import bisect
import numbers
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

from sparkalign.errors import SparkalignError
from sparkalign.readers.tokens import SIDES

Offsets: TypeAlias = list[tuple[int, int]]  # each token's characters
_OUTSIDE = "O"
_LABEL = re.compile(r"O|[BIESLU](-\S+)?")


class Span(NamedTuple):
    """A labelled part of a sentence, from `start` to before `end`, in tokens or characters."""

    start: int
    end: int
    label: Any = None
    confidence: float = 1.0


class PairLinks(NamedTuple):
    """A pair's links, seen from the side that has the spans."""

    links: list[tuple[int, int, float]]  # position on that side, position on the other, probability

    @classmethod
    def of(cls, links: Sequence[tuple[int, int]], probabilities: Sequence[float], side: int) -> "PairLinks":
        """Orient a pair's (left, right) links for spans on `side`, which is 0 for left and 1 for right."""
        return cls([(link[side], link[1 - side], p) for link, p in zip(links, probabilities, strict=True)])

    def project(self, span: Span, min_confidence: float = 0) -> Span | None:
        """Return the smallest span that covers all that `span` is linked to, or None if there is none confident enough.

        Its confidence is the mean of each word's likeliest link, times the span's share of all links into the new one.
        """
        outgoing = [link for link in self.links if span.start <= link[0] < span.end]
        if not outgoing:
            return None
        start, end = min(j for _, j, _ in outgoing), max(j for _, j, _ in outgoing) + 1
        likeliest = {i: p for i, _, p in sorted(outgoing, key=lambda link: link[2])}
        incoming = sum(p for _, j, p in self.links if start <= j < end)
        share = sum(p for *_, p in outgoing) / incoming if incoming else 0.0
        confidence = sum(likeliest.values()) / (span.end - span.start) * share
        return Span(start, end, span.label, confidence) if confidence >= min_confidence else None


class Projector:
    """What `Alignment.project` and `project_labels` do for one pair, with the checks that a caller's values need."""

    def __init__(self, tokens: Sequence[list[str]], links: list[tuple[int, int]], p: list[float], side: str) -> None:
        if side not in SIDES:
            raise SparkalignError(f"side must be 'left' or 'right', not {side!r:.60}.", option="side")
        self._tokens, self._side = tokens, SIDES.index(side)
        self._links = PairLinks.of(links, p, self._side)

    def spans(self, spans: Iterable[Sequence[Any]], texts: Sequence[str] | None) -> list[Span | None]:
        """Return each span's projection, or None. Positions count tokens, or the characters of `texts` if given."""
        if texts is None:
            return [self._links.project(_checked_span(span, len(self._tokens[self._side]), "tokens")) for span in spans]
        if isinstance(texts, str) or len(texts) != 2:
            raise SparkalignError(f"texts must be the left and the right sentence, not {texts!r:.60}.")
        offsets, other_offsets = (
            _checked_offsets(texts[side], self._tokens[side]) for side in (self._side, 1 - self._side)
        )
        token_spans = (in_tokens(_checked_span(span, len(texts[self._side]), "characters"), offsets) for span in spans)
        return [in_characters(self._links.project(span), other_offsets) for span in token_spans]

    def labels(self, labels: Sequence[str]) -> list[str]:
        """Return BIO labels for the other side, given a label for each token of this one."""
        length, other_length = len(self._tokens[self._side]), len(self._tokens[1 - self._side])
        if isinstance(labels, str) or len(labels) != length or not all(map(is_label, labels)):
            raise SparkalignError(f"each of the {length} tokens needs a label like O or B-PER, not {labels!r:.60}.")
        return labels_of(without_overlaps(map(self._links.project, spans_of(labels))), other_length)


def token_offsets(text: str, tokens: Sequence[str]) -> Offsets | None:
    """Return each token's characters in the text.

    Return None unless the text is these tokens, with only white space and invisible characters between.
    """
    offsets, reached, gaps = [], 0, []
    for token in tokens:
        if (start := text.find(token, reached)) < 0:
            return None
        gaps.append(text[reached:start])
        offsets.append((start, reached := start + len(token)))
    return None if any(map(str.isprintable, "".join(" ".join([*gaps, text[reached:]]).split()))) else offsets


def in_tokens(span: Span, offsets: Offsets) -> Span:
    """Convert a span of characters to the span of all tokens that share a character with it."""
    start = bisect.bisect_right(offsets, span.start, key=lambda token: token[1])
    end = bisect.bisect_left(offsets, span.end, key=lambda token: token[0])
    return span._replace(start=start, end=end if span.end > span.start else start)


def in_characters(span: Span | None, offsets: Offsets) -> Span | None:
    """Convert a span of tokens to the span of their characters. None stays None."""
    return span and span._replace(start=offsets[span.start][0], end=offsets[span.end - 1][1])


def is_label(text: object) -> bool:
    """Return whether a value is a label such as O, B or I-PER."""
    return isinstance(text, str) and bool(_LABEL.fullmatch(text))


def spans_of(labels: Sequence[str]) -> list[Span]:
    """Return the spans that BIO, IOB1, BIOES or BILOU labels mark. A label that continues nothing begins a span."""
    spans: list[Span] = []
    is_open = False
    for position, label in enumerate(labels):
        mark, name = label[0], label[2:]
        if mark in "IEL" and is_open and spans[-1].label == name:
            spans[-1] = spans[-1]._replace(end=position + 1)
        elif mark != _OUTSIDE:
            spans.append(Span(position, position + 1, name))
        is_open = mark in "BI"
    return spans


def without_overlaps(spans: Iterable[Span | None]) -> list[Span]:
    """Return spans that can be written as labels: of two that share a token, the less confident is left out."""
    kept: list[Span] = []
    for span in sorted(filter(None, spans), key=lambda span: -span.confidence):
        if all(span.end <= other.start or other.end <= span.start for other in kept):
            kept.append(span)
    return kept


def labels_of(spans: Iterable[Span], tokens: int) -> list[str]:
    """Return a BIO label for each of a sentence's tokens, from spans that do not overlap."""
    labels = [_OUTSIDE] * tokens
    for start, end, name, _ in spans:
        labels[start:end] = [f"{mark}-{name}" if name else mark for mark in "B" + "I" * (end - start - 1)]
    return labels


def _checked_span(span: Any, length: int, unit: str) -> Span:
    is_pair = (
        isinstance(span, list | tuple) and len(span) > 1 and all(isinstance(n, numbers.Integral) for n in span[:2])
    )
    if not (is_pair and 0 <= span[0] <= span[1] <= length):
        raise SparkalignError(f"{span!r:.60} is not (start, end) or (start, end, label) within {length} {unit}.")
    return Span(*span[:3])


def _checked_offsets(text: Any, tokens: list[str]) -> Offsets:
    if not isinstance(text, str) or (offsets := token_offsets(text, tokens)) is None:
        raise SparkalignError(f"{text!r:.60} is not the sentence that was aligned, '{' '.join(tokens):.60}'.")
    return offsets
