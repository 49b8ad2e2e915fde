"""The parameters before the first iteration, and before each new stage."""

from dataclasses import replace

import numpy as np

from sparkalign.corpus.stored import Corpus
from sparkalign.corpus.vocabulary import Folding, Vocabulary
from sparkalign.lexicon.lexicon import Lexicon
from sparkalign.lexicon.side import Side
from sparkalign.models import MODELS
from sparkalign.models.base import Tables
from sparkalign.parameters import Parameters
from sparkalign.settings import Settings
from sparkalign.training.counting import counting_for
from sparkalign.training.plan import Plan
from sparkalign.training.workload import Workload


def starting_sides(corpus: Corpus, settings: Settings, init: Parameters | None) -> tuple[Side, ...]:
    known = [side.vocabulary for side in init.lexicon.sides] if init else [Vocabulary.empty()] * 2
    folding = init.folding if init else Folding(settings.keep_case)
    return tuple(
        Side.of(vocabulary.including(counts, folding), settings.prefix_lengths)
        for vocabulary, counts in zip(known, corpus.token_counts(), strict=True)
    )


def starting_parameters(workload: Workload, plan: Plan, sides: tuple[Side, ...], init: Parameters | None) -> Parameters:
    settings, corpus = plan.settings, workload.corpus
    lexicon = Lexicon.empty(sides, settings.spelling)
    if init:
        sizes = zip(init.lexicon.tables, *(map(len, side.vocabularies) for side in sides), strict=True)
        lexicon = replace(lexicon, tables=tuple(table.widened(table.index.keys(), *size) for table, *size in sizes))
    sources = [*(init.sources if init else []), corpus.fingerprint]
    tables = init.tables if init else ({}, {})
    parameters = Parameters(plan.steps[0].model, settings, plan.decoding, lexicon, tables, corpus.reading, sources)
    parameters = replace(parameters, plain_i=init.plain_i) if init else parameters
    return counting_for(settings).prepared(workload, plan, parameters)


def enter_stage(parameters: Parameters, model_name: str, longest: tuple[int, int]) -> Parameters:
    """A stage takes over t, and any table of the same name, from the stages before it."""
    model = MODELS[model_name](parameters.settings)
    fresh = model.initial_tables(*longest), model.initial_tables(*longest[::-1])
    tables = tuple(_seeded(*both) for both in zip(fresh, parameters.tables, strict=True))
    return replace(parameters, model_name=model_name, tables=tables)


def _seeded(fresh: Tables, earlier: Tables) -> Tables:
    tables = fresh | earlier
    for name, table in fresh.items():
        if any(np.greater(table.shape, tables[name].shape)):  # a continued model meets longer sentences
            grown = np.full(np.maximum(table.shape, tables[name].shape), table.flat[0])
            grown[: earlier[name].shape[0], : earlier[name].shape[1]] = earlier[name]
            tables[name] = grown / grown.sum(axis=1, keepdims=True)
    return tables
