"""The corpus lines that have gold links: scored after each iteration, and used to tune a threshold."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparkalign.corpus.excerpts import Excerpts
from sparkalign.corpus.stored import Corpus
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.decoder import Decoder
from sparkalign.errors import SparkalignError, log
from sparkalign.links.bootstrap import chance_of_gain
from sparkalign.links.gold import GoldOptions, read_gold
from sparkalign.links.gold_check import check_gold
from sparkalign.links.links import Links
from sparkalign.links.scores import Scores, link_counts, score, scores_of
from sparkalign.model.parameters import Parameters
from sparkalign.model.settings import Decoding

THRESHOLDS = [0.01, 0.02, 0.03, *(np.arange(1, 20) / 20).tolist()]
CHANCE_OF_THE_BEST = 0.025  # at most, for a gain to count. It is low since the best of many thresholds is lucky
_LEAST_SURE = 0.2  # links for each word of the shorter side. The Hansards' gold, which has few, has 0.6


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
        if seen := np.count_nonzero(np.isin(self.tokens.hashes(), Decoder(parameters, decoding).refiner.fitted)):
            log.warning(f"the refiner was fitted to {seen:,} pairs of {self.gold.name}. Their AER is not a test of it.")

    def report_refined(self, parameters: Parameters) -> None:
        """Log the scores of the refined links. The iterations have shown those without the refiner."""
        scores = self.scores(parameters, parameters.decoding)
        log.info(f"refined links: AER {scores.aer:.4f}  F {scores.f_measure:.4f}")

    @property
    def labelled(self) -> np.ndarray:
        """The usable rows that have gold links. A blank line is more often unlabelled than truly without links."""
        return self.tokens.usable[self.gold.possible.counts[self.tokens.usable] > 0]

    def measures_recall(self) -> bool:
        """Return whether enough links are sure, and warn if not. Otherwise AER would be best with hardly any links."""
        sure = int(self.gold.sure.counts[self.labelled].sum())
        words = np.minimum(*(side.lengths[self.labelled] for side in self.tokens.pairs)).sum()
        if sure > _LEAST_SURE * words:
            return True
        log.warning(
            f"{self.gold.name} has {f'only {sure:,}' if sure else 'no'} sure links, so its AER does not show missing "
            "links. Nothing is tuned or fitted to it. Write a sure link as 3-4."
        )
        return False

    def counts_by_threshold(self, parameters: Parameters) -> dict[float, np.ndarray]:
        """Return the labelled rows' `link_counts` at the model's own threshold and at each of THRESHOLDS."""
        decoding, rows = parameters.decoding, self.labelled
        return {
            threshold: link_counts(self.links(parameters, replace(decoding, threshold=threshold)), self.gold)[rows]
            for threshold in {*THRESHOLDS, decoding.threshold}
        }

    def tuned(self, parameters: Parameters) -> Parameters:
        """Return the model with the threshold that has the lowest AER, unless that could well be chance."""
        decoding, counts = parameters.decoding, self.counts_by_threshold(parameters)
        best = best_threshold(counts, decoding.threshold)
        before, after = counts[decoding.threshold], counts[best]
        log.info(f"threshold {best:g} is best on {self.gold.name}: AER {scores_of(after).aer:.4f}")
        if best != decoding.threshold and chance_of_gain(before, after) > CHANCE_OF_THE_BEST:
            log.warning(
                f"the threshold stays at {decoding.threshold:g}, with AER {scores_of(before).aer:.4f}. "
                f"On {len(before):,} pairs, the gain could be chance. Give --gold more links, or set --threshold."
            )
            return parameters
        return replace(parameters, decoding=replace(decoding, threshold=best))


def best_threshold(counts: Mapping[float, np.ndarray], default: float) -> float:
    """Return the threshold whose `link_counts` have the lowest AER; among equals, the nearest to the default."""
    return min(counts, key=lambda threshold: (scores_of(counts[threshold]).aer, abs(threshold - default), threshold))
