"""The corpus lines that have gold links: scored after each iteration, and used to tune a threshold."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.excerpts import Excerpts
from sparkalign.corpus.stored import Corpus
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.decoder import Decoder
from sparkalign.errors import SparkalignError, log
from sparkalign.links.gold import GoldOptions, read_gold
from sparkalign.links.gold_check import check_gold
from sparkalign.links.links import Links
from sparkalign.links.scores import Scores, score
from sparkalign.model.parameters import Parameters
from sparkalign.model.settings import Decoding

THRESHOLDS = [0.01, 0.02, 0.03, *(np.arange(1, 20) / 20).tolist()]


class _DecodedCorpus(NamedTuple):
    corpus: Corpus
    decoder: Decoder

    def shapes(self) -> Iterator[np.ndarray]:
        """Yield the lengths of each part's sentences, [2, lines]."""
        for part in self.corpus.parts:
            yield np.stack([side.lengths for side in part.tokens(self.corpus.folder).pairs])

    def links_on(self, lines: np.ndarray) -> Links:
        """Return the model's links for these lines of the corpus."""
        return self.decoder.decode_tokens(Tokens.of(self.corpus.rows(lines))).links


class Validation:
    """The gold links, with the tokens of the corpus lines that they belong to."""

    def __init__(self, corpus: Excerpts, options: GoldOptions) -> None:
        self.gold = gold = read_gold(options, corpus.tagged_lines)
        if gold.lines[-1] > corpus.lines:
            raise SparkalignError(
                f"{gold.name} reaches line {gold.lines[-1]}, but the corpus has {corpus.lines}. "
                "The gold's sentences must be in the corpus."
            )
        self.rows = corpus.rows(gold.lines)
        self.tokens = Tokens.of(self.rows)
        left, right = (side.lengths[gold.possible.rows] for side in self.tokens.pairs)
        if outside := np.count_nonzero((gold.possible.left >= left) | (gold.possible.right >= right)):
            log.warning(
                f"{outside} links of {gold.name} lie outside their sentences. "
                "Check --gold-base, --gold-swap, --gold-start and the tokenization."
            )

    def links(self, parameters: Parameters, decoding: Decoding) -> Links:
        """Return the model's links for the gold's lines."""
        if decoding.rule not in ("posterior", *parameters.model.rules):  # the last stage's rule may not fit this one
            decoding = replace(decoding, rule="natural")
        return Decoder(parameters, decoding).decode_tokens(self.tokens).links

    def scores(self, parameters: Parameters, decoding: Decoding) -> Scores:
        """Return the scores of the model's links against the gold."""
        return score(self.links(parameters, decoding), self.gold)

    def check_gold(self, parameters: Parameters, corpus: Corpus) -> None:
        """Warn if the model's links suggest that the gold has its sides swapped, or belongs to other lines."""
        others = _DecodedCorpus(corpus, Decoder(parameters, parameters.plain_decoding))
        check_gold(self.links(parameters, parameters.plain_decoding), self.gold, others)

    def warn_of_fitted(self, parameters: Parameters, decoding: Decoding) -> None:
        """Warn if the refiner was fitted to any of the gold's pairs, which are then no test of it."""
        if not (parameters.refiner and decoding.refine):
            return
        if seen := np.count_nonzero(np.isin(self.tokens.hashes(), parameters.refiner.fitted)):
            log.warning(f"the refiner was fitted to {seen:,} pairs of {self.gold.name}. Their AER is not a test of it.")

    def report_refined(self, parameters: Parameters) -> None:
        """Log the scores of the refined links. The iterations have shown those without the refiner."""
        scores = self.scores(parameters, parameters.decoding)
        log.info(f"refined links: AER {scores.aer:.4f}  F {scores.f_measure:.4f}")

    def tuned(self, parameters: Parameters) -> Parameters:
        """Return the model with the threshold that gives its posterior decoding the lowest AER."""
        decoding = parameters.decoding
        aer, threshold = min((self.scores(parameters, replace(decoding, threshold=t)).aer, t) for t in THRESHOLDS)
        log.info(f"threshold {threshold:g} is best on {self.gold.name}: AER {aer:.4f}")
        return replace(parameters, decoding=replace(decoding, threshold=threshold))
