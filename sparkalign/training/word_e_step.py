"""A task's E-step, for the models that model/alignment/by_word.py can count."""

import itertools

import numpy as np

from sparkalign.corpus.occurrences import Occurrences
from sparkalign.corpus.pairs import Pairs
from sparkalign.engine.interface import Blocks
from sparkalign.kernels.lanes import WIDTH
from sparkalign.model.alignment.by_word import WordStep, count_words, raise_in_place
from sparkalign.model.alignment.ibm import LEAST_D
from sparkalign.model.lexicon.index import Rows
from sparkalign.model.lexicon.table import FORWARD, REVERSE
from sparkalign.model.parameters import Parameters
from sparkalign.runtime import buffers
from sparkalign.runtime.threads import heartbeat
from sparkalign.training import packed_counts
from sparkalign.training.local_table import LocalTable
from sparkalign.training.packed_counts import SlotLayout
from sparkalign.training.summary import Summarizer

_CALL_OCCURRENCES = 1 << 18  # few enough for Ctrl-C to act soon


def count_by_word(
    local_table: LocalTable, parameters: Parameters, layout: SlotLayout, summarizer: Summarizer
) -> Blocks:
    """Yield a task's counts of word pairs. One direction follows the other, in the same memory."""
    for direction in (FORWARD, REVERSE):
        t, words = local_table.t(direction), 0
        counts = buffers.zeros(t.shape, np.int64)
        for pairs in local_table.chunks():
            if words > packed_counts.WORDS_BETWEEN_SENDS:
                yield from layout.blocks(local_table.slots, counts, direction)
                counts[:], words = 0, 0
            words += (more := len(pairs.left.words) + len(pairs.right.words))
            yield from summarizer.make_room_for(more)
            count_direction(pairs, direction, parameters, local_table.rows(direction), t, counts, summarizer)
        with summarizer.paused():
            yield from layout.blocks(local_table.slots, counts, direction)
        del t, counts  # or the next direction's would need more memory


def count_direction(
    pairs: Pairs,
    direction: int,
    parameters: Parameters,
    rows: Rows,
    t: np.ndarray,
    counts: np.ndarray,
    summarizer: Summarizer,
) -> None:
    """Add the pairs' links to counts [local slots], and their objective and positions to the summarizer."""
    form, languages = parameters.model.geometric_form(), parameters.lexicon.languages
    assert form
    given, generated = pairs.swapped(direction == REVERSE)
    given_words, generated_words = len(languages[direction].vocabulary), len(languages[1 - direction].vocabulary)
    occurrences = Occurrences.of(given, generated, given_words, generated_words)

    positions, columns = int(generated.lengths.max()) + 1, int(given.lengths.max()) + 1
    shape, used = (positions, -(-columns // WIDTH), WIDTH), np.s_[:positions, :columns]
    d, d_counts = buffers.empty(shape, np.float32), buffers.zeros(shape, np.int64)
    d[:] = 1
    if form.d_exponent is not None:
        d.reshape(positions, -1)[used] = np.maximum(parameters.positional[direction]["d"][used], LEAST_D)
        raise_in_place(d.reshape(-1, WIDTH), form.d_exponent)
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
