"""One EM iteration: executors sum expected counts, the driver normalizes them."""

import time
from dataclasses import dataclass, replace

from sparkalign.engine.base import Blocks
from sparkalign.kernels.lanes import WIDTH
from sparkalign.lexicon.table import HeldCounts
from sparkalign.models.grid_math import agree
from sparkalign.parameters import Parameters
from sparkalign.training.counting import Counting, counting_for
from sparkalign.training.encoded_corpus import EncodedCorpus
from sparkalign.training.plan import Step
from sparkalign.training.shares import Task
from sparkalign.training.summary import Outcome, Summarizer, count_shapes, receive_summary
from sparkalign.training.workload import Workload

# A word adds at most 2 to a word pair's count (to the sum of squares), and a task's counts must stay under 2^31.
WORDS_BETWEEN_SENDS = 1 << 29


@dataclass(frozen=True)
class _Expectation:
    corpus: EncodedCorpus
    parameters: Parameters
    agreement: bool
    counting: Counting
    count_shapes: list[tuple[int, ...]]

    def run(self, task: Task) -> Blocks:
        parameters, model, words = self.parameters, self.parameters.model, 0
        summarizer, counter = Summarizer(self.count_shapes), self.counting.counter(self.corpus, task, parameters)
        for group, views in counter.groups():
            yield from summarizer.make_room_for(group)
            directions = list(zip(views, parameters.positional, summarizer.position_counts, strict=True))
            (forward, forward_objective), (reverse, reverse_objective) = (model.expect(*d) for d in directions)
            summarizer.add_objective(0, forward_objective)
            summarizer.add_objective(1, reverse_objective)
            if self.agreement:
                agree(forward, reverse, parameters.settings.null_remainder)
            for (view, positional, counts), posteriors in zip(directions, (forward, reverse), strict=True):
                model.count(view, posteriors, positional, counts)
            counter.add(forward, reverse)
            words += WIDTH * (len(group.left) + len(group.right))
            if words > WORDS_BETWEEN_SENDS:
                yield from counter.sent()
                words = 0
        yield from summarizer.blocks(task.pairs)
        yield from counter.sent()


def iterate(workload: Workload, parameters: Parameters, step: Step, held: tuple[HeldCounts, ...]) -> Outcome:
    started, settings = time.perf_counter(), parameters.settings
    tasks = workload.tasks_on(workload.ranks(settings.sample)) if step.sampled else workload.tasks()
    counting, shapes = (
        counting_for(settings)(parameters, step, tasks),
        count_shapes(parameters, workload.corpus.longest),
    )
    job, receiver = _Expectation(workload.encoded, parameters, step.agreement, counting, shapes), counting.receiver()
    blocks = workload.engine.reduce(_Expectation.run, job, tasks, counting.traffic)
    summary, position_counts = receive_summary(blocks, shapes, pairs=receiver)
    job_seconds = time.perf_counter() - started

    positional = tuple(
        positional | parameters.model.maximize(positional, counts, step.iteration)
        for positional, counts in zip(parameters.positional, position_counts, strict=True)
    )
    found = replace(counting.pair_counts(receiver, parameters), held=held)
    lexicon = parameters.model.estimate_lexicon(parameters.lexicon, found)
    return Outcome(replace(parameters, lexicon=lexicon, positional=positional), summary, job_seconds)
