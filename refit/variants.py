"""Train many models on each source. Gold is scarce, so the variety must come from the models that are refined."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

import sparkalign
from sparkalign.api import ModelName
from sparkalign.corpus.opening import open_or_prepare
from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.decoder import Decoder, text_of
from sparkalign.decoding.encoder.encoder import Cosines, TextPair
from sparkalign.decoding.encoder.evidence import joined_evidence
from sparkalign.engine.run import Run, Running
from sparkalign.links.gold import Gold
from sparkalign.links.links import Links
from sparkalign.model.lexicon.grids import Grids
from sparkalign.model.parameters import Parameters
from sparkalign.model.refiner.fitting import TrainingExample, training_example
from sparkalign.model.refiner.graph import ModelGrids
from sparkalign.model.refiner.refiner import EncoderGrids, Network
from sparkalign.readers.reading import Reading

AllCosines: TypeAlias = Mapping[TextPair, Cosines | None]

_POSSIBLE_WEIGHT = 0.3  # in the loss, of a link that is only possible
_MOST_GOLD = 1400  # pairs of one variant


class Variant(NamedTuple):
    """One way to make a corpus from a source and train a model on it."""

    pairs: int  # in its corpus, at most
    share: float  # of its source's training examples
    mirrored: bool = False  # both sentences run backwards, as in a language with its function words on the other side
    model: ModelName | None = None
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


class TrainedVariant(NamedTuple):
    """A variant's trained model, with the sentences and gold links that the network learns from."""

    variant: Variant
    parameters: Parameters
    tokens: Tokens  # of the gold's sentences
    gold: Gold

    def training_examples(self, network: Network, cosines: AllCosines | None = None) -> list[TrainingExample]:
        """Return a training example for each batch of the gold's sentences.

        In half of them the sides are swapped, so that the network cannot count on English being on the left. An
        encoder's `cosines` are those of the sentences as they were written, not mirrored.
        """
        decoder, gold = Decoder(self.parameters, self.parameters.decoding.refined()), self.gold
        inverted, examples = gold._replace(sure=gold.sure.inverted(), possible=gold.possible.inverted()), []
        pairs, features = decoder.numbered(self.tokens)
        first_number = self.parameters.lexicon.languages[0].vocabulary.tokens  # odd for about half of the variants
        for number, batch in enumerate(pairs.padded_batches(), start=first_number):
            model_grids, encoder_grids = decoder.evidence(views := decoder.views(batch, features)), None
            if cosines:
                found = [_cosines_of(pair, cosines, self.variant.mirrored) for pair in text_of(batch, features.tokens)]
                model_grids, encoder_grids, _ = joined_evidence(self.parameters, views, model_grids, found)
            word_features, batch_gold, sentences = features.word_features, gold, self.tokens.usable[batch.rows]
            if number % 2:
                sides = batch.right, batch.left, batch.right_lengths, batch.left_lengths
                batch = PaddedBatch(batch.rows, *sides, batch.lanes)
                model_grids = ModelGrids(*map(_swapped, model_grids))
                encoder_grids = encoder_grids and EncoderGrids(*map(_swapped, encoder_grids))
                word_features, batch_gold = word_features[::-1], inverted
            graph, candidates = network.graph(batch, word_features, model_grids, encoder_grids)
            examples.append(training_example(graph, candidates, batch_gold, sentences, _POSSIBLE_WEIGHT))
        return examples


def _swapped(grids: Grids) -> Grids:
    return Grids(grids.reverse, grids.forward)


def _cosines_of(pair: TextPair, cosines: AllCosines, is_mirrored: bool) -> Cosines | None:
    if not is_mirrored:
        return cosines[pair]
    found = cosines[tuple(side[::-1] for side in pair)]
    return found and Cosines(found.values[:, ::-1, ::-1], found.left_counts[::-1], found.right_counts[::-1])


def trained_on(text: Sequence[str], gold: Gold, variant: Variant, work: Path) -> TrainedVariant:
    """Make a variant's corpus in the folder `work`, and train its model.

    `text` begins with the gold's sentences. Which others join them is drawn at random.
    """
    # The shipped weights were drawn with this spelling of the seed.
    rng, labelled = random.Random(str(variant).replace("word_statistics", "habits")), len(gold.lines)
    count = min(labelled, variant.pairs, _MOST_GOLD, len(text) // 2 if variant.unseen else labelled)
    first = rng.randrange(labelled - count + 1)
    gold_text, others = list(text[first : first + count]), [*text[:first], *text[first + count :]]
    start = rng.randrange(max(len(others) - variant.pairs, 1))
    corpus = [*([] if variant.unseen else gold_text), *others[start : start + variant.pairs]][: variant.pairs]
    gold = gold.between(first, first + count)
    if variant.mirrored:
        corpus, gold_text = (list(map(_mirrored, lines)) for lines in (corpus, gold_text))
    for name, lines in (("corpus", corpus), ("gold-text", gold_text)):
        (work / name).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    parameters = sparkalign.train(work / "corpus", variant.model, engine="inline")._parameters
    with Run(Running(engine="inline")) as run:
        tokens = Tokens.of(open_or_prepare(run, Reading(input=(str(work / "gold-text"),))).rows(np.arange(count) + 1))
    if variant.mirrored:
        gold = gold._replace(sure=_backwards(gold.sure, tokens), possible=_backwards(gold.possible, tokens))
    if not variant.word_statistics:
        parameters = replace(parameters, refiner=None)
    return TrainedVariant(variant, parameters, tokens, gold)


def _mirrored(line: str) -> str:
    return " ||| ".join(" ".join(side.split(" ")[::-1]) for side in line.split(" ||| "))


def _backwards(links: Links, tokens: Tokens) -> Links:
    l, m = (side.lengths[links.rows] for side in tokens.pairs)
    return Links.of(links.pairs, links.rows, np.maximum(l - 1 - links.left, 0), np.maximum(m - 1 - links.right, 0))
