"""Starts other than the uniform one: random parameters, a saved model's, or those of pruned stages."""

from dataclasses import replace

import numpy as np

from sparkalign.corpus.stored import Corpus
from sparkalign.corpus.vocabulary import Folding
from sparkalign.errors import log
from sparkalign.model.alignment import MODELS
from sparkalign.model.alignment.model import Model, Positional
from sparkalign.model.lexicon.language import Language
from sparkalign.model.lexicon.lexicon import Lexicon
from sparkalign.model.lexicon.seeding import START_FLOOR, filled, floored, random_weights, randomized, renumbered
from sparkalign.model.parameters import Parameters
from sparkalign.training.counting.full_table import cooccurring_pairs, full_lexicon
from sparkalign.training.plan import Plan, Step
from sparkalign.training.warm_start import PriorCounts, WarmStart
from sparkalign.training.workload import Workload

_RANDOM_STREAM = 1 << 40  # keeps these draws apart from the shuffling of gradient training, which has the same seed


def empty_parameters(corpus: Corpus, plan: Plan, earlier: WarmStart) -> Parameters:
    """With all their words, and no word pair yet."""
    settings, init = plan.settings, earlier.init
    plain_i = saved.plain_i if (saved := init or plan.start.model) else True
    lexicon = Lexicon.empty(
        earlier.languages(corpus, settings, Folding(settings.keep_case, plain_i)), settings.spelling
    )
    positional, sources = init.positional if init else ({}, {}), earlier.sources(corpus)
    parameters = Parameters(plan.steps[0].model, settings, plan.decoding, lexicon, positional, corpus.reading, sources)
    return replace(parameters, plain_i=plain_i, unrefined=plan.unrefined, start=plan.start.record)


def enter_stage(parameters: Parameters, step: Step, longest: tuple[int, int], has_init: bool) -> Parameters:
    """A stage takes over t, and any positional parameter of the same name, from the stages before it.

    A convex model first raises what another model has all but ruled out, since its own optimum may need it. Not so
    under --init, where the old counts follow every move of t.
    """
    model, lexicon = MODELS[step.model](parameters.settings), parameters.lexicon
    fresh = model.initial_positional(*longest), model.initial_positional(*longest[::-1])
    positional = tuple(map(_seeded, fresh, parameters.positional))
    if model.is_convex and step.model != parameters.model_name and not (step.pruned or has_init):
        lexicon = lexicon.with_word_table(floored(lexicon.tables[0]))
        positional = tuple(model.floored(own, START_FLOOR) for own in positional)
    return replace(parameters, model_name=step.model, lexicon=lexicon, positional=positional)


def _seeded(fresh: Positional, earlier: Positional) -> Positional:
    seeded = fresh | earlier
    for name, values in fresh.items():
        if any(np.greater(values.shape, seeded[name].shape)):  # a continued model meets longer sentences
            grown = np.full(np.maximum(values.shape, seeded[name].shape), values.flat[0])
            grown[: earlier[name].shape[0], : earlier[name].shape[1]] = earlier[name]
            seeded[name] = grown / grown.sum(axis=1, keepdims=True)
    return seeded


def with_start(workload: Workload, plan: Plan, uniform: Parameters) -> Parameters:
    """Return the parameters that enter the first iteration."""
    models = [MODELS[name](plan.settings) for name in dict.fromkeys(step.model for step in plan.steps)]
    if plan.start.is_random:
        return _random(workload, plan, uniform, models)
    if plan.start.model:
        return _from_model(workload, plan, uniform, models, plan.start.model)
    return uniform


def with_all_pairs(workload: Workload, pruned: Parameters, prior: PriorCounts | None) -> Parameters:
    """Return these parameters with a full table, for a convex stage that starts from pruned ones."""
    full = full_lexicon(workload, pruned, prior)
    return replace(pruned, lexicon=full.with_word_table(filled(full.tables[0], pruned.lexicon)))


def _random(workload: Workload, plan: Plan, uniform: Parameters, models: list[Model]) -> Parameters:
    """One seed gives all models the same t, and those that have a d the same d."""
    seed, first, index = (plan.settings.seed, _RANDOM_STREAM), plan.steps[0], uniform.lexicon.tables[0].index
    if first.pruned:
        index = cooccurring_pairs(workload, workload.tasks_for(first, plan.settings), uniform)
    positional: tuple[Positional, ...] = {}, {}
    for direction, longest in enumerate(_longest(workload)):
        for name, values in (item for model in models for item in model.initial_positional(*longest).items()):
            if values.shape[1] > 1:  # fast-align's tension is no distribution, and has a flag of its own
                weights = random_weights((*seed, 1 + direction), values.shape).astype(float)
                positional[direction][name] = weights / weights.sum(axis=1, keepdims=True)
    return replace(uniform, lexicon=randomized(uniform.lexicon, index, (*seed, 0)), positional=positional)


def _from_model(
    workload: Workload, plan: Plan, uniform: Parameters, models: list[Model], saved: Parameters
) -> Parameters:
    """On the text that the model learned from, nothing is changed that the first stage can use as it is."""
    is_same_text = saved.sources == uniform.sources
    positional: tuple[Positional, ...] = {}, {}
    for side, longest in enumerate(_longest(workload)):
        old, new = (parameters.lexicon.languages[side].vocabulary for parameters in (saved, uniform))
        old_ids = old.ids_of(new)
        if (known := new.counts[old_ids < len(old)].sum() / new.tokens) < 0.5:
            log.warning(
                f"the --start model knows only {known:.0%} of the {('left', 'right')[side]} side's tokens. "
                "Check its languages and their order."
            )
        for model in models:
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
        languages = (Language.of(own.vocabulary, saved.settings, own.signatures) for own in uniform.languages)
        lexicon = renumbered(lexicon, tuple(languages))
    elif len(lexicon.tables[0].index) == len(table.index):
        return uniform.with_word_table(lexicon.tables[0])
    return uniform.with_word_table(filled(table, lexicon))


def _longest(workload: Workload) -> list[tuple[int, int]]:
    """Return each direction's longest given sentence and longest generated one."""
    return [workload.corpus.longest, workload.corpus.longest[::-1]]
