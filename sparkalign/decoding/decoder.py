"""The one decoder behind the decode job, the stdin filter, `Aligner` and the scores shown during training."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import Group, Pairs
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.hmm_pass import decode_run
from sparkalign.decoding.kernels import (
    Found,
    in_line_order,
    joined_posteriors,
    link_probabilities,
    links_above,
    links_at,
    pair_scores,
)
from sparkalign.lexicon.grids import Grids
from sparkalign.lexicon.language import Words
from sparkalign.links.links import Links
from sparkalign.links.symmetrize import symmetrize
from sparkalign.models.base import View
from sparkalign.parameters import Parameters
from sparkalign.refiner.graph import Evidence
from sparkalign.refiner.refiner import SecondLook, refined
from sparkalign.refiner.traits import Traits, traits_of
from sparkalign.settings import Decoding

_NOTHING = np.empty(0, np.float32)


class Alignments(NamedTuple):
    """One entry for each line. The last two are empty unless scores were asked for."""

    links: Links
    probabilities: np.ndarray  # float32 [links]
    scores: np.ndarray  # float32 [lines]; NaN for a line without a usable pair


class Features(NamedTuple):
    """Of each side's tokens; token k has row k + 1."""

    words: tuple[Words, ...]
    look: SecondLook | None  # the refiner's

    @property
    def traits(self) -> tuple[Traits, ...]:
        return (self.look.left, self.look.right) if self.look else ()


@dataclass(frozen=True)
class Decoder:
    parameters: Parameters
    decoding: Decoding
    scored: bool = False

    def features(self, tokens: Sequence[Sequence[str]]) -> Features:
        lexicon, words, traits = self.parameters.lexicon, [], []
        for side, language in enumerate(lexicon.languages):
            forms = self.parameters.folding.forms(tokens[side])
            words.append(language.these_words(forms, lexicon.rest(side)))
            if self.decoding.refine:
                traits.append(traits_of(forms, words[side], language, self.parameters.some_refiner.habits[side]))
        return Features(
            tuple(words), self.parameters.some_refiner.network.looking_at(tuple(traits)) if traits else None
        )

    def numbered(self, tokens: Tokens) -> tuple[Pairs, Features]:
        return tokens.numbered_pairs(), self.features([distinct.to_pylist() for distinct in tokens.distinct])

    def decode_tokens(self, tokens: Tokens) -> Alignments:
        return self.decode(*self.numbered(tokens), tokens.usable, tokens.pairs.size)

    def decode(self, pairs: Pairs, features: Features, rows: np.ndarray, lines: int) -> Alignments:
        """Pair k goes to entry rows[k] of `lines` entries."""
        nothing = Found(rows[:0], rows[:0], rows[:0], _NOTHING, _NOTHING)
        found = Found(*map(np.concatenate, zip(nothing, *self._found(pairs, features), strict=True)))
        places, scores = rows[found.rows], np.full(lines if self.scored else 0, np.nan, np.float32)
        scores[places[: len(found.scores)]] = found.scores
        starts, cells, probabilities = in_line_order(lines, places, found.counts, found.cells, found.probabilities)
        return Alignments(Links(starts, cells), probabilities, scores)

    def _found(self, pairs: Pairs, features: Features) -> Iterator[Found]:
        parameters, model, decoding = self.parameters, self.parameters.model, self.decoding
        if decoding.symmetrize == "posterior" and (jumps := model.jumps(parameters.positional)):
            lookup = parameters.lexicon.lookup(features.words)
            by_product, threshold = decoding.combine == "product", float(decoding.threshold)
            for run in pairs.runs():
                with run.room():
                    found = decode_run(
                        pairs, run.rows, lookup, jumps, features.look, by_product, threshold, self.scored
                    )
                yield found
            return
        for group in pairs.groups():
            (links, probabilities, scores), size = self._decode_group(group, features), len(group.rows)
            yield Found(group.rows, links.counts[:size], links.cells, probabilities, scores[:size])

    def link_grids(self, tokens: Tokens) -> Iterator[tuple[int, np.ndarray]]:
        """Each usable row with the probability of its every link, [l, m]."""
        pairs, features = self.numbered(tokens)
        for group in pairs.groups():
            grid = self._probability_grid(group, features, self.evidence(self.views(group, features)))
            for lane, row in enumerate(tokens.usable[group.rows].tolist()):
                yield row, grid[1 : int(group.left_lengths[lane]) + 1, 1 : int(group.right_lengths[lane]) + 1, lane]

    def views(self, group: Group, features: Features) -> tuple[View, View]:
        return self.parameters.views(group, features.words)

    def evidence(self, views: Sequence[View]) -> Evidence:
        """The views' t is overwritten, unless the refiner or the scores need it."""
        keep_t = self.scored or self.decoding.refine
        posteriors = (
            self.parameters.model.expect(view._replace(t=view.t.copy()) if keep_t else view, positional, None)[0]
            for view, positional in zip(views, self.parameters.positional, strict=True)
        )
        return Evidence(Grids(views[0].t, views[1].t), Grids(*posteriors))

    def _probability_grid(self, group: Group, features: Features, evidence: Evidence) -> np.ndarray:
        """[L + 1, M + 1, WIDTH]. Links of one direction have that direction's posterior."""
        if features.look:
            return refined(group, features.look, evidence)
        if self.decoding.symmetrize == "reverse":
            return evidence.posteriors.reverse
        if self.decoding.symmetrize == "forward":
            return np.ascontiguousarray(evidence.posteriors.forward.transpose(1, 0, 2))
        return joined_posteriors(evidence.posteriors, self.decoding.combine == "product")

    def _decode_group(self, group: Group, features: Features) -> Alignments:
        views, decoding = self.views(group, features), self.decoding
        if not self.scored and not decoding.has_threshold:
            return Alignments(self._by_rule(views), _NOTHING, _NOTHING)
        evidence = self.evidence(views)
        needs_grid = self.scored or decoding.symmetrize == "posterior"
        grid, scores = self._probability_grid(group, features, evidence) if needs_grid else _NOTHING, _NOTHING
        if self.scored:  # before a rule overwrites t
            left, right = features.words[0].base.take(group.left), features.words[1].base.take(group.right)
            scores = pair_scores(group, evidence.t, evidence.posteriors, left, right)
        if decoding.symmetrize == "posterior":
            links = links_above(grid, group, decoding.threshold)
        else:
            links = self._by_posteriors(evidence.posteriors, group) if decoding.has_threshold else self._by_rule(views)
        return Alignments(links, link_probabilities(grid, links) if self.scored else _NOTHING, scores)

    def _by_rule(self, views: Sequence[View]) -> Links:
        forward, reverse = (
            links_at(self.parameters.model.decode(view, positional, self.decoding.rule), view.m, view is views[0])
            for view, positional in zip(views, self.parameters.positional, strict=True)
        )
        return symmetrize(forward, reverse, self.decoding.symmetrize)

    def _by_posteriors(self, posteriors: Grids, group: Group) -> Links:
        grids = posteriors.forward.transpose(1, 0, 2).copy(), posteriors.reverse
        forward, reverse = (links_above(grid, group, self.decoding.threshold) for grid in grids)
        return symmetrize(forward, reverse, self.decoding.symmetrize)
