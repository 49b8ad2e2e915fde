"""The index, the counts and the back-off."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparkalign
from sparkalign.corpus.pairs import Pairs, Sentences
from sparkalign.kernels.fixed import UNIT
from sparkalign.model.lexicon.counting import KeyCounts
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.model.lexicon.table import Table
from tests.helpers import SAMPLE, cipher_corpus, t_table, train, views_of


@given(seed=st.integers(0, 999), right_words=st.sampled_from([5, 100, 3_000_000]))
def test_every_cell_finds_its_slot(seed, right_words):
    rng = np.random.default_rng(seed)
    used = np.append(0, rng.integers(1, right_words, 40))
    keys = np.unique(rng.integers(0, 8, 150) << 32 | rng.choice(used, 150))
    index, lengths = PairIndex.from_keys(keys, 9), rng.integers(1, 9, (2, 21))
    words = rng.integers(1, 10, lengths[0].sum()), rng.integers(1, len(used), lengths[1].sum())
    slot_of = {key: slot for slot, key in enumerate(keys.tolist())}
    for batch in Pairs(*map(Sentences.packed, words, lengths)).padded_batches():
        slots = index.slots(batch, np.arange(10, dtype=np.int32), used.astype(np.int32))
        for i, j, lane in np.ndindex(slots.shape):
            inside = lane < len(batch.rows) and i <= batch.left_lengths[lane] and j <= batch.right_lengths[lane]
            key = int(batch.left[i, lane]) << 32 | int(used[batch.right[j, lane]])
            assert slots[i, j, lane] == (slot_of.get(key, len(keys)) if inside else len(keys))


def test_the_key_counter_sums_as_it_grows():
    entries, counter, expected = np.random.default_rng(0).integers(1, 20_000, (50_000, 4)), KeyCounts(), Counter()
    for chunk in np.split(entries, 50):
        counter.add(chunk)
    for key, _, count, _ in entries.tolist():
        expected[key] += count
    keys, counts = counter.sorted()
    assert list(zip(keys.tolist(), counts[:, 1].tolist(), strict=True)) == sorted(expected.items())


def test_leave_one_out_by_hand():
    # Word 1 was linked once to word 1 and three times to word 2. Each link adds 1, 1 and (1 + 1)².
    index = PairIndex.from_keys(np.array([1 << 32 | 1, 1 << 32 | 2]), 2)
    table = Table.estimate(index, np.array([[1, 1, 4], [3, 3, 12]]) * int(UNIT), 3, smoothing=(1, 1), leave_out=1)
    assert table.t[:-1, 0] == pytest.approx([0, 2 / 5])
    assert table.rest[0][1] == pytest.approx(3 / 5)
    assert table.pruned(table.in_use()).counts() == pytest.approx(np.array([[3, 3]]))


def test_back_off_follows_its_formula():
    parameters = train(SAMPLE, spelling=0, prefix_lengths="4,2")
    left, right = parameters.lexicon.languages

    def p(e, f, level=0):
        frequency = right.vocabulary.counts[right.vocabulary.ids([f])[0]]
        if level == 3:
            return frequency / right.vocabulary.tokens
        a, b = (word[: (None, 4, 2)[level]] for word in (e, f))
        share = frequency / right.vocabularies[level].counts[right.vocabularies[level].ids([b])[0]]
        rest = parameters.lexicon.tables[level].rest[0][left.vocabularies[level].ids([a])[0]]
        return t_table(parameters, 0, level).get((a, b), 0) * share + rest * p(e, f, level + 1)

    e, f = ["the", "children", "eats", "fish"], ["les", "enfants", "mangent", "le", "poisson"]
    _, (view, _) = next(views_of(parameters, [(e, f)]))
    assert view.t[1:, 1:, 0] == pytest.approx(np.array([[p(a, b) for a in e] for b in f]), rel=1e-4)


def test_prefixes_align_a_form_that_was_never_seen():
    model = sparkalign.train(SAMPLE, spelling=0, prefix_lengths="5,3")
    assert model.align("windows brothers", "frères fenêtres", rule="t") == [(0, 1), (1, 0)]


def test_spelling_works_across_scripts():
    model = sparkalign.train(SAMPLE)
    assert model.align("Vladivostok Murmansk", "Мурманск Владивосток", rule="t") == [(0, 1), (1, 0)]


@pytest.mark.parametrize("name", ["i2cr4", None])
def test_max_pairs_bounds_the_table_and_keeps_the_strongest(name):
    corpus, truth = cipher_corpus(300)
    assert train(corpus, model=name).history[0]["word_pairs"] > 1000
    model = sparkalign.train(corpus, name, max_pairs=400)
    assert all(50 < entry["word_pairs"] <= 400 for entry in model._parameters.history)
    assert set(model.align(*corpus[0])) == truth[0]


def test_a_sample_is_the_same_for_any_cut_and_the_last_stage_sees_all():
    corpus, _ = cipher_corpus(300)
    whole, cut = (train(corpus, sample=40, partitions=parts) for parts in (1, 6))
    assert [entry["pairs"] for entry in whole.history][:: len(whole.history) - 1] == [43, 300]
    assert t_table(whole) == t_table(cut)
