"""The job that finds each word's habits, from a sample of the corpus under the trained model."""

from dataclasses import replace

import numpy as np

from sparkalign.corpus.pairs import Sentences
from sparkalign.model.lexicon.lexicon import Lexicon
from sparkalign.model.parameters import Parameters
from sparkalign.model.refiner.refiner import Network, Refiner
from sparkalign.model.refiner.word_features import PUNCTUATION, RARITY, word_features_of
from sparkalign.model.refiner.word_statistics import (
    MOST_WORDS,
    WORD_STATISTICS,
    Context,
    WordStatistics,
    WordStatisticSums,
    add_word_statistics,
    bigram_keys,
    summed_word_statistics,
)
from sparkalign.training.encoded_corpus import EncodedCorpus
from sparkalign.training.partitions import Task
from sparkalign.training.workload import Workload

_SAMPLE = 20_000


def new_refiner(workload: Workload, parameters: Parameters, network: Network, init: Parameters | None) -> Refiner:
    if not (earlier := init and init.refiner):
        return Refiner(network, _found_habits(workload, parameters, None))
    word_statistics = _found_habits(workload, parameters, earlier.word_statistics)
    return (
        replace(earlier, word_statistics=word_statistics)
        if network is earlier.network
        else Refiner(network, word_statistics)
    )


def _found_habits(
    workload: Workload, parameters: Parameters, earlier: tuple[WordStatistics, ...] | None
) -> tuple[WordStatistics, ...]:
    tasks = workload.tasks_on(workload.ranks(_SAMPLE))
    found = list(workload.engine.map(_count, (workload.encoded, parameters), tasks, (40 << 20) // len(tasks)))
    return tuple(
        summed_word_statistics([own[side] for own in found], min(len(language.vocabulary), MOST_WORDS), before)
        for side, (language, before) in enumerate(
            zip(parameters.lexicon.languages, earlier or [WordStatistics.unknown()] * 2, strict=True)
        )
    )


def _count(job: tuple[EncodedCorpus, Parameters], task: Task) -> list[WordStatisticSums]:
    corpus, parameters = job
    lexicon, model = parameters.lexicon, parameters.model
    parameters.share_bitmaps()
    sums = [np.zeros((min(len(own.vocabulary), MOST_WORDS), WORD_STATISTICS), np.int64) for own in lexicon.languages]
    bigrams = [[np.empty(0, np.int64)] for _ in sums]
    for pairs in corpus.batches(task, parameters):
        word_features = [_traits(lexicon, side, sentences) for side, sentences in enumerate(pairs)]
        for group in pairs.padded_batches():
            views = zip(parameters.training_views(group), parameters.positional, strict=True)
            forward, reverse = (model.expect(view, positional, None)[0] for view, positional in views)
            left, right = (
                Context(ids, own[0].take(ids), own[1].take(ids))
                for ids, own in zip((group.left, group.right), word_features, strict=True)
            )
            add_word_statistics(sums[0], left, right, reverse, forward)
            add_word_statistics(sums[1], right, left, forward, reverse)
            for keys, side, own in zip(bigrams, (left, right), sums, strict=True):
                keys.append(bigram_keys(side.ids, len(own)))
    seen = [np.flatnonzero(own[:, 0]) for own in sums]
    return [
        WordStatisticSums(words, own[words], np.concatenate(keys))
        for words, own, keys in zip(seen, sums, bigrams, strict=True)
    ]


def _traits(lexicon: Lexicon, side: int, sentences: Sentences) -> np.ndarray:
    """float32 [2, vocabulary]: rarity and punctuation, of NULL and of these sentences' words alone."""
    language = lexicon.languages[side]
    ids, found = (
        np.flatnonzero(np.bincount(sentences.compacted().words)),
        np.zeros((2, len(language.vocabulary)), np.float32),
    )
    forms = language.vocabulary.words.take(ids).to_pylist()
    values = word_features_of(
        forms, language.these_words(forms, lexicon.rest(side)), language, WordStatistics.unknown()
    ).values
    found[:, np.append(0, ids)] = values[:, [RARITY, PUNCTUATION]].T
    return found
