"""One EM iteration: executors sum expected counts, the driver normalizes them."""

import functools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

from sparkalign.corpus.pairs import BatchRun, Pairs
from sparkalign.engine.interface import Blocks
from sparkalign.kernels.lanes import WIDTH
from sparkalign.model.alignment.fused import Jumps
from sparkalign.model.alignment.grid_math import agree
from sparkalign.model.alignment.model import View
from sparkalign.model.lexicon.table import LevelPrior
from sparkalign.model.parameters import Parameters
from sparkalign.training.counting import Counting, counting_for
from sparkalign.training.counting.by_key import KeyCounter
from sparkalign.training.counting.interface import Counter
from sparkalign.training.encoded_corpus import EncodedCorpus
from sparkalign.training.fused_e_step import count_run
from sparkalign.training.partitions import Task
from sparkalign.training.plan import Step
from sparkalign.training.summary import Outcome, Summarizer, count_shapes, receive_summary
from sparkalign.training.workload import Workload

# A word adds at most 2 to a word pair's count (to the sum of squares), and a task's counts must stay under 2^31.
WORDS_BETWEEN_SENDS = 1 << 29

_Work: TypeAlias = tuple[int, Callable[[], None]]  # how many words, and what counts them


@dataclass(frozen=True)
class _Expectation:
    corpus: EncodedCorpus
    parameters: Parameters
    agreement: bool
    counting: Counting
    count_shapes: list[tuple[int, ...]]

    def run(self, task: Task) -> Blocks:
        summarizer, counter = Summarizer(self.count_shapes), self.counting.counter(self.corpus, task, self.parameters)
        jumps, counted = self.parameters.model.jumps(self.parameters.positional, summarizer.position_counts), 0
        if jumps and isinstance(counter, KeyCounter):
            work = self._runs(counter, summarizer, jumps)
        else:
            work = self._groups(counter, summarizer)
        for words, count in work:
            yield from summarizer.make_room_for(words)
            count()
            counted += words
            if counted > WORDS_BETWEEN_SENDS:
                yield from counter.sent()
                counted = 0
        yield from summarizer.blocks(task.pairs)
        yield from counter.sent()

    def _groups(self, counter: Counter, summarizer: Summarizer) -> Iterator[_Work]:
        parameters, model = self.parameters, self.parameters.model

        def count(views: tuple[View, View]) -> None:
            directions = list(zip(views, parameters.positional, summarizer.position_counts, strict=True))
            (forward, forward_objective), (reverse, reverse_objective) = (model.expect(*d) for d in directions)
            summarizer.add_objective(0, forward_objective)
            summarizer.add_objective(1, reverse_objective)
            if self.agreement:
                agree(forward, reverse, parameters.settings.null_remainder)
            for (view, positional, counts), posteriors in zip(directions, (forward, reverse), strict=True):
                model.count(view, posteriors, positional, counts)
            counter.add(forward, reverse)

        for group, views in counter.padded_batches():
            yield WIDTH * (len(group.left) + len(group.right)), functools.partial(count, views)

    def _runs(self, counter: KeyCounter, summarizer: Summarizer, jumps: Jumps) -> Iterator[_Work]:
        parameters, settings = self.parameters, self.parameters.settings
        parameters.share_bitmaps()
        lookup = parameters.lexicon.lookup(parameters.lexicon.all_words)

        def count(pairs: Pairs, run: BatchRun) -> None:
            with run.room():
                entries, objectives = count_run(
                    pairs, run.rows, lookup, jumps, self.agreement, settings.null_remainder, float(settings.prune)
                )
            counter.counts.add(entries)
            for direction, own in enumerate(objectives):
                summarizer.add_objective(direction, own)

        for pairs in counter.batches():
            yield from ((run.words, functools.partial(count, pairs, run)) for run in pairs.runs())


def iterate(workload: Workload, parameters: Parameters, step: Step, prior: tuple[LevelPrior, ...]) -> Outcome:
    started, tasks = time.perf_counter(), workload.tasks_for(step, parameters.settings)
    counting, shapes = counting_for(step)(parameters, step, tasks), count_shapes(parameters, workload.corpus.longest)
    job, receiver = _Expectation(workload.encoded, parameters, step.agreement, counting, shapes), counting.receiver()
    blocks = workload.engine.reduce(_Expectation.run, job, tasks, counting.traffic)
    summary, position_counts = receive_summary(blocks, shapes, pairs=receiver)
    job_seconds = time.perf_counter() - started

    positional = tuple(
        positional | parameters.model.maximize(positional, counts, step.iteration)
        for positional, counts in zip(parameters.positional, position_counts, strict=True)
    )
    found = replace(counting.pair_counts(receiver, parameters), prior=prior)
    lexicon = parameters.model.estimate_lexicon(parameters.lexicon, found)
    return Outcome(replace(parameters, lexicon=lexicon, positional=positional), summary, job_seconds)
