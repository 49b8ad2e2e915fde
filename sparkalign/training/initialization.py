"""The parameters before the first iteration, and before each new stage."""

from dataclasses import replace

import numpy as np

from sparkalign.corpus.stored import Corpus
from sparkalign.corpus.vocabulary import Folding, Vocabulary
from sparkalign.lexicon.language import Language
from sparkalign.lexicon.lexicon import Lexicon
from sparkalign.models import MODELS
from sparkalign.models.base import Positional
from sparkalign.parameters import Parameters
from sparkalign.settings import Settings
from sparkalign.training.counting import counting_for
from sparkalign.training.plan import Plan
from sparkalign.training.workload import Workload


def starting_languages(corpus: Corpus, settings: Settings, init: Parameters | None) -> tuple[Language, ...]:
    known = [language.vocabulary for language in init.lexicon.languages] if init else [Vocabulary.empty()] * 2
    folding = init.folding if init else Folding(settings.keep_case)
    return tuple(
        Language.of(vocabulary.including(counts, folding), settings.prefix_lengths)
        for vocabulary, counts in zip(known, corpus.token_counts(), strict=True)
    )


def sources_of(corpus: Corpus, init: Parameters | None) -> list[str]:
    return [*(init.sources if init else []), corpus.fingerprint]


def starting_parameters(
    workload: Workload, plan: Plan, languages: tuple[Language, ...], init: Parameters | None
) -> Parameters:
    settings, corpus = plan.settings, workload.corpus
    lexicon = Lexicon.empty(languages, settings.spelling)
    if init:
        sizes = zip(init.lexicon.tables, *(map(len, language.vocabularies) for language in languages), strict=True)
        lexicon = replace(lexicon, tables=tuple(table.widened(table.index.keys(), *size) for table, *size in sizes))
    sources = sources_of(corpus, init)
    positional = init.positional if init else ({}, {})
    parameters = Parameters(plan.steps[0].model, settings, plan.decoding, lexicon, positional, corpus.reading, sources)
    parameters = replace(parameters, plain_i=init.plain_i) if init else parameters
    return counting_for(settings).prepared(workload, plan, parameters)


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
