"""The job that gathers the refiner's word statistics, from a sample of the corpus under the trained model.

The sample is far smaller than a full table, so it comes to the driver, and the table stays there.
"""

import functools
from dataclasses import replace

import numpy as np

from sparkalign.corpus.pairs import Pairs, Sentences
from sparkalign.model.lexicon.lexicon import Lexicon
from sparkalign.model.parameters import Parameters
from sparkalign.model.refiner.refiner import Network, Refiner
from sparkalign.model.refiner.word_features import PUNCTUATION, RARITY, word_features_of
from sparkalign.model.refiner.word_statistics import (
    MOST_WORDS,
    WORD_STATISTICS,
    WordContext,
    WordStatistics,
    WordStatisticSums,
    add_word_statistics,
    bigram_keys,
    summed_word_statistics,
)
from sparkalign.runtime.threads import in_threads
from sparkalign.training.encoded_corpus import EncodedCorpus, Task
from sparkalign.training.workload import Workload

_SAMPLE = 20_000


def new_refiner(workload: Workload, parameters: Parameters, network: Network, init: Parameters | None) -> Refiner:
    """Return a refiner with this network and the corpus's word statistics, added to any of the --init model's."""
    old = init.refiner if init else None
    old_statistics = old.word_statistics if old else (WordStatistics.unknown(),) * 2
    tasks = workload.tasks_on(workload.sample(_SAMPLE, parameters))
    job, threads = (workload.encoded, parameters.without_probabilities()), workload.engine.driver_threads
    sample = Pairs.concatenate([pairs for each in workload.engine.map(_read, job, tasks) for pairs in each])
    parameters.lexicon.lookup(parameters.lexicon.all_words)  # builds the bitmaps, or each thread would
    shares = [sample.take(np.arange(first, sample.size, threads)) for first in range(min(threads, sample.size))]
    by_task = list(in_threads(functools.partial(_count, parameters), shares, threads))
    statistics = tuple(
        summed_word_statistics([sums[side] for sums in by_task], min(len(language.vocabulary), MOST_WORDS), before)
        for side, (language, before) in enumerate(zip(parameters.lexicon.languages, old_statistics, strict=True))
    )
    if old and network is old.network:
        return replace(old, word_statistics=statistics)
    return Refiner(network, statistics, encoder_fit=old.encoder_fit if old else None)


def _read(job: tuple[EncodedCorpus, Parameters], task: Task) -> list[Pairs]:
    corpus, parameters = job
    return [pairs.compacted() for pairs in corpus.read(task, parameters)]


def _count(parameters: Parameters, pairs: Pairs) -> list[WordStatisticSums]:
    """Return each side's sums for the words of these sentence pairs."""
    lexicon, model = parameters.lexicon, parameters.model
    sums = [np.zeros((min(len(side.vocabulary), MOST_WORDS), WORD_STATISTICS), np.int64) for side in lexicon.languages]
    bigrams = [[np.empty(0, np.int64)] for _ in sums]
    word_features = [_word_features(lexicon, side, sentences) for side, sentences in enumerate(pairs)]
    for batch in pairs.padded_batches():
        views = zip(parameters.training_views(batch), parameters.positional, strict=True)
        forward, reverse = (model.expect(view, positional, None)[0] for view, positional in views)
        left, right = (
            WordContext(ids, features[0].take(ids), features[1].take(ids))
            for ids, features in zip((batch.left, batch.right), word_features, strict=True)
        )
        add_word_statistics(sums[0], left, right, reverse, forward)
        add_word_statistics(sums[1], right, left, forward, reverse)
        for keys, side, side_sums in zip(bigrams, (left, right), sums, strict=True):
            keys.append(bigram_keys(side.ids, len(side_sums)))
    seen = [np.flatnonzero(side_sums[:, 0]) for side_sums in sums]
    return [
        WordStatisticSums(words, side_sums[words], np.concatenate(keys))
        for words, side_sums, keys in zip(seen, sums, bigrams, strict=True)
    ]


def _word_features(lexicon: Lexicon, side: int, sentences: Sentences) -> np.ndarray:
    """Return rarity and punctuation as float32 [2, vocabulary], filled in only for NULL and these sentences' words."""
    language = lexicon.languages[side]
    ids = np.flatnonzero(np.bincount(sentences.compacted().words))
    features = np.zeros((2, len(language.vocabulary)), np.float32)
    forms = language.vocabulary.words.take(ids).to_pylist()
    values = word_features_of(
        forms, language.features_of_forms(forms, lexicon.rest(side)), language, WordStatistics.unknown()
    ).values
    features[:, np.append(0, ids)] = values[:, [RARITY, PUNCTUATION]].T
    return features
