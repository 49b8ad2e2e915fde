"""Long pairs go in batches that store fewer lanes, which must change no result."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparkalign
from sparkalign.corpus import pairs
from sparkalign.corpus.pairs import Pairs, Sentences
from sparkalign.model.alignment import MODEL_NAMES, MODELS
from sparkalign.model.lexicon.cooccurrence import cooccurring
from sparkalign.model.lexicon.index import find_run_slots, find_slots
from sparkalign.training import gradient, local_table
from tests.helpers import SAMPLE, cipher_corpus, contents, write_corpus

CORPUS = cipher_corpus(300)[0]
LONG = [[word for pair in CORPUS for word in pair[side]][:length] for side, length in ((0, 270), (1, 260))]
VARIANTS = [{"model": name} for name in MODEL_NAMES] + [{}, {"model": "strict-ibm1", "strict_beta": "1-dice"}]


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_a_long_pair_gets_the_same_links_and_scores_alone_and_among_others(options):
    model, pair = sparkalign.train(CORPUS, iterations=2, **options), [[*LONG[0], "unseen"], ["unseen", *LONG[1]]]
    for decoding in [{}, *({"rule": rule} for rule in MODELS[options.get("model", "hmm")].rules)]:
        alone, few, full = (list(model.score_many([pair] * count, **decoding)) for count in (1, 3, 16))
        assert alone[0] == few[-1] == full[-1] and alone[0].links


def slots_of_each_batch(bitmap, corpus, run, *ids):
    return np.concatenate([find_slots(bitmap, batch, *ids).ravel() for batch in run.batches(corpus)])


def test_a_run_has_the_slots_of_its_batches_whatever_their_lanes():
    rng, ids = np.random.default_rng(0), np.arange(50, dtype=np.int32)
    lengths = np.array([*rng.integers(1, 30, 70), 255, 256, 270, 900])
    corpus = Pairs(*(Sentences.packed(rng.integers(1, 50, lengths.sum()), lengths) for _ in range(2)))
    bitmap = cooccurring(corpus, 50, 50).bitmap
    assert {batch.lanes == 16 for batch in corpus.padded_batches()} == {False, True}
    for run in corpus.runs():
        assert np.array_equal(
            find_run_slots(bitmap, corpus, run, ids, ids), slots_of_each_batch(bitmap, corpus, run, ids, ids)
        )


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_training_gives_the_same_bytes_in_few_lanes_as_in_all(options, monkeypatch, tmp_path):
    def train(name, lanes):
        padded = pairs.padded_batch
        with monkeypatch.context() as patch:
            patch.setattr(pairs, "padded_batch", lambda *given: (batch := padded(*given))._replace(lanes=lanes(batch)))
            patch.setattr(MODELS["hmm"], "fused_loop", None)
            patch.setattr(MODELS["ibm1"], "fused_loop", None)
            patch.setattr(local_table, "find_run_slots", slots_of_each_batch)
            patch.setattr(gradient, "find_run_slots", slots_of_each_batch)
            for model in MODELS.values():
                patch.setattr(model, "geometric_form", lambda self: None)
            corpus, running = [*CORPUS[:40], (["b"], ["r"])], {"engine": "inline", "cache_size": 0}
            sparkalign.train(corpus, iterations=2, batch_size=7, **running, **options).save(tmp_path / name)
        return contents(tmp_path / name)

    assert train("few", lambda batch: len(batch.rows)) == train("all", lambda batch: 16)


@given(st.lists(st.tuples(*[st.integers(1, 30) | st.integers(1, 4096)] * 2), max_size=40))
def test_batches_hold_every_pair_once_in_memory_that_follows_their_real_cells(shapes):
    lengths = np.array(shapes, int).reshape(-1, 2).T
    corpus = Pairs(*(Sentences.packed(np.ones(side.sum()), side) for side in lengths))
    batches = list(corpus.padded_batches())
    assert sorted(row for batch in batches for row in batch.rows) == list(range(len(shapes)))
    in_runs = [run.rows[start : start + 16].tolist() for run in corpus.runs() for start in range(0, len(run.rows), 16)]
    assert in_runs == [batch.rows.tolist() for batch in batches]
    for batch in batches:
        stored, real = batch.lanes * (len(batch.left) - 1) * (len(batch.right) - 1), lengths.prod(axis=0)[batch.rows]
        assert stored <= max(1 << 20, 2 * real.sum()) and (stored <= pairs.MOST_CELLS or batch.lanes == 1)


def test_the_memory_estimate_includes_the_longest_pair(cli, tmp_path):
    text = write_corpus(tmp_path / "text", [(["b"] * 4096, ["r"] * 4096)])
    flags = "--max-length", 4096, "--memory", 0.8, "--threads", 1
    cli("train", "-i", SAMPLE, "-o", tmp_path / "model", *flags)
    for command in (["train", "-o", tmp_path / "other"], ["decode", "--load", tmp_path / "model"]):
        assert "lower --max-length" in cli(*command, "-i", text, *flags, status=2).err
