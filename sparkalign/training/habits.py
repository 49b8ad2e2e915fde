"""The job that finds each word's habits, from a sample of the corpus under the trained model."""

from dataclasses import replace

import numpy as np

from sparkalign.parameters import Parameters
from sparkalign.refiner.habits import (
    HABITS,
    MOST_WORDS,
    Context,
    HabitCounts,
    Habits,
    add_habits,
    bigram_keys,
    summed_habits,
)
from sparkalign.refiner.refiner import Network, Refiner
from sparkalign.refiner.traits import PUNCTUATION, RARITY, traits_of
from sparkalign.training.encoded_corpus import EncodedCorpus
from sparkalign.training.shares import Task
from sparkalign.training.workload import Workload

_SAMPLE = 20_000


def new_refiner(workload: Workload, parameters: Parameters, network: Network, init: Parameters | None) -> Refiner:
    if not (earlier := init and init.refiner):
        return Refiner(network, _found_habits(workload, parameters, None))
    habits = _found_habits(workload, parameters, earlier.habits)
    return replace(earlier, habits=habits) if network is earlier.network else Refiner(network, habits)


def _found_habits(workload: Workload, parameters: Parameters, earlier: tuple[Habits, ...] | None) -> tuple[Habits, ...]:
    tasks = workload.tasks_on(workload.ranks(_SAMPLE))
    found = list(workload.engine.map(_count, (workload.encoded, parameters), tasks, (40 << 20) // len(tasks)))
    return tuple(
        summed_habits([own[side] for own in found], min(len(language.vocabulary), MOST_WORDS), before)
        for side, (language, before) in enumerate(
            zip(parameters.lexicon.languages, earlier or [Habits.unknown()] * 2, strict=True)
        )
    )


def _count(job: tuple[EncodedCorpus, Parameters], task: Task) -> list[HabitCounts]:
    corpus, parameters = job
    lexicon, model = parameters.lexicon, parameters.model
    parameters.share_bitmaps()
    traits = [
        traits_of(language.vocabulary.words[1:].to_pylist(), words, language, Habits.unknown()).values
        for language, words in zip(lexicon.languages, lexicon.all_words, strict=True)
    ]
    sums = [np.zeros((min(len(own), MOST_WORDS), HABITS), np.int64) for own in traits]
    bigrams = [[np.empty(0, np.int64)] for _ in sums]
    for pairs in corpus.batches(task, parameters):
        for group in pairs.groups():
            views = zip(parameters.training_views(group), parameters.positional, strict=True)
            forward, reverse = (model.expect(view, positional, None)[0] for view, positional in views)
            left, right = (
                Context(ids, own[ids, RARITY], own[ids, PUNCTUATION])
                for ids, own in zip((group.left, group.right), traits, strict=True)
            )
            add_habits(sums[0], left, right, reverse, forward)
            add_habits(sums[1], right, left, forward, reverse)
            for keys, side, own in zip(bigrams, (left, right), sums, strict=True):
                keys.append(bigram_keys(side.ids, len(own)))
    seen = [np.flatnonzero(own[:, 0]) for own in sums]
    return [
        HabitCounts(words, own[words], np.concatenate(keys))
        for words, own, keys in zip(seen, sums, bigrams, strict=True)
    ]
