"""The parameters before the first iteration, and before each new stage."""

from dataclasses import replace

import numpy as np

from sparkalign.corpus.stored import Corpus
from sparkalign.lexicon.lexicon import Lexicon
from sparkalign.models import MODELS
from sparkalign.models.base import Positional
from sparkalign.parameters import Parameters
from sparkalign.training.earlier import Earlier
from sparkalign.training.plan import Plan


def empty_parameters(corpus: Corpus, plan: Plan, earlier: Earlier) -> Parameters:
    """With all their words, and no word pair yet."""
    settings, init = plan.settings, earlier.init
    lexicon = Lexicon.empty(earlier.languages(corpus, settings), settings.spelling)
    positional, sources = init.positional if init else ({}, {}), earlier.sources(corpus)
    parameters = Parameters(plan.steps[0].model, settings, plan.decoding, lexicon, positional, corpus.reading, sources)
    return replace(parameters, plain_i=init.plain_i if init else True, unrefined=plan.unrefined)


def enter_stage(parameters: Parameters, model_name: str, longest: tuple[int, int]) -> Parameters:
    """A stage takes over t, and any positional parameter of the same name, from the stages before it."""
    model = MODELS[model_name](parameters.settings)
    fresh = model.initial_positional(*longest), model.initial_positional(*longest[::-1])
    positional = tuple(map(_seeded, fresh, parameters.positional))
    return replace(parameters, model_name=model_name, positional=positional)


def _seeded(fresh: Positional, earlier: Positional) -> Positional:
    seeded = fresh | earlier
    for name, values in fresh.items():
        if any(np.greater(values.shape, seeded[name].shape)):  # a continued model meets longer sentences
            grown = np.full(np.maximum(values.shape, seeded[name].shape), values.flat[0])
            grown[: earlier[name].shape[0], : earlier[name].shape[1]] = earlier[name]
            seeded[name] = grown / grown.sum(axis=1, keepdims=True)
    return seeded
