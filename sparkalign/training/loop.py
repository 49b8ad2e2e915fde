"""The training loop: start or resume, then iterate, with a line of history and perhaps a checkpoint each time."""

import contextlib
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from sparkalign.corpus.stored import Corpus
from sparkalign.engine.precompile import precompile
from sparkalign.engine.run import Run
from sparkalign.errors import SparkalignError
from sparkalign.kernels.loading import seconds_compiling
from sparkalign.model.alignment import MODELS
from sparkalign.model.parameters import Parameters
from sparkalign.runtime import buffers
from sparkalign.training import em, gradient
from sparkalign.training.checkpoints import Checkpoints
from sparkalign.training.convergence import Convergence
from sparkalign.training.initialization import LISTING_PAIRS, enter_stage, initialize, with_all_pairs
from sparkalign.training.plan import Plan, Step
from sparkalign.training.progress import Progress
from sparkalign.training.summary import Outcome
from sparkalign.training.validation import Validation
from sparkalign.training.warm_start import PriorCounts, WarmStart
from sparkalign.training.word_statistics_job import new_refiner
from sparkalign.training.workload import Workload

MOST_PAIRS = 1_000_000_000  # so that a count of sentences, in fixed point, fits the int64 of one task
_NO_WARM_START = WarmStart()


def train(
    run: Run,
    corpus: Corpus,
    plan: Plan,
    warm_start: WarmStart = _NO_WARM_START,
    validation: Validation | None = None,
    checkpoints: Checkpoints | None = None,
) -> Parameters:
    """Run the plan's iterations on the corpus, and return the trained model, with a refiner if the plan has one."""
    if corpus.pairs > MOST_PAIRS:
        raise SparkalignError(
            f"the corpus has {corpus.pairs:,} sentence pairs, and training takes at most {MOST_PAIRS:,}. "
            "Train on a part of it, and decode all of it with that model."
        )
    precompile(plan.settings.kernel_families)
    workload = Workload(run.engine(), corpus, int(run.running.cache_size * 1e9))
    with contextlib.ExitStack() as stack:
        buffers.recycle_for(workload)
        stack.callback(buffers.recycle_for, None)
        parameters, prior = initialize(run, workload, plan, warm_start, checkpoints)
        convergence = Convergence(plan, parameters.history, has_prior_counts=bool(prior))
        is_pruned = (convergence.latest_step or plan.steps[0]).pruned
        stack.enter_context(workload.engine.keeping(*_constants(parameters, is_pruned)))
        progress = stack.enter_context(contextlib.closing(_progress(workload, parameters, convergence.remaining)))
        while convergence.remaining:
            step = convergence.remaining[0]
            if is_pruned and not step.pruned:
                with run.timed("index", LISTING_PAIRS):
                    parameters, is_pruned = with_all_pairs(workload, parameters, prior), False
                stack.enter_context(workload.engine.keeping(*_constants(parameters, is_pruned)))

            description = _description(step, len(parameters.history), len(convergence.remaining))
            with run.timed(step.model, description) as timing, workload.engine.watched(progress.advance):
                parameters = _iterate(workload, parameters, step, prior, validation, timing)

            progress.skip(convergence.record(parameters.history[-1]["objective"]))
            if checkpoints and convergence.remaining:
                with run.timed("checkpoint"):
                    checkpoints.offer(parameters)
            progress.finished(parameters.history[-1], timing["compiling"])
            convergence.report()
        if plan.network:
            buffers.recycle_for(None)
            with run.timed("habits", "count word statistics for the refiner"):
                refiner = new_refiner(workload, parameters, plan.network, warm_start.init)
                parameters = replace(parameters, refiner=refiner)
    return parameters


def _description(step: Step, done: int, remaining: int) -> str:
    work = "gradient pass" if MODELS[step.model].by_gradient else "E-step"
    return f"{step.model}, iteration {done + 1} of {done + remaining}: {work}"


def _iterate(
    workload: Workload,
    parameters: Parameters,
    step: Step,
    prior: PriorCounts | None,
    validation: Validation | None,
    timing: dict[str, Any],
) -> Parameters:
    """Run one EM iteration or gradient pass, add it to the history, and record in `timing` where its time went."""
    started, compiled = time.perf_counter(), seconds_compiling()
    if step.iteration == 0:
        parameters = enter_stage(parameters, step, workload.corpus.longest, has_init=bool(prior and prior.init))
    if parameters.model.by_gradient:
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
    """Describe an iteration. The objective is of the parameters going in; AER and F are of those coming out."""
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


def _constants(parameters: Parameters, is_pruned: bool) -> list[Any]:
    """Return the parts of the parameters that no iteration changes, and that need to be broadcast only once."""
    lexicon = parameters.lexicon
    if is_pruned:
        return list(lexicon.languages)
    return [*lexicon.languages, lexicon.tables[0].index, *([] if lexicon.dice is None else [lexicon.dice])]


def _progress(workload: Workload, parameters: Parameters, remaining: Iterable[Step]) -> Progress:
    done, sample = len(parameters.history), parameters.settings.sample
    return Progress([0] * done + [workload.sample_size(sample if step.sampled else 0) for step in remaining], done)
