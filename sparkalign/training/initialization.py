"""The parameters that training and each stage start from: uniform, random, a saved model's or a checkpoint's."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from sparkalign.corpus.stored import Corpus
from sparkalign.corpus.vocabulary import Folding
from sparkalign.engine.run import Run
from sparkalign.errors import log
from sparkalign.model.alignment import MODELS
from sparkalign.model.alignment.model import Model, Positional
from sparkalign.model.lexicon.language import Language
from sparkalign.model.lexicon.lexicon import Lexicon
from sparkalign.model.lexicon.seeding import START_FLOOR, filled, floored, random_weights, randomized, renumbered
from sparkalign.model.lexicon.table import PairCounts
from sparkalign.model.parameters import Parameters
from sparkalign.training import em
from sparkalign.training.checkpoints import Checkpoints
from sparkalign.training.full_table import cooccurring_pairs, dice, full_lexicon
from sparkalign.training.memory import fit_into_memory
from sparkalign.training.plan import Plan, Step
from sparkalign.training.warm_start import PriorCounts, WarmStart
from sparkalign.training.workload import Workload

LISTING_PAIRS = "list the word pairs that occur together"
_RANDOM_STREAM = 1 << 40  # keeps these draws apart from the shuffling of gradient training, which has the same seed


def initialize(
    run: Run, workload: Workload, plan: Plan, warm_start: WarmStart, checkpoints: Checkpoints | None
) -> tuple[Parameters, PriorCounts | None]:
    """Start the workers, check that training fits into memory, and return the first parameters and any prior counts."""
    sources = warm_start.sources(workload.corpus)
    resumed = checkpoints.resume(plan.settings, sources, plan.start.record) if checkpoints else None
    with run.timed("workers", "start the workers"), ThreadPoolExecutor(1) as meanwhile:
        first = meanwhile.submit(lambda: resumed or _empty_parameters(workload.corpus, plan, warm_start, sources))
        executor = workload.engine.start_workers(em.iterate, workload.task_count())
        fit_into_memory(workload, plan, executor, run.running.memory)
    with run.timed("index", LISTING_PAIRS):
        prior = warm_start.prior(first.result())
        if resumed:
            return replace(resumed, decoding=plan.decoding, unrefined=plan.unrefined), prior
        if plan.steps[0].pruned:
            uniform = _with_pruned_table(first.result(), prior)
        else:
            uniform = _with_full_table(workload, plan, first.result(), prior)
        if plan.start.is_random:
            return _random(workload, plan, uniform), prior
        if plan.start.model:
            return _from_model(workload, plan, uniform, plan.start.model), prior
        return uniform, prior


def _empty_parameters(corpus: Corpus, plan: Plan, warm_start: WarmStart, sources: list[str]) -> Parameters:
    """Return parameters that have all their words, and no word pair yet."""
    settings, init = plan.settings, warm_start.init
    plain_i = saved.plain_i if (saved := init or plan.start.model) else True
    lexicon = Lexicon.empty(
        warm_start.languages(corpus, settings, Folding(settings.keep_case, plain_i)), settings.spelling
    )
    positional = init.positional if init else ({}, {})
    parameters = Parameters(plan.steps[0].model, settings, plan.decoding, lexicon, positional, corpus.reading, sources)
    return replace(parameters, plain_i=plain_i, unrefined=plan.unrefined, start=plan.start.record)


def _with_full_table(workload: Workload, plan: Plan, parameters: Parameters, prior: PriorCounts | None) -> Parameters:
    """Add a slot for every word pair that occurs together, and its Dice coefficient if a stage needs that."""
    parameters = replace(parameters, lexicon=full_lexicon(workload, parameters, prior))
    if not any(model.needs_dice for model in _models(plan)):
        return parameters
    lexicon, coefficients = parameters.lexicon, dice(workload, parameters)
    if prior:
        coefficients = prior.with_dice(lexicon, coefficients)
    return replace(parameters, lexicon=replace(lexicon, dice=coefficients))


def _with_pruned_table(parameters: Parameters, prior: PriorCounts | None) -> Parameters:
    """Add the word pairs that have prior counts. Without any, a pruned table starts empty."""
    if not prior:
        return parameters
    # The new text's words are left to the back-off, or without smoothing no new pair could get past the beam.
    lexicon, (words, *prefixes) = parameters.lexicon, prior.counts
    if not parameters.settings.smoothing:
        words = words._replace(unlisted=tuple(map(np.add, words.unlisted, prior.new_words)))
    counts = PairCounts(lexicon.tables[0].index, np.empty((0, 3), np.float32), prunable=True, prior=(words, *prefixes))
    return replace(parameters, lexicon=lexicon.estimate(counts, parameters.settings))


def _random(workload: Workload, plan: Plan, uniform: Parameters) -> Parameters:
    """Return random parameters. One seed gives all models the same t, and those that have a d the same d."""
    seed, first, index = (plan.settings.seed, _RANDOM_STREAM), plan.steps[0], uniform.lexicon.tables[0].index
    if first.pruned:
        index = cooccurring_pairs(workload, workload.tasks_for(first, uniform), uniform)
    positional: tuple[Positional, ...] = {}, {}
    for direction, longest in enumerate(workload.encoded.longest):
        for name, values in (item for model in _models(plan) for item in model.initial_positional(*longest).items()):
            if values.shape[1] > 1:  # fast-align's tension is no distribution, and has a flag of its own
                weights = random_weights((*seed, 1 + direction), values.shape).astype(float)
                positional[direction][name] = weights / weights.sum(axis=1, keepdims=True)
    return replace(uniform, lexicon=randomized(uniform.lexicon, index, (*seed, 0)), positional=positional)


def _from_model(workload: Workload, plan: Plan, uniform: Parameters, saved: Parameters) -> Parameters:
    """Return the saved model's parameters, carried over to this corpus.

    On the text that the model learned from, nothing is changed that the first stage can use as it is.
    """
    is_same_text = (saved.sources, saved.settings.deduplicate) == (uniform.sources, plan.settings.deduplicate)
    positional: tuple[Positional, ...] = {}, {}
    for side, longest in enumerate(workload.encoded.longest):
        old, new = (parameters.lexicon.languages[side].vocabulary for parameters in (saved, uniform))
        old_ids = old.ids_of(new)
        if (known := new.counts[old_ids < len(old)].sum() / new.tokens) < 0.5:
            log.warning(
                f"the --start model knows only {known:.0%} of the {('left', 'right')[side]} side's tokens. "
                "Check its languages and their order."
            )
        for model in _models(plan):
            carried = model.carried(saved.positional[side], model.initial_positional(*longest), old_ids)
            positional[side].update(carried if is_same_text else model.floored(carried, START_FLOOR))
    lexicon = _carried_lexicon(uniform.lexicon, saved, is_same_text, plan.steps[0].pruned)
    return replace(uniform, model_name=saved.model_name, lexicon=lexicon, positional=positional)


def _carried_lexicon(uniform: Lexicon, saved: Parameters, is_same_text: bool, is_pruned: bool) -> Lexicon:
    lexicon, table = saved.lexicon, uniform.tables[0]
    if is_pruned:
        lexicon = lexicon if is_same_text else renumbered(lexicon, uniform.languages)
        return replace(uniform, tables=lexicon.tables[: len(uniform.tables)])
    if not is_same_text:
        languages = (Language.of(side.vocabulary, saved.settings, side.signatures) for side in uniform.languages)
        lexicon = renumbered(lexicon, tuple(languages))
    elif len(lexicon.tables[0].index) == len(table.index):
        return uniform.with_word_table(lexicon.tables[0])
    return uniform.with_word_table(filled(table, lexicon))


def _models(plan: Plan) -> list[Model]:
    """Return the plan's distinct models, in order."""
    return [MODELS[name](plan.settings) for name in dict.fromkeys(step.model for step in plan.steps)]


def enter_stage(parameters: Parameters, step: Step, longest: tuple[int, int], has_init: bool) -> Parameters:
    """Switch to the step's model, which takes over t and any positional parameter of the same name.

    A convex model first raises what another model has all but ruled out, since its own optimum may need it. Not so
    under --init, where the old counts follow every move of t.
    """
    model, lexicon = MODELS[step.model](parameters.settings), parameters.lexicon
    fresh = model.initial_positional(*longest), model.initial_positional(*longest[::-1])
    positional = tuple(map(_seeded, fresh, parameters.positional))
    if model.is_convex and step.model != parameters.model_name and not (step.pruned or has_init):
        lexicon = lexicon.with_word_table(floored(lexicon.tables[0]))
        positional = tuple(model.floored(direction, START_FLOOR) for direction in positional)
    return replace(parameters, model_name=step.model, lexicon=lexicon, positional=positional)


def _seeded(fresh: Positional, previous: Positional) -> Positional:
    seeded = fresh | previous
    for name, values in fresh.items():
        if any(np.greater(values.shape, seeded[name].shape)):  # a continued model meets longer sentences
            grown = np.full(np.maximum(values.shape, seeded[name].shape), values.flat[0])
            grown[: previous[name].shape[0], : previous[name].shape[1]] = previous[name]
            seeded[name] = grown / grown.sum(axis=1, keepdims=True)
    return seeded


def with_all_pairs(workload: Workload, pruned: Parameters, prior: PriorCounts | None) -> Parameters:
    """Return these parameters with a full table, for a convex stage that starts from pruned ones."""
    full = full_lexicon(workload, pruned, prior)
    return replace(pruned, lexicon=full.with_word_table(filled(full.tables[0], pruned.lexicon)))
