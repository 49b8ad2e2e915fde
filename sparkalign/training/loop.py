"""Start or resume, then iterate: a job, an update, a line of history, perhaps a checkpoint."""

import contextlib
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from sparkalign.corpus.stored import Corpus
from sparkalign.errors import SparkalignError
from sparkalign.parameters import Parameters
from sparkalign.run import Run
from sparkalign.training import em, gradient
from sparkalign.training.checkpoints import Checkpoints
from sparkalign.training.counting import counting_for
from sparkalign.training.initialization import enter_stage, sources_of, starting_languages, starting_parameters
from sparkalign.training.memory import check_memory
from sparkalign.training.plan import Plan, Step, uses_gradient
from sparkalign.training.progress import Progress
from sparkalign.training.summary import Outcome
from sparkalign.training.validation import Validation
from sparkalign.training.workload import Workload

MOST_PAIRS = 1_000_000_000  # so that a count of sentences, in fixed point, fits the int64 of one task


def train(
    run: Run,
    corpus: Corpus,
    plan: Plan,
    init: Parameters | None = None,
    validation: Validation | None = None,
    checkpoints: Checkpoints | None = None,
) -> Parameters:
    if corpus.pairs > MOST_PAIRS:
        raise SparkalignError(
            f"the corpus has {corpus.pairs:,} sentence pairs, and training takes at most {MOST_PAIRS:,}. "
            "Train on a part of it, and decode all of it with that model."
        )
    resumed = checkpoints.resume(plan.settings, sources_of(corpus, init)) if checkpoints else None
    workload = Workload(run.engine_for(corpus), corpus, int(run.running.cache_size * 1e9))
    with run.timed("workers"), ThreadPoolExecutor(1) as meanwhile:
        languages = None if resumed else meanwhile.submit(starting_languages, corpus, plan.settings, init)
        executor = workload.engine.start_workers(em.iterate, workload.task_count())
        check_memory(workload, plan, executor, run.running.memory)
    with run.timed("index"):
        if resumed:
            parameters = replace(resumed, decoding=plan.decoding)
        else:
            assert languages
            parameters = starting_parameters(workload, plan, languages.result(), init)
    del resumed  # or its tables would stay in memory throughout

    steps, done = plan.steps, len(parameters.history)
    work = [len(workload.ranks(plan.settings.sample * step.sampled)) for step in steps]
    constants = counting_for(plan.settings).constants(parameters)
    with workload.engine.keeping(*constants), contextlib.closing(Progress(work, done)) as progress:
        for step in steps[done:]:
            with run.timed(step.model) as timing:
                parameters = _iterate(workload, parameters, step, init, validation, timing)
            if checkpoints and len(parameters.history) < len(steps):
                with run.timed("checkpoint"):
                    checkpoints.offer(parameters)
            progress.finished(parameters.history[-1])
    return parameters


def _iterate(
    workload: Workload,
    parameters: Parameters,
    step: Step,
    init: Parameters | None,
    validation: Validation | None,
    timing: dict[str, Any],
) -> Parameters:
    started = time.perf_counter()
    if step.iteration == 0:
        parameters = enter_stage(parameters, step.model, workload.corpus.longest)
    if uses_gradient(step.model):
        outcome = gradient.iterate(workload, parameters)
    else:
        outcome = em.iterate(workload, parameters, step, init.lexicon.tables[0] if init else None)
    if not outcome.parameters.is_finite():
        raise SparkalignError(
            f"iteration {len(parameters.history) + 1} of {step.model} gave parameters that are not finite. "
            "Try less extreme settings for this model."
        )
    kernel = outcome.summary.seconds
    driver = time.perf_counter() - started - outcome.job_seconds
    timing.update(pairs=outcome.summary.pairs, kernel=kernel, transfer=outcome.job_seconds - kernel, driver=driver)
    return replace(outcome.parameters, history=[*parameters.history, _history_entry(outcome, step, validation)])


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
        scores = validation.scores(parameters, parameters.decoding)
        entry |= {"aer": scores.aer, "f_measure": scores.f_measure}
    return entry
