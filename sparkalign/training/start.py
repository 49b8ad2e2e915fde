"""The parameters before the first iteration, and before each new stage."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sparkalign.corpus.vocabulary import Vocabulary
from sparkalign.kernels.fixed import UNIT
from sparkalign.kernels.jit import kernel
from sparkalign.lexicon.counting import add_by_slot, merge_sorted
from sparkalign.lexicon.index import PairIndex, cooccurring_keys
from sparkalign.lexicon.lexicon import Lexicon
from sparkalign.lexicon.side import Side
from sparkalign.lexicon.table import Table
from sparkalign.models import MODELS
from sparkalign.models.base import Tables
from sparkalign.parameters import Parameters
from sparkalign.training.blocks import collect_keys, collect_slots, key_blocks, slot_blocks
from sparkalign.training.data import Data, Share
from sparkalign.training.memory import counted_pairs
from sparkalign.training.plan import Plan
from sparkalign.training.trainer import Trainer


def starting_parameters(trainer: Trainer, plan: Plan, init: Parameters | None) -> Parameters:
    settings, corpus = plan.settings, trainer.corpus
    known = [side.vocabulary for side in init.lexicon.sides] if init else [Vocabulary.empty()] * 2
    sides = tuple(
        Side.of(vocabulary.including(counts, settings.keep_case), settings.prefix_lengths)
        for vocabulary, counts in zip(known, corpus.token_counts(), strict=True)
    )
    lexicon = Lexicon.empty(sides, settings.spelling)
    if init:
        sizes = zip(init.lexicon.tables, *(map(len, side.vocabularies) for side in sides), strict=True)
        lexicon = replace(lexicon, tables=tuple(table.widened(table.index.keys(), *size) for table, *size in sizes))
    sources = [*(init.sources if init else []), corpus.fingerprint]
    tables = init.tables if init else ({}, {})
    parameters = Parameters(plan.steps[0].model, settings, plan.decoding, lexicon, tables, corpus.reading, sources)
    if settings.prunes:
        return parameters
    parameters = replace(parameters, lexicon=lexicon.with_word_table(_full_table(trainer, parameters)))
    if any(MODELS[step.model](settings).needs_dice for step in plan.steps):
        parameters = replace(parameters, lexicon=replace(parameters.lexicon, dice=_dice(trainer, parameters)))
    return parameters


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


def _full_table(trainer: Trainer, parameters: Parameters) -> Table:
    """Over all word pairs that occur together."""
    expected, current = counted_pairs(trainer.corpus.cells, False), parameters.lexicon.tables[0]
    blocks = trainer.engine.reduce(_find_pairs, (trainer.data, parameters, expected), trainer.tasks(), 2 * expected)
    keys, sizes = collect_keys(blocks)[0], [len(side.vocabulary) for side in parameters.lexicon.sides]
    if len(current.index):
        return current.widened(_union(keys, current.index.keys()), *sizes)
    table = Table.uniform(PairIndex.from_keys(keys, sizes[0]), sizes[1])
    return replace(table, t=(table.t > 0) * np.float32(1e-3)) if parameters.model.flat_start else table


def _no_counts(keys: np.ndarray) -> np.ndarray:
    return np.empty((len(keys), 0), np.int64)


def _union(keys: np.ndarray, other: np.ndarray) -> np.ndarray:
    return merge_sorted(keys, _no_counts(keys), other, _no_counts(other))[0]


def _find_pairs(job: tuple[Data, Parameters, int], shares: list[Share]) -> Iterator[tuple[int, Any]]:
    data, parameters, expected = job
    left, right = (side.vocabulary for side in parameters.lexicon.sides)
    runs: list[np.ndarray] = []
    for number, share in enumerate(shares, start=1):
        runs.append(cooccurring_keys(data.pairs(share, parameters), len(left), len(right)))
        # Merging runs of like size keeps the work near-linear.
        while len(runs) > 1 and (number == len(shares) or len(runs[-2]) < 2 * len(runs[-1])):
            runs.append(_union(runs.pop(), runs.pop()))
    return key_blocks(runs[0], _no_counts(runs[0]), left.counts, expected)


def _dice(trainer: Trainer, parameters: Parameters) -> np.ndarray:
    """2 c(e, f) / (c(e) + c(f)) over sentence pairs (Simion 2015, 4.6.2). NULL is in every sentence."""
    index = parameters.lexicon.tables[0].index
    blocks = trainer.engine.reduce(_count_sentences, (trainer.data, parameters), trainer.tasks(), 8 * len(index))
    together, left = collect_slots(blocks, len(index))[0][:, 0] / UNIT, index.left()
    of_left = np.bincount(left, together * (index.right == 0))
    of_right = np.bincount(index.right, together * (left == 0))
    return np.append(2 * together / np.maximum(of_left[left] + of_right[index.right], 1), 0).astype(np.float32)


def _count_sentences(job: tuple[Data, Parameters], shares: list[Share]) -> Iterator[tuple[int, Any]]:
    data, parameters = job
    counts = np.zeros((len(parameters.lexicon.tables[0].index) + 1, 2), np.int64)
    for group, slots in data.groups(shares, parameters, parameters.lexicon.all_words()):
        left, right = _first_occurrences(group.left), _first_occurrences(group.right)
        add_by_slot(counts, slots, right[:, None] * left, np.zeros(slots.shape, np.float32))
    return slot_blocks(counts[:-1])


@kernel
def _first_occurrences(sentences: np.ndarray) -> np.ndarray:
    """float32 [positions, WIDTH]: 0 where the word has occurred earlier in its sentence."""
    first = np.ones(sentences.shape, np.float32)
    for position in range(len(sentences)):
        for earlier in range(position):
            for lane in range(sentences.shape[1]):
                first[position, lane] *= sentences[earlier, lane] != sentences[position, lane]
    return first
