"""Starts other than the uniform one: random parameters, a saved model's, or those of pruned stages."""

from dataclasses import replace

from sparkalign.errors import log
from sparkalign.lexicon.language import Language
from sparkalign.lexicon.lexicon import Lexicon
from sparkalign.lexicon.seeding import START_FLOOR, filled, random_weights, randomized, renumbered
from sparkalign.models import MODELS
from sparkalign.models.base import Model, Positional
from sparkalign.parameters import Parameters
from sparkalign.training.counting.full_table import cooccurring_pairs, full_lexicon
from sparkalign.training.earlier import Held
from sparkalign.training.plan import Plan
from sparkalign.training.workload import Workload

_RANDOM_STREAM = 1 << 40  # keeps these draws apart from the shuffling of gradient training, which has the same seed


def with_start(workload: Workload, plan: Plan, uniform: Parameters) -> Parameters:
    """Return the parameters that enter the first iteration."""
    models = [MODELS[name](plan.settings) for name in dict.fromkeys(step.model for step in plan.steps)]
    if plan.start.is_random:
        return _random(workload, plan, uniform, models)
    if plan.start.model:
        return _from_model(workload, plan, uniform, models, plan.start.model)
    return uniform


def with_all_pairs(workload: Workload, pruned: Parameters, held: Held | None) -> Parameters:
    """Return these parameters with a full table, for a convex stage that starts from pruned ones."""
    full = full_lexicon(workload, pruned, held)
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
