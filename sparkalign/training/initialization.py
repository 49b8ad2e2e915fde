"""The parameters before the first iteration, and before each new stage."""

from dataclasses import replace

import numpy as np

from sparkalign.corpus.stored import Corpus
from sparkalign.corpus.vocabulary import Folding
from sparkalign.lexicon.lexicon import Lexicon
from sparkalign.lexicon.seeding import START_FLOOR, floored
from sparkalign.models import MODELS
from sparkalign.models.base import Positional
from sparkalign.parameters import Parameters
from sparkalign.training.earlier import Earlier
from sparkalign.training.plan import Plan, Step


def empty_parameters(corpus: Corpus, plan: Plan, earlier: Earlier) -> Parameters:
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
