"""Each source as many corpora. Gold is scarce, so the variety must come from the models that are refined."""

import random
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sparkalign
from sparkalign.corpus.opening import open_or_prepare
from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.decoder import Decoder
from sparkalign.engine.run import Run, Running
from sparkalign.links.gold import Gold
from sparkalign.links.links import Links
from sparkalign.model.lexicon.grids import Grids
from sparkalign.model.parameters import Parameters
from sparkalign.model.refiner.fitting import TrainingExample, training_example
from sparkalign.model.refiner.graph import ModelGrids
from sparkalign.model.refiner.refiner import Network
from sparkalign.readers.reading import Reading

_POSSIBLE_WEIGHT = 0.3  # in the loss, of a link that is only possible
_MOST_GOLD = 1400  # pairs of one variant


class Variant(NamedTuple):
    pairs: int  # in its corpus, at most
    share: float  # of its source's lessons
    mirrored: bool = False  # both sentences run backwards, as in a language with its function words on the other side
    model: str | None = None
    unseen: bool = False  # the pairs with gold are not in the corpus
    word_statistics: bool = True


VARIANTS = [
    Variant(250_000, 3),
    Variant(30_000, 1.5, unseen=True),
    Variant(10_000, 3),
    Variant(10_000, 1, mirrored=True),
    Variant(4_000, 2),
    Variant(2_000, 1, mirrored=True),
    Variant(1_500, 2),
    Variant(1_200, 2),
    Variant(1_000, 1, mirrored=True),
    Variant(700, 1),
    Variant(300, 0.7),
    Variant(100, 0.3),
    Variant(8_000, 0.4, model="i2cr4"),
    Variant(8_000, 0.3, model="hmm"),
    Variant(3_000, 0.2, model="fast-align"),
    Variant(6_000, 0.4, word_statistics=False),
]


class Trained(NamedTuple):
    variant: Variant
    parameters: Parameters
    tokens: Tokens  # of the gold's sentences
    gold: Gold

    def lessons(self, network: Network) -> list[TrainingExample]:
        """In half of them the sides are swapped, so that the network cannot count on English being on the left."""
        decoder, gold = Decoder(self.parameters, self.parameters.decoding.refined()), self.gold
        inverted, lessons = gold._replace(sure=gold.sure.inverted(), possible=gold.possible.inverted()), []
        pairs, features = decoder.numbered(self.tokens)
        for number, group in enumerate(
            pairs.padded_batches(), start=self.parameters.lexicon.languages[0].vocabulary.tokens
        ):
            evidence, sentences = decoder.evidence(decoder.views(group, features)), self.tokens.usable[group.rows]
            if number % 2:
                group = PaddedBatch(group.rows, group.right, group.left, group.right_lengths, group.left_lengths)
                evidence = ModelGrids(*(Grids(grids.reverse, grids.forward) for grids in evidence))
            graph, candidates = network.graph(group, features.word_features[:: -1 if number % 2 else 1], evidence)
            lessons.append(
                training_example(graph, candidates, inverted if number % 2 else gold, sentences, _POSSIBLE_WEIGHT)
            )
        return lessons


def trained_on(text: Sequence[str], gold: Gold, variant: Variant, work: Path) -> Trained:
    """`text` begins with the gold's sentences. Which others join them is drawn at random."""
    chance, labelled = random.Random(str(variant)), len(gold.lines)
    count = min(labelled, variant.pairs, _MOST_GOLD, len(text) // 2 if variant.unseen else labelled)
    first = chance.randrange(labelled - count + 1)
    own, others = list(text[first : first + count]), [*text[:first], *text[first + count :]]
    start = chance.randrange(max(len(others) - variant.pairs, 1))
    corpus = [*([] if variant.unseen else own), *others[start : start + variant.pairs]][: variant.pairs]
    gold = gold.between(first, first + count)
    if variant.mirrored:
        corpus, own = (list(map(_mirrored, lines)) for lines in (corpus, own))
    for name, lines in (("corpus", corpus), ("own", own)):
        (work / name).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    parameters = sparkalign.train(work / "corpus", variant.model, engine="inline")._parameters
    with Run(Running(engine="inline")) as run:
        tokens = Tokens.of(open_or_prepare(run, Reading(input=(str(work / "own"),))).rows(np.arange(count) + 1))
    if variant.mirrored:
        gold = gold._replace(sure=_backwards(gold.sure, tokens), possible=_backwards(gold.possible, tokens))
    return Trained(variant, parameters if variant.word_statistics else replace(parameters, refiner=None), tokens, gold)


def _mirrored(line: str) -> str:
    return " ||| ".join(" ".join(side.split(" ")[::-1]) for side in line.split(" ||| "))


def _backwards(links: Links, tokens: Tokens) -> Links:
    l, m = (side.lengths[links.rows] for side in tokens.pairs)
    return Links.of(links.pairs, links.rows, np.maximum(l - 1 - links.left, 0), np.maximum(m - 1 - links.right, 0))
