"""The one decoder behind the decode job, the stdin filter, `Aligner` and the scores shown during training."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import Group, Pairs
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.kernels import in_line_order, link_probabilities, links_above, links_at, pair_scores
from sparkalign.errors import SparkalignError, log
from sparkalign.lexicon.grids import Grids
from sparkalign.lexicon.language import Words
from sparkalign.links.links import Links
from sparkalign.links.symmetrize import symmetrize
from sparkalign.models import MODELS
from sparkalign.models.base import View
from sparkalign.options import Chosen
from sparkalign.parameters import Parameters
from sparkalign.settings import Decoding

_NOTHING = np.empty(0, np.float32)


class Alignments(NamedTuple):
    """One entry for each line. The last two are empty unless scores were asked for."""

    links: Links
    probabilities: np.ndarray  # float32 [links]
    scores: np.ndarray  # float32 [lines]; NaN for a line without a usable pair


def choose_decoding(usual: Decoding, chosen: Chosen[Decoding], model_name: str) -> Decoding:
    """The user's choices over a model's defaults."""
    decoding = chosen.over(usual)
    if "symmetrize" not in chosen:
        # A rule or a threshold that the default method would ignore selects the method that uses it.
        if decoding.symmetrize == "posterior" and "rule" in chosen and decoding.rule != "posterior":
            decoding = replace(decoding, symmetrize="intersect")
        elif "threshold" in chosen and "rule" not in chosen:
            decoding = replace(decoding, symmetrize="posterior")
    rules = ("natural", "posterior", *MODELS[model_name].rules)
    if decoding.rule not in rules:
        raise SparkalignError(f"--rule {decoding.rule} does not apply to {model_name}. Use one of {', '.join(rules)}.")
    for name, reason in _unread(decoding).items():
        if name in chosen:
            log.warning(f"--{name} {reason}.")
    return decoding


def _unread(decoding: Decoding) -> dict[str, str]:
    """The settings that cannot change these links, and why."""
    method, unread = f"--symmetrize {decoding.symmetrize}", {}
    if decoding.symmetrize == "posterior":
        return {} if decoding.rule == "posterior" else {"rule": f"is ignored: {method} needs no rule"}
    if decoding.rule != "posterior":
        unread["threshold"] = f"is ignored: {method} uses it only with --rule posterior"
    if decoding.symmetrize in ("forward", "reverse"):
        return unread | {"combine": f"is ignored: {method} has one posterior"}
    return unread | {"combine": f"changes only the probabilities: {method} does not choose links by it"}


@dataclass(frozen=True)
class Decoder:
    parameters: Parameters
    decoding: Decoding
    scored: bool = False

    def words(self, tokens: Sequence[Sequence[str]]) -> tuple[Words, ...]:
        """Features for each side's tokens; token k has row k + 1."""
        lexicon, folding = self.parameters.lexicon, self.parameters.folding
        return tuple(
            language.these_words(folding.forms(tokens[number]), lexicon.rest(number))
            for number, language in enumerate(lexicon.languages)
        )

    def numbered(self, tokens: Tokens) -> tuple[Pairs, tuple[Words, ...]]:
        return tokens.numbered_pairs(), self.words([distinct.to_pylist() for distinct in tokens.distinct])

    def decode_tokens(self, tokens: Tokens) -> Alignments:
        return self.decode(*self.numbered(tokens), tokens.usable, tokens.pairs.size)

    def decode(self, pairs: Pairs, words: tuple[Words, ...], rows: np.ndarray, lines: int) -> Alignments:
        """Pair k goes to entry rows[k] of `lines` entries."""
        found: list[tuple[np.ndarray, ...]] = [(rows[:0], rows[:0], rows[:0], _NOTHING)]
        scores = np.full(lines if self.scored else 0, np.nan, np.float32)
        for group in pairs.groups():
            (links, probabilities, lane_scores), places = self._decode_group(group, words), rows[group.rows]
            found.append((places, links.counts[: len(places)], links.cells, probabilities))
            if self.scored:
                scores[places] = lane_scores[: len(places)]
        places, counts, cells, probabilities = map(np.concatenate, zip(*found, strict=True))
        starts, cells, probabilities = in_line_order(lines, places, counts, cells, probabilities)
        return Alignments(Links(starts, cells), probabilities, scores)

    def link_grids(self, tokens: Tokens) -> Iterator[tuple[int, np.ndarray]]:
        """Each usable row with the probability of its every link, [l, m]."""
        pairs, words = self.numbered(tokens)
        for group in pairs.groups():
            grid = self._probability_grid(*self._posteriors(self._views(group, words), keep_t=False))
            for lane, row in enumerate(tokens.usable[group.rows].tolist()):
                yield row, grid[1 : int(group.left_lengths[lane]) + 1, 1 : int(group.right_lengths[lane]) + 1, lane]

    def _views(self, group: Group, words: tuple[Words, ...]) -> tuple[View, View]:
        return self.parameters.views(group, words, self.parameters.lexicon.slots(group, words))

    def _posteriors(self, views: Sequence[View], keep_t: bool) -> list[np.ndarray]:
        return [
            self.parameters.model.expect(view._replace(t=view.t.copy()) if keep_t else view, positional, None)[0]
            for view, positional in zip(views, self.parameters.positional, strict=True)
        ]

    def _probability_grid(self, forward: np.ndarray, reverse: np.ndarray) -> np.ndarray:
        """[L + 1, M + 1, WIDTH]. Links of one direction have that direction's posterior."""
        if self.decoding.symmetrize == "reverse":
            return reverse
        forward = forward.transpose(1, 0, 2)
        if self.decoding.symmetrize == "forward":
            return np.ascontiguousarray(forward)
        if self.decoding.combine == "product":
            return np.multiply(reverse, forward, order="C")
        grid = np.add(reverse, forward, order="C")
        grid *= 0.5
        return grid

    def _decode_group(self, group: Group, words: tuple[Words, ...]) -> Alignments:
        views = self._views(group, words)
        by_posterior = self.decoding.has_threshold
        if not self.scored:
            links = self._by_posterior(self._posteriors(views, False), group) if by_posterior else self._by_rule(views)
            return Alignments(links, _NOTHING, _NOTHING)
        forward, reverse = posteriors = self._posteriors(views, keep_t=True)
        left_base, right_base = words[0].base.take(group.left), words[1].base.take(group.right)
        scores = pair_scores(group, Grids(views[0].t, views[1].t), Grids(forward, reverse), left_base, right_base)
        links = self._by_posterior(posteriors, group) if by_posterior else self._by_rule(views)
        return Alignments(links, link_probabilities(self._probability_grid(forward, reverse), links), scores)

    def _by_rule(self, views: Sequence[View]) -> Links:
        forward, reverse = (
            links_at(self.parameters.model.decode(view, positional, self.decoding.rule), view.m, view is views[0])
            for view, positional in zip(views, self.parameters.positional, strict=True)
        )
        return symmetrize(forward, reverse, self.decoding.symmetrize)

    def _by_posterior(self, posteriors: Sequence[np.ndarray], group: Group) -> Links:
        def above(grid: np.ndarray) -> Links:
            return links_above(grid, group, self.decoding.threshold)

        forward, reverse = posteriors
        if self.decoding.symmetrize == "posterior":
            return above(self._probability_grid(forward, reverse))
        return symmetrize(above(forward.transpose(1, 0, 2).copy()), above(reverse), self.decoding.symmetrize)
