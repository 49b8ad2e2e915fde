"""Counting for a pruned table, which holds only the word pairs that earn counts, and other ones at each iteration."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch, Pairs
from sparkalign.engine.interface import Blocks, Traffic
from sparkalign.model.alignment.model import View
from sparkalign.model.lexicon.counting import KeyCounts
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.model.lexicon.table import PairCounts
from sparkalign.model.parameters import Parameters
from sparkalign.training.counting.interface import Counter, Counting, Need, counted_pairs
from sparkalign.training.encoded_corpus import EncodedCorpus
from sparkalign.training.packed_counts import KeyLayout, KeyTotals
from sparkalign.training.partitions import Task
from sparkalign.training.plan import Plan, Step
from sparkalign.training.warm_start import PriorCounts
from sparkalign.training.workload import Workload

_PAIR_BYTES = 15  # a packed key and three counts


class KeyCounter(Counter):
    def __init__(
        self, corpus: EncodedCorpus, task: Task, parameters: Parameters, layout: KeyLayout, expected: int
    ) -> None:
        self._corpus, self._task, self._parameters, self._layout = corpus, task, parameters, layout
        self.counts = KeyCounts(expected)

    def batches(self) -> Iterator[Pairs]:
        return self._corpus.batches(self._task, self._parameters)

    def padded_batches(self) -> Iterator[tuple[PaddedBatch, tuple[View, View]]]:
        self._parameters.share_bitmaps()
        for pairs in self.batches():
            for group in pairs.padded_batches():
                self._group = group
                yield group, self._parameters.training_views(group)

    def add(self, forward: np.ndarray, reverse: np.ndarray) -> None:
        self.counts.add_batch(self._group, forward, reverse, self._parameters.settings.prune)

    def sent(self) -> Blocks:
        counts, self.counts = self.counts, KeyCounts()
        return self._layout.blocks(*counts.sorted())


class ByKey(Counting):
    def __init__(self, parameters: Parameters, step: Step, tasks: Sequence[Task]) -> None:
        lexicon, cells = parameters.lexicon, [task.cells for task in tasks]
        self._linked_only = linked_only = (
            step.agreement and parameters.settings.prune > 0 and len(lexicon.tables[0].index) > 0
        )
        pairs, sent = counted_pairs(sum(cells), linked_only), sum(counted_pairs(own, linked_only) for own in cells)
        self.traffic = Traffic(_PAIR_BYTES * sent, _PAIR_BYTES * pairs)
        self._layout = KeyLayout.of(lexicon.languages[0].vocabulary.counts, pairs, self.traffic)

    @classmethod
    def need(cls, workload: Workload, plan: Plan) -> Need:
        corpus, settings = workload.corpus, plan.settings
        sampled = corpus.cells * len(workload.ranks(settings.sample)) // corpus.pairs

        def most_pairs(tasks: int) -> int:
            return max(
                counted_pairs(
                    (sampled if step.sampled else corpus.cells) // tasks,
                    step.agreement and number > 0 and settings.prune > 0,
                )
                for number, step in enumerate(plan.steps)
                if step.pruned
            )

        remedy = (
            "lower --sample or raise --prune"
            if plan.steps[0].sampled
            else "start on a sample (a --schedule of two stages, --sample, --agreement), use the default recipe"
        )
        return Need(
            most_pairs(1), 150 * most_pairs(1), 20 * most_pairs(1), 130 * most_pairs(workload.task_count()), remedy
        )

    @classmethod
    def prepared(cls, workload: Workload, plan: Plan, parameters: Parameters, prior: PriorCounts | None) -> Parameters:
        if not prior:
            return parameters
        # The new text's words are left to the back-off, or without smoothing no new pair could get past the beam.
        lexicon, (words, *prefixes) = parameters.lexicon, prior.counts
        if not parameters.settings.smoothing:
            words = words._replace(unlisted=tuple(map(np.add, words.unlisted, prior.new_words)))
        nothing = PairIndex.from_keys(np.empty(0, np.int64), len(prior.new_words[0])), np.empty((0, 3), np.float32)
        found = PairCounts(*nothing, prunable=True, prior=(words, *prefixes))
        return replace(parameters, lexicon=lexicon.estimate(found, parameters.settings))

    @classmethod
    def constants(cls, parameters: Parameters) -> list[Any]:
        return list(parameters.lexicon.languages)

    def counter(self, corpus: EncodedCorpus, task: Task, parameters: Parameters) -> Counter:
        expected = counted_pairs(task.cells, self._linked_only) * 4 // 5  # it errs on the high side
        return KeyCounter(corpus, task, parameters, self._layout, expected)

    def receiver(self) -> KeyTotals:
        return KeyTotals(columns=3)

    def pair_counts(self, receiver: KeyTotals, parameters: Parameters) -> PairCounts:
        keys, counts = receiver.joined()
        return PairCounts(
            PairIndex.from_keys(keys, len(parameters.lexicon.languages[0].vocabulary)), counts, prunable=True
        )
