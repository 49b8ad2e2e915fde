"""The one decoder behind the decode job, the stdin filter, `Aligner` and the scores shown during training."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch, Pairs
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.fused_decoding import decode_run
from sparkalign.decoding.link_kernels import (
    Found,
    in_line_order,
    joined_posteriors,
    link_probabilities,
    links_above,
    links_at,
)
from sparkalign.decoding.pair_scores import PairScores, Scoring
from sparkalign.decoding.score_kernels import Expected, pair_measures
from sparkalign.links.links import Links
from sparkalign.links.symmetrize import symmetrize
from sparkalign.model.alignment.model import View
from sparkalign.model.lexicon.grids import Grids
from sparkalign.model.lexicon.language import Words
from sparkalign.model.parameters import Parameters
from sparkalign.model.refiner.graph import ModelGrids
from sparkalign.model.refiner.refiner import RefinerInputs, refined
from sparkalign.model.refiner.word_features import WordFeatures, word_features_of
from sparkalign.model.settings import Decoding

_NOTHING, _NO_MEASURES = np.empty(0, np.float32), np.empty((0, 3), np.float32)
_UNSCORED = (Expected(_NOTHING, _NOTHING, False, 0.0, 0.0),) * 2


class Alignments(NamedTuple):
    """One entry for each line. The last two are empty unless scores were asked for."""

    links: Links
    probabilities: np.ndarray  # float32 [links]
    pair_scores: PairScores

    @property
    def scores(self) -> np.ndarray:
        """float32 [lines]; NaN for a line without a usable pair."""
        return self.pair_scores.total


class Features(NamedTuple):
    """Of each side's tokens; token k has row k + 1."""

    words: tuple[Words, ...]
    look: RefinerInputs | None  # the refiner's
    scoring: Scoring | None = None

    @property
    def word_features(self) -> tuple[WordFeatures, ...]:
        return (self.look.left, self.look.right) if self.look else ()


@dataclass(frozen=True)
class Decoder:
    parameters: Parameters
    decoding: Decoding
    scored: bool = False

    def features(self, tokens: Sequence[Sequence[str]]) -> Features:
        parameters, lexicon = self.parameters, self.parameters.lexicon
        forms, sides = [parameters.folding.forms(own) for own in tokens], list(enumerate(lexicon.languages))
        words, look = tuple(language.these_words(forms[side], lexicon.rest(side)) for side, language in sides), None
        if self.decoding.refine:
            refiner = parameters.some_refiner
            word_features = (
                word_features_of(forms[side], words[side], language, refiner.word_statistics[side])
                for side, language in sides
            )
            look = refiner.network.inputs_for(tuple(word_features))
        scoring = Scoring.of(lexicon, parameters.settings, forms, words) if self.scored else None
        return Features(words, look, scoring)

    def numbered(self, tokens: Tokens) -> tuple[Pairs, Features]:
        return tokens.numbered_pairs(), self.features([distinct.to_pylist() for distinct in tokens.distinct])

    def decode_tokens(self, tokens: Tokens) -> Alignments:
        return self.decode(*self.numbered(tokens), tokens.usable, tokens.pairs.size)

    def decode(self, pairs: Pairs, features: Features, rows: np.ndarray, lines: int) -> Alignments:
        """Pair k goes to entry rows[k] of `lines` entries."""
        nothing = Found(rows[:0], rows[:0], rows[:0], _NOTHING, _NO_MEASURES)
        found = Found(*map(np.concatenate, zip(nothing, *self._found(pairs, features), strict=True)))
        places, scores = rows[found.rows], PairScores.none(lines * self.scored)
        if features.scoring:
            features.scoring.fill(scores, places, pairs.take(found.rows), found.measures)
        starts, cells, probabilities = in_line_order(lines, places, found.counts, found.cells, found.probabilities)
        return Alignments(Links(starts, cells), probabilities, scores)

    def _found(self, pairs: Pairs, features: Features) -> Iterator[Found]:
        parameters, model, decoding = self.parameters, self.parameters.model, self.decoding
        if decoding.symmetrize == "posterior" and (jumps := model.jumps(parameters.positional)):
            lookup = parameters.lexicon.lookup(features.words)
            by_product, threshold = decoding.combine == "product", float(decoding.threshold)
            expected = features.scoring.expected if features.scoring else _UNSCORED
            for run in pairs.runs():
                with run.room():
                    found = decode_run(pairs, run.rows, lookup, jumps, features.look, by_product, threshold, expected)
                yield found
            return
        for group in pairs.padded_batches():
            (links, probabilities, measures), size = self._decode_group(group, features), len(group.rows)
            yield Found(group.rows, links.counts[:size], links.cells, probabilities, measures[:size])

    def link_grids(self, tokens: Tokens) -> Iterator[tuple[int, np.ndarray]]:
        """Each usable row with the probability of its every link, [l, m]."""
        pairs, features = self.numbered(tokens)
        for group in pairs.padded_batches():
            grid = self._probability_grid(group, features, self.evidence(self.views(group, features)))
            for lane, row in enumerate(tokens.usable[group.rows].tolist()):
                yield row, grid[1 : int(group.left_lengths[lane]) + 1, 1 : int(group.right_lengths[lane]) + 1, lane]

    def posteriors(self, tokens: Tokens) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each usable row with its forward posteriors [m, l + 1] and its reverse ones [l, m + 1]."""
        pairs, features = self.numbered(tokens)
        for group in pairs.padded_batches():
            forward, reverse = self.evidence(self.views(group, features)).posteriors
            for lane, row in enumerate(tokens.usable[group.rows].tolist()):
                l, m = int(group.left_lengths[lane]), int(group.right_lengths[lane])
                yield row, forward[1 : m + 1, : l + 1, lane].copy(), reverse[1 : l + 1, : m + 1, lane].copy()

    def views(self, group: PaddedBatch, features: Features) -> tuple[View, View]:
        return self.parameters.views(group, features.words)

    def evidence(self, views: Sequence[View]) -> ModelGrids:
        """The views' t is overwritten, unless the refiner or the scores need it."""
        keep_t = self.scored or self.decoding.refine
        posteriors = (
            self.parameters.model.expect(view._replace(t=view.t.copy()) if keep_t else view, positional, None)[0]
            for view, positional in zip(views, self.parameters.positional, strict=True)
        )
        return ModelGrids(Grids(views[0].t, views[1].t), Grids(*posteriors))

    def _probability_grid(self, group: PaddedBatch, features: Features, evidence: ModelGrids) -> np.ndarray:
        """[L + 1, M + 1, WIDTH]. Links of one direction have that direction's posterior."""
        if features.look:
            return refined(group, features.look, evidence)
        if self.decoding.symmetrize == "reverse":
            return evidence.posteriors.reverse
        if self.decoding.symmetrize == "forward":
            return np.ascontiguousarray(evidence.posteriors.forward.transpose(1, 0, 2))
        return joined_posteriors(evidence.posteriors, self.decoding.combine == "product")

    def _decode_group(self, group: PaddedBatch, features: Features) -> tuple[Links, np.ndarray, np.ndarray]:
        """Each lane's links, their probabilities, and its measures."""
        views, decoding = self.views(group, features), self.decoding
        if not self.scored and not decoding.has_threshold:
            return self._by_rule(views), _NOTHING, _NO_MEASURES
        evidence = self.evidence(views)
        needs_grid = self.scored or decoding.symmetrize == "posterior"
        grid, measures = self._probability_grid(group, features, evidence) if needs_grid else _NOTHING, _NO_MEASURES
        if features.scoring:  # before a rule overwrites t
            measures = pair_measures(group, evidence.t, evidence.posteriors, features.scoring.expected).T.copy()
        if decoding.symmetrize == "posterior":
            links = links_above(grid, group, decoding.threshold)
        else:
            links = self._by_posteriors(evidence.posteriors, group) if decoding.has_threshold else self._by_rule(views)
        return links, link_probabilities(grid, links) if self.scored else _NOTHING, measures

    def _by_rule(self, views: Sequence[View]) -> Links:
        forward, reverse = (
            links_at(self.parameters.model.decode(view, positional, self.decoding.rule), view.m, view is views[0])
            for view, positional in zip(views, self.parameters.positional, strict=True)
        )
        return symmetrize(forward, reverse, self.decoding.symmetrize)

    def _by_posteriors(self, posteriors: Grids, group: PaddedBatch) -> Links:
        grids = posteriors.forward.transpose(1, 0, 2).copy(), posteriors.reverse
        forward, reverse = (links_above(grid, group, self.decoding.threshold) for grid in grids)
        return symmetrize(forward, reverse, self.decoding.symmetrize)
