"""Make tables of t to start training from: random ones, or a trained lexicon moved to other words or word pairs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sparkalign.kernels.fixed import UNIT
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.model.lexicon.language import Language
from sparkalign.model.lexicon.lexicon import Lexicon
from sparkalign.model.lexicon.table import FORWARD, REVERSE, PairCounts, Table
from sparkalign.model.settings import Settings

# No probability starts below this share of its uniform value. EM and exponentiated gradient both multiply, so the
# iterations that a probability needs to recover grow with the logarithm of how far it has fallen.
START_FLOOR = 0.1
_CHUNK_SLOTS = 1 << 20


def random_weights(seed: Sequence[int], shape: tuple[int, ...]) -> np.ndarray:
    """Return float32 whole numbers from 1 to 2^24, which are the same on every machine."""
    size = int(np.prod(shape))
    # The bit generator's raw output is the only part of numpy.random that is promised never to change.
    bits = np.random.PCG64(list(seed)).random_raw(size // 2 + 1).view(np.uint32)[:size]
    return ((bits >> 8) + 1).astype(np.float32).reshape(shape)


def randomized(lexicon: Lexicon, index: PairIndex, seed: Sequence[int]) -> Lexicon:
    """Return the lexicon with a random t over the word pairs of `index`."""
    weights = random_weights(seed, (len(index), 2))
    weights[index.right == 0, FORWARD] = 0  # NULL is never generated
    weights[: index.starts[1], REVERSE] = 0
    return lexicon.estimate(PairCounts(index, weights, prunable=False), Settings())


def floored(table: Table) -> Table:
    """Raise every t of a full table to at least START_FLOOR / |D(e)|, and normalize the rows again."""
    right_words = len(table.rest[REVERSE])
    weights = Table.uniform(table.index, right_words).t[:-1] * np.float32(START_FLOOR)
    np.maximum(weights, table.t[:-1], out=weights)
    weights *= np.float32(UNIT)
    return Table.estimate(table.index, weights, right_words)


def probabilities(lexicon: Lexicon, index: PairIndex) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield the pairs of `index` in chunks: left ids [n], right ids [n], and their t with its back-off [n, 2].

    The bonus for similar spelling is left out, since it is no part of a distribution.
    """
    all_left, words = index.left(), lexicon.all_words
    for start in range(0, len(index), _CHUNK_SLOTS):
        ids = all_left[start : start + _CHUNK_SLOTS], index.right[start : start + _CHUNK_SLOTS]
        t = np.empty((len(ids[0]), 2), np.float32)
        levels = [
            table.t[table.index.find(words[0].ids[level][ids[0]], words[1].ids[level][ids[1]])]
            for level, table in enumerate(lexicon.tables)
        ]
        for given, generated in ((FORWARD, REVERSE), (REVERSE, FORWARD)):
            weights, shares = words[given].weights[:, ids[given]], words[generated].shares[:, ids[generated]]
            t[:, given] = weights[-1] * words[generated].base[ids[generated]]
            for level, level_t in enumerate(levels):
                t[:, given] += weights[level] * level_t[:, given] * shares[level]
        yield *ids, t


def filled(table: Table, lexicon: Lexicon) -> Table:
    """Give every pair of a full table its probability under a lexicon of the same words, and apply the floor."""
    chunks = [t for _, _, t in probabilities(lexicon, table.index)]
    return floored(replace(table, t=np.concatenate([*chunks, np.zeros((1, 2), np.float32)])))


def renumbered(lexicon: Lexicon, languages: tuple[Language, ...]) -> Lexicon:
    """Move a lexicon to other vocabularies, which have the same levels or only the first.

    Each row gives a share of START_FLOOR to its back-off, so that it can take up pairs that it has never seen.
    """
    tables = []
    for level, table in enumerate(lexicon.tables[: len(languages[0].vocabularies)]):
        vocabularies = [language.vocabularies[level] for language in languages]
        new_ids = [
            new.ids_of(old.vocabularies[level]) for new, old in zip(vocabularies, lexicon.languages, strict=True)
        ]
        tables.append(_renumbered(table, new_ids, [len(vocabulary) for vocabulary in vocabularies]))
    return Lexicon(languages, tuple(tables), lexicon.spelling)


def _renumbered(table: Table, new_ids: Sequence[np.ndarray], sizes: Sequence[int]) -> Table:
    """Return the table under new ids. `new_ids` has each side's id for each old word, or its size if it is gone."""
    known = [ids < size for ids, size in zip(new_ids, sizes, strict=True)]
    table = table.pruned(known[0][table.index.left()] & known[1][table.index.right])
    keys = new_ids[0][table.index.left()].astype(np.int64) << 32 | new_ids[1][table.index.right]
    order = np.argsort(keys)
    rests = tuple(np.ones(size, np.float32) for size in sizes)
    for rest, ids, is_known, old_rest in zip(rests, new_ids, known, table.rest, strict=True):
        rest[ids[is_known]] = START_FLOOR + (1 - START_FLOOR) * old_rest[is_known]
    t, masses = table.t[np.append(order, len(order))] * np.float32(1 - START_FLOOR), tuple(map(np.zeros_like, rests))
    return Table(PairIndex.from_keys(keys[order], sizes[0]), t, rests, masses)
