"""Start or resume, then iterate: a job, an update, a line of history, perhaps a checkpoint."""

import contextlib
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from sparkalign.corpus.stored import Corpus
from sparkalign.engine.run import Run
from sparkalign.errors import SparkalignError
from sparkalign.kernels.compiling import seconds_compiling
from sparkalign.model.parameters import Parameters
from sparkalign.training import em, gradient
from sparkalign.training.checkpoints import Checkpoints
from sparkalign.training.convergence import Convergence
from sparkalign.training.counting import counting_for
from sparkalign.training.initialization import empty_parameters, enter_stage, with_all_pairs, with_start
from sparkalign.training.memory import fit_into_memory
from sparkalign.training.plan import Plan, Step, uses_gradient
from sparkalign.training.progress import Progress
from sparkalign.training.summary import Outcome
from sparkalign.training.validation import Validation
from sparkalign.training.warm_start import PriorCounts, WarmStart
from sparkalign.training.word_statistics_job import new_refiner
from sparkalign.training.workload import Workload

MOST_PAIRS = 1_000_000_000  # so that a count of sentences, in fixed point, fits the int64 of one task
_NOTHING_EARLIER = WarmStart()


def train(
    run: Run,
    corpus: Corpus,
    plan: Plan,
    earlier: WarmStart = _NOTHING_EARLIER,
    validation: Validation | None = None,
    checkpoints: Checkpoints | None = None,
) -> Parameters:
    if corpus.pairs > MOST_PAIRS:
        raise SparkalignError(
            f"the corpus has {corpus.pairs:,} sentence pairs, and training takes at most {MOST_PAIRS:,}. "
            "Train on a part of it, and decode all of it with that model."
        )
    workload = Workload(run.engine(), corpus, int(run.running.cache_size * 1e9))
    parameters, prior = _started(run, workload, plan, earlier, checkpoints)
    convergence, done = Convergence(plan, parameters.history, has_prior_counts=bool(prior)), len(parameters.history)
    work = [0] * done + [len(workload.ranks(plan.settings.sample * step.sampled)) for step in convergence.remaining]
    counting = counting_for(convergence.latest_step or plan.steps[0])
    with contextlib.ExitStack() as stack:
        stack.enter_context(workload.engine.keeping(*counting.constants(parameters)))
        progress = stack.enter_context(contextlib.closing(Progress(work, done)))
        while convergence.remaining:
            step = convergence.remaining[0]
            if counting_for(step) is not counting:
                with run.timed("index"):
                    counting, parameters = counting_for(step), with_all_pairs(workload, parameters, prior)
                stack.enter_context(workload.engine.keeping(*counting.constants(parameters)))
            with run.timed(step.model) as timing, workload.engine.watched(progress.advance):
                parameters = _iterate(workload, parameters, step, prior, validation, timing)
            progress.skip(convergence.record(parameters.history[-1]["objective"]))
            if checkpoints and convergence.remaining:
                with run.timed("checkpoint"):
                    checkpoints.offer(parameters)
            progress.finished(parameters.history[-1], timing["compiling"])
            convergence.report()
        if plan.network:
            with run.timed("habits"):
                parameters = replace(parameters, refiner=new_refiner(workload, parameters, plan.network, earlier.init))
    return parameters


def _started(
    run: Run, workload: Workload, plan: Plan, earlier: WarmStart, checkpoints: Checkpoints | None
) -> tuple[Parameters, PriorCounts | None]:
    sources = earlier.sources(workload.corpus)
    resumed = checkpoints.resume(plan.settings, sources, plan.start.record) if checkpoints else None
    with run.timed("workers"), ThreadPoolExecutor(1) as meanwhile:
        first = meanwhile.submit(lambda: resumed or empty_parameters(workload.corpus, plan, earlier))
        executor = workload.engine.start_workers(em.iterate, workload.task_count())
        fit_into_memory(workload, plan, executor, run.running.memory)
    with run.timed("index"):
        prior = earlier.prior(first.result())
        if resumed:
            return replace(resumed, decoding=plan.decoding, unrefined=plan.unrefined), prior
        uniform = counting_for(plan.steps[0]).prepared(workload, plan, first.result(), prior)
        return with_start(workload, plan, uniform), prior


def _iterate(
    workload: Workload,
    parameters: Parameters,
    step: Step,
    prior: PriorCounts | None,
    validation: Validation | None,
    timing: dict[str, Any],
) -> Parameters:
    started, compiled = time.perf_counter(), seconds_compiling()
    if step.iteration == 0:
        parameters = enter_stage(parameters, step, workload.corpus.longest, has_init=bool(prior and prior.init))
    if uses_gradient(step.model):
        outcome = gradient.iterate(workload, parameters, prior)
    else:
        outcome = em.iterate(workload, parameters, step, prior.counts_beside(parameters) if prior else ())
    if prior:
        outcome = outcome._replace(parameters=prior.with_positional(outcome.parameters))
    if not outcome.parameters.is_finite():
        raise SparkalignError(
            f"iteration {len(parameters.history) + 1} of {step.model} gave parameters that are not finite. "
            "Try less extreme settings for this model."
        )
    kernel = outcome.summary.seconds
    driver = time.perf_counter() - started - outcome.job_seconds
    timing.update(pairs=outcome.summary.pairs, kernel=kernel, transfer=outcome.job_seconds - kernel, driver=driver)
    entry = _history_entry(outcome, step, validation)
    on_workers = 0 if workload.engine.is_threaded else outcome.summary.compiling
    timing.update(compiling=seconds_compiling() - compiled + on_workers)
    return replace(outcome.parameters, history=[*parameters.history, entry])


def _history_entry(outcome: Outcome, step: Step, validation: Validation | None) -> dict[str, Any]:
    """The objective is that of the parameters going into the iteration; AER and F are of those coming out."""
    parameters = outcome.parameters
    entry = {
        "model": step.model,
        "pairs": outcome.summary.pairs,
        "word_pairs": len(parameters.lexicon.tables[0].index),
        "objective": outcome.summary.mean_objectives(),
    }
    if validation:
        scores = validation.scores(parameters, parameters.plain_decoding)
        entry |= {"aer": scores.aer, "f_measure": scores.f_measure}
    return entry
