"""The one decoder behind the decode job, the stdin filter, `Aligner` and the scores shown during training."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch, Pairs
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.encoder.encoder import Encoder, Fallbacks, TextPair, encoder_named
from sparkalign.decoding.encoder.evidence import Evidence, joined_evidence
from sparkalign.decoding.fused_decoding import decode_run
from sparkalign.decoding.link_kernels import (
    DecodedPairs,
    in_line_order,
    joined_posteriors,
    link_probabilities,
    links_above,
    links_at,
)
from sparkalign.decoding.pair_scores import PairScores, Scoring
from sparkalign.decoding.score_kernels import ExpectedWords, pair_measures
from sparkalign.engine.precompile import precompile
from sparkalign.links.links import Links
from sparkalign.links.symmetrize import symmetrize
from sparkalign.model.alignment.model import View
from sparkalign.model.lexicon.grids import Grids
from sparkalign.model.lexicon.language import Words
from sparkalign.model.parameters import Parameters
from sparkalign.model.refiner.graph import ModelGrids
from sparkalign.model.refiner.refiner import EncoderFit, Network, Refiner, RefinerInputs, refined
from sparkalign.model.refiner.word_features import WordFeatures, word_features_of
from sparkalign.model.settings import Decoding

_NOTHING, _NO_MEASURES = np.empty(0, np.float32), np.empty((0, 3), np.float32)
_UNSCORED = (ExpectedWords(_NOTHING, _NOTHING, False, 0.0, 0.0),) * 2


class Alignments(NamedTuple):
    """The links and scores of each line. The last two fields are empty unless scores were asked for."""

    links: Links
    probabilities: np.ndarray  # float32 [links]
    pair_scores: PairScores

    @property
    def scores(self) -> np.ndarray:
        """Return each line's score as float32 [lines], with NaN for a line without a usable pair."""
        return self.pair_scores.total

    def take(self, lines: np.ndarray) -> "Alignments":
        """Return the alignments of these lines, in the order given."""
        if not len(self.pair_scores.gains):
            return self._replace(links=self.links.take(lines))
        starts, numbers = self.links._replace(cells=np.arange(len(self.links.cells))).take(lines)
        scores = PairScores(*(factor[lines] for factor in self.pair_scores))
        return Alignments(Links(starts, self.links.cells[numbers]), self.probabilities[numbers], scores)


class Features(NamedTuple):
    """What decoding needs to know of each side's distinct tokens. Token k has row k + 1."""

    words: tuple[Words, ...]
    refiner_inputs: RefinerInputs | None  # None unless the links are refined
    scoring: Scoring | None = None  # None unless scores were asked for
    tokens: Sequence[Sequence[str]] = ()  # as they are written

    @property
    def word_features(self) -> tuple[WordFeatures, ...]:
        """Return each side's word features for the refiner, or nothing if the links are not refined."""
        return (self.refiner_inputs.left, self.refiner_inputs.right) if self.refiner_inputs else ()


@dataclass(frozen=True)
class Decoder:
    """A model with one way of decoding. If `scored`, it also gives link probabilities and pair scores."""

    parameters: Parameters
    decoding: Decoding
    scored: bool = False
    encoder: Encoder | None = field(default=None, init=False)  # kept here, so that its files travel to the workers

    def __post_init__(self) -> None:
        precompile(self.parameters.settings.kernel_families[-1:], trains=False)
        if self.decoding.encoder:
            object.__setattr__(self, "encoder", encoder_named(self.decoding.encoder))

    @functools.cached_property
    def refiner(self) -> Refiner:
        """Return the refiner that gives the probabilities: the model's own, or one that also reads the encoder."""
        own = self.parameters.refiner_or_shipped
        if not self.encoder:
            return own
        if fit := own.fit_for(self.encoder.files.fingerprint):
            return Refiner(fit.network, own.word_statistics, fit.fitted)
        return Refiner(Network.shipped(self.encoder.network_name), own.word_statistics)

    def with_refiner(self, refiner: Refiner) -> Parameters:
        """Return the model with this in the place that `refiner` comes from."""
        if self.encoder:
            fit = EncoderFit(self.encoder.files.fingerprint, self.decoding.threshold, refiner.network, refiner.fitted)
            refiner = replace(self.parameters.refiner_or_shipped, encoder_fit=fit)
        return replace(self.parameters, refiner=refiner)

    def features(self, tokens: Sequence[Sequence[str]]) -> Features:
        """Look up each side's distinct tokens in the model."""
        parameters, lexicon = self.parameters, self.parameters.lexicon
        forms, sides = [parameters.folding.forms(side) for side in tokens], list(enumerate(lexicon.languages))
        words = tuple(language.features_of_forms(forms[side], lexicon.rest(side)) for side, language in sides)
        refiner_inputs = None
        if self.decoding.refine:
            refiner = parameters.refiner_or_shipped
            word_features = (
                word_features_of(forms[side], words[side], language, refiner.word_statistics[side])
                for side, language in sides
            )
            refiner_inputs = refiner.network.inputs_for(tuple(word_features))
        scoring = Scoring.of(lexicon, parameters.settings, forms, words) if self.scored else None
        return Features(words, refiner_inputs, scoring, tokens)

    def numbered(self, tokens: Tokens) -> tuple[Pairs, Features]:
        """Return the usable pairs as token numbers, with the features that those numbers index."""
        return tokens.numbered_pairs(), self.features([distinct.to_pylist() for distinct in tokens.distinct])

    def decode_tokens(self, tokens: Tokens) -> Alignments:
        """Return the alignments of all lines. One without a usable pair gets no links. A repeat is decoded once."""
        (pairs, features), lines = self.numbered(tokens), np.arange(tokens.pairs.size)
        _, firsts, repeated = np.unique(tokens.hashes(), return_index=True, return_inverse=True)
        alignments = self.decode(pairs.take(firsts), features, tokens.usable[firsts], len(lines))
        lines[tokens.usable] = tokens.usable[firsts[repeated]]
        return alignments.take(lines) if len(firsts) < pairs.size else alignments

    def decode_and_warn(self, tokens: Tokens) -> Alignments:
        """Return what `decode_tokens` does, for a caller that does not add up the encoder's fallbacks itself."""
        self.fallbacks(tokens).warn()
        return self.decode_tokens(tokens)

    def decode(self, pairs: Pairs, features: Features, rows: np.ndarray, lines: int) -> Alignments:
        """Return alignments with `lines` entries, of which pair k fills entry rows[k]."""
        nothing = DecodedPairs(rows[:0], rows[:0], rows[:0], _NOTHING, _NO_MEASURES)
        decoded = DecodedPairs(*map(np.concatenate, zip(nothing, *self._decode_pairs(pairs, features), strict=True)))
        pair_lines, scores = rows[decoded.rows], PairScores.none(lines if self.scored else 0)
        if features.scoring:
            features.scoring.fill(scores, pair_lines, pairs.take(decoded.rows), decoded.measures)
        starts, cells, probabilities = in_line_order(
            lines, pair_lines, decoded.counts, decoded.cells, decoded.probabilities
        )
        return Alignments(Links(starts, cells), probabilities, scores)

    def _decode_pairs(self, pairs: Pairs, features: Features) -> Iterator[DecodedPairs]:
        """Yield the pairs' links in order of shape, through the model's fused loop if it has one for this method."""
        parameters, model, decoding = self.parameters, self.parameters.model, self.decoding
        if decoding.symmetrize == "posterior" and model.fused_loop == "hmm" and not self.encoder:
            inputs, lookup = model.fused_inputs(parameters.positional), parameters.lexicon.lookup(features.words)
            by_product, threshold = decoding.combine == "product", float(decoding.threshold)
            expected = features.scoring.expected if features.scoring else _UNSCORED
            for run in pairs.runs():
                with run.room():
                    decoded = decode_run(
                        pairs, run.rows, lookup, inputs, features.refiner_inputs, by_product, threshold, expected
                    )
                yield decoded
            return
        for batch in pairs.padded_batches():
            (links, probabilities, measures), size = self._decode_batch(batch, features), len(batch.rows)
            yield DecodedPairs(batch.rows, links.counts[:size], links.cells, probabilities, measures[:size])

    def link_grids(self, tokens: Tokens) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each usable row with the probabilities of all its possible links, [l, m]."""
        pairs, features = self.numbered(tokens)
        for batch in pairs.padded_batches():
            views = self.views(batch, features)
            grid = self._probability_grid(batch, features, views, self.evidence(views))
            for lane, row in enumerate(tokens.usable[batch.rows].tolist()):
                yield row, grid[1 : int(batch.left_lengths[lane]) + 1, 1 : int(batch.right_lengths[lane]) + 1, lane]

    def posteriors(self, tokens: Tokens) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each usable row with its forward posteriors [m, l + 1] and its reverse ones [l, m + 1]."""
        pairs, features = self.numbered(tokens)
        for batch in pairs.padded_batches():
            forward, reverse = self.evidence(self.views(batch, features)).posteriors
            for lane, row in enumerate(tokens.usable[batch.rows].tolist()):
                l, m = int(batch.left_lengths[lane]), int(batch.right_lengths[lane])
                yield row, forward[1 : m + 1, : l + 1, lane].copy(), reverse[1 : l + 1, : m + 1, lane].copy()

    def views(self, batch: PaddedBatch, features: Features) -> tuple[View, View]:
        """Return the batch's forward and reverse views, with t looked up for every cell."""
        return self.parameters.views(batch, features.words)

    def evidence(self, views: Sequence[View]) -> ModelGrids:
        """Return both directions' t and posteriors. This overwrites t, unless the refiner or the scores need it."""
        keep_t = self.scored or self.decoding.refine
        posteriors = (
            self.parameters.model.expect(view._replace(t=view.t.copy()) if keep_t else view, positional, None)[0]
            for view, positional in zip(views, self.parameters.positional, strict=True)
        )
        return ModelGrids(Grids(views[0].t, views[1].t), Grids(*posteriors))

    def encoder_evidence(
        self, batch: PaddedBatch, features: Features, views: Sequence[View], own: ModelGrids
    ) -> Evidence:
        """Run the encoder on a batch, and join what it finds with the model's `own` evidence."""
        assert self.encoder
        return joined_evidence(self.parameters, views, own, self.encoder.cosines(text_of(batch, features.tokens)))

    def fallbacks(self, tokens: Tokens) -> Fallbacks:
        """Count what the encoder, if there is one, cannot read in the usable pairs."""
        if not self.encoder:
            return Fallbacks()
        distinct = [side.to_pylist() for side in tokens.distinct]
        batches = tokens.numbered_pairs().padded_batches()
        return self.encoder.fallbacks(pair for batch in batches for pair in text_of(batch, distinct))

    def _probability_grid(
        self, batch: PaddedBatch, features: Features, views: Sequence[View], evidence: ModelGrids
    ) -> np.ndarray:
        """Return each link's probability, [L + 1, M + 1, lanes]. Links of one direction have its posterior."""
        if features.refiner_inputs:
            grid = refined(batch, features.refiner_inputs, evidence)
            if self.encoder:  # the model's own refiner is then only for what the encoder cannot read
                joined = self.encoder_evidence(batch, features, views, evidence)
                better = joined.probabilities(self.refiner.network, batch, features.word_features)
                np.copyto(grid, better, where=joined.is_read)
            return grid
        if self.decoding.symmetrize == "reverse":
            return evidence.posteriors.reverse
        if self.decoding.symmetrize == "forward":
            return np.ascontiguousarray(evidence.posteriors.forward.transpose(1, 0, 2))
        return joined_posteriors(evidence.posteriors, self.decoding.combine == "product")

    def _decode_batch(self, batch: PaddedBatch, features: Features) -> tuple[Links, np.ndarray, np.ndarray]:
        """Return each lane's links, their probabilities, and its measures."""
        views, decoding = self.views(batch, features), self.decoding
        if not self.scored and not decoding.has_threshold:
            return self._by_rule(views), _NOTHING, _NO_MEASURES
        evidence = self.evidence(views)
        needs_grid = self.scored or decoding.symmetrize == "posterior"
        grid = self._probability_grid(batch, features, views, evidence) if needs_grid else _NOTHING
        measures = _NO_MEASURES
        if features.scoring:  # before a rule overwrites t
            measures = pair_measures(batch, evidence.t, evidence.posteriors, features.scoring.expected).T.copy()
        if decoding.symmetrize == "posterior":
            links = links_above(grid, batch, decoding.threshold)
        else:
            links = self._by_posteriors(evidence.posteriors, batch) if decoding.has_threshold else self._by_rule(views)
        return links, link_probabilities(grid, links) if self.scored else _NOTHING, measures

    def _by_rule(self, views: Sequence[View]) -> Links:
        forward, reverse = (
            links_at(self.parameters.model.decode(view, positional, self.decoding.rule), view.m, view is views[0])
            for view, positional in zip(views, self.parameters.positional, strict=True)
        )
        return symmetrize(forward, reverse, self.decoding.symmetrize)

    def _by_posteriors(self, posteriors: Grids, batch: PaddedBatch) -> Links:
        grids = posteriors.forward.transpose(1, 0, 2).copy(), posteriors.reverse
        forward, reverse = (links_above(grid, batch, self.decoding.threshold) for grid in grids)
        return symmetrize(forward, reverse, self.decoding.symmetrize)


def text_of(batch: PaddedBatch, tokens: Sequence[Sequence[str]]) -> list[TextPair]:
    """Return the pairs of a batch whose word k is each side's token k - 1."""
    sides = list(zip((batch.left, batch.right), tokens, strict=True))
    return [
        tuple(tuple(side[number - 1] for number in numbers[:, lane].tolist() if number) for numbers, side in sides)
        for lane in range(len(batch.rows))
    ]
