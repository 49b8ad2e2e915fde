"""One direction of a task's E-step, for the models that model/alignment/by_word.py can count."""

import itertools

import numpy as np

from sparkalign.corpus.occurrences import Occurrences
from sparkalign.corpus.pairs import Pairs
from sparkalign.kernels.lanes import WIDTH
from sparkalign.kernels.matrices import aligned_zeros
from sparkalign.model.alignment.by_word import WordStep, count_words, raise_in_place
from sparkalign.model.alignment.ibm import LEAST_D
from sparkalign.model.lexicon.index import Rows
from sparkalign.model.lexicon.table import REVERSE
from sparkalign.model.parameters import Parameters
from sparkalign.runtime.threads import heartbeat
from sparkalign.training.summary import Summarizer

_CALL_OCCURRENCES = 1 << 18  # few enough for Ctrl-C to act soon


def count_direction(
    pairs: Pairs, direction: int, local: Parameters, rows: Rows, counts: np.ndarray, summarizer: Summarizer
) -> None:
    """Add the pairs' links to counts [local slots + 1], and their objective and positions to the summarizer."""
    form, languages = local.model.geometric_form(), local.lexicon.languages
    assert form
    given, generated = pairs.swapped(direction == REVERSE)
    given_words, generated_words = len(languages[direction].vocabulary), len(languages[1 - direction].vocabulary)
    occurrences = Occurrences.of(given, generated, given_words, generated_words)

    positions, columns = int(generated.lengths.max()) + 1, int(given.lengths.max()) + 1
    shape, used = (positions, -(-columns // WIDTH), WIDTH), np.s_[:positions, :columns]
    d, d_counts = aligned_zeros(shape, np.float32), aligned_zeros(shape, np.int64)
    d[:] = 1
    if form.d_exponent is not None:
        d.reshape(positions, -1)[used] = np.maximum(local.positional[direction]["d"][used], LEAST_D)
        raise_in_place(d.reshape(-1, WIDTH), form.d_exponent)
    t = local.lexicon.tables[0].t[:, direction]
    dense = np.zeros((2, given_words + WIDTH), np.float32), np.zeros(given_words + WIDTH, np.int64)
    step = WordStep(form.beta, form.has_model1_term, rows, t, counts, d, d_counts, *dense)

    bounds, size = occurrences.bounds, len(occurrences.entries)
    firsts = np.unique(np.searchsorted(bounds[:-1], np.arange(0, size, _CALL_OCCURRENCES), "right") - 1).tolist()
    for first, stop in itertools.pairwise([*firsts, generated_words]):
        summarizer.add_objective(direction, count_words(occurrences, first, stop, step))
        before, after = ((direction * size + int(bounds[word])) * pairs.size // (2 * size) for word in (first, stop))
        heartbeat(after - before)  # each direction reports half of the pairs
    if form.d_exponent is not None:
        summarizer.position_counts[direction][used] += 2 * d_counts.reshape(positions, -1)[used]
