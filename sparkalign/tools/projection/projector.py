"""What `Alignment.project` and `project_labels` do, with the checks that a caller's values need."""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any

from sparkalign.errors import SparkalignError
from sparkalign.readers.tokens import SIDES
from sparkalign.tools.projection.spans import (
    Bridge,
    Offsets,
    Span,
    in_characters,
    in_tokens,
    is_label,
    labels_of,
    spans_of,
    token_offsets,
    without_overlaps,
)


class Projector:
    """The projection of one aligned pair, from `side` to the other side."""

    def __init__(self, tokens: Sequence[list[str]], links: list[tuple[int, int]], p: list[float], side: str) -> None:
        if side not in SIDES:
            raise SparkalignError(f"side must be 'left' or 'right', not {side!r:.60}.", option="side")
        self._tokens, self._side = tokens, SIDES.index(side)
        self._links = Bridge.of(links, p, self._side)

    def spans(self, spans: Iterable[Sequence[Any]], texts: Sequence[str] | None) -> list[Span | None]:
        """Return each span's projection, or None. Positions count tokens, or the characters of `texts` if given."""
        if texts is None:
            return [self._links.carried(_span(span, len(self._tokens[self._side]), "tokens")) for span in spans]
        if isinstance(texts, str) or len(texts) != 2:
            raise SparkalignError(f"texts must be the left and the right sentence, not {texts!r:.60}.")
        offsets, other_offsets = (_offsets(texts[side], self._tokens[side]) for side in (self._side, 1 - self._side))
        token_spans = (in_tokens(_span(span, len(texts[self._side]), "characters"), offsets) for span in spans)
        return [in_characters(self._links.carried(span), other_offsets) for span in token_spans]

    def labels(self, labels: Sequence[str]) -> list[str]:
        """Return BIO labels for the other side, given a label for each token of this one."""
        length, other_length = len(self._tokens[self._side]), len(self._tokens[1 - self._side])
        if isinstance(labels, str) or len(labels) != length or not all(map(is_label, labels)):
            raise SparkalignError(f"each of the {length} tokens needs a label like O or B-PER, not {labels!r:.60}.")
        return labels_of(without_overlaps(map(self._links.carried, spans_of(labels))), other_length)


def _span(span: Any, length: int, unit: str) -> Span:
    is_pair = (
        isinstance(span, list | tuple) and len(span) > 1 and all(isinstance(n, numbers.Integral) for n in span[:2])
    )
    if not (is_pair and 0 <= span[0] <= span[1] <= length):
        raise SparkalignError(f"{span!r:.60} is not (start, end) or (start, end, label) within {length} {unit}.")
    return Span(*span[:3])


def _offsets(text: Any, tokens: list[str]) -> Offsets:
    if not isinstance(text, str) or (offsets := token_offsets(text, tokens)) is None:
        raise SparkalignError(f"{text!r:.60} is not the sentence that was aligned, '{' '.join(tokens):.60}'.")
    return offsets
