"""Counts between the tasks and the driver: exact for any cut, small for a small task, and safe from overflow."""

import itertools
import json
import pickle
from collections import Counter
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparkalign import SparkalignError
from sparkalign.engine.inline import InlineEngine
from sparkalign.engine.interface import ExecutorSize, totals
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.training import local_table, packed_counts, summary, table_split, workload
from sparkalign.training.packed_counts import KeyLayout, KeyTotals, SlotLayout, SlotTotals, receive
from sparkalign.training.table_split import ReaderBlock, TableSplit, TaskT
from tests.helpers import SAMPLE, cipher_corpus, contents, train, write_corpus

COUNT = st.integers(0, 2**63 - 1) | st.just(2**63 - 1)
ADDENDS = st.lists(st.dictionaries(st.integers(0, 9), st.tuples(COUNT, COUNT, COUNT)), max_size=6)


def arrays(addend):
    return np.array(sorted(addend), np.int64), np.array([addend[key] for key in sorted(addend)], np.int64).reshape(
        -1, 3
    )


def true_sums(addends):
    sums = Counter()
    for addend in addends:
        sums.update({(key, column): count for key, row in addend.items() for column, count in enumerate(row)})
    return np.array([[float(sums[key, column]) for column in range(3)] for key in range(10)])


@given(ADDENDS)
def test_slot_totals_pass_int64(addends):
    layout = SlotLayout("pairs", (10, 3), np.float64, block_slots=4)
    received = SlotTotals(layout)
    receive(totals(block for addend in addends for block in layout.blocks(*arrays(addend))), pairs=received)
    assert received.counts == pytest.approx(true_sums(addends), rel=1e-15, abs=0)


@given(ADDENDS)
def test_key_totals_pass_int64(addends):
    layout, received = KeyLayout(np.array([3, 3, 7]) << 32), KeyTotals()
    by_task = (layout.blocks(keys << 32, counts) for keys, counts in map(arrays, addends))
    receive(totals(itertools.chain(*by_task)), pairs=received)
    keys, counts = received.index(10).left(), received.counts(columns=3)
    assert keys.tolist() == sorted(set().union(*addends))
    assert counts == pytest.approx(true_sums(addends)[keys], rel=1e-7, abs=0)


@pytest.mark.parametrize("counts", [[-1], [1, -1], [-1, 1, 1]])
def test_a_count_that_has_wrapped_is_an_error(counts):
    with pytest.raises(SparkalignError, match="overflowed"):
        list(SlotLayout("pairs", (len(counts), 1), np.float64).nonzero_blocks(np.array(counts)))


@given(st.sets(st.integers(0, 299), min_size=1), st.sets(st.integers(0, 299)))
def test_a_small_index_finds_its_slots_in_a_large_one(local, others):
    small, large = (np.array([n // 100 << 32 | n % 100 for n in sorted(some)]) for some in (local, local | others))
    assert large[PairIndex.from_keys(small, 3).slots_in(PairIndex.from_keys(large, 3))].tolist() == small.tolist()


@given(st.lists(st.sets(st.integers(0, 199), min_size=1), min_size=2, max_size=5))
def test_each_task_finds_its_t_in_a_split_table(by_task):
    layout, t = (
        SlotLayout("pairs", (200, 1), np.uint16, block_slots=70),
        np.arange(402, dtype=np.float32).reshape(-1, 2),
    )
    readers, slots = SlotTotals(layout), [np.array(sorted(each), np.uint32) for each in by_task]
    blocks = ((task, layout.blocks(each, np.empty((len(each), 0), np.int64))) for task, each in enumerate(slots))
    receive(totals((label, ReaderBlock(task, block)) for task, each in blocks for label, block in each), pairs=readers)
    with mock.patch.object(table_split, "_RUN_SLOTS", 64):
        split = TableSplit(readers.counts.ravel(), len(slots))
    common, *parts = split.parts(t, threads=2)
    for task, own in enumerate(parts):
        alone = by_task[task].difference(*by_task[:task], *by_task[task + 1 :])
        assert own.tolist() == t[sorted(alone)].tolist()
        TaskT(common, split.is_common, own).take(slots[task], 1, taken := np.empty(len(slots[task]), np.float32))
        assert taken.tolist() == t[slots[task], 1].tolist()


def in_tasks(monkeypatch, count):
    monkeypatch.setattr(InlineEngine, "cores_for", lambda self, parts: count)
    monkeypatch.setattr(workload, "_LEAST_TASK_CELLS", 1)


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--schedule i2cr4:2,hmm:2 --agreement --smoothing 1",
        "--schedule strict-ibm1:2,fast-align:2,ibm2-offset:1,convex-hmm:1 --strict-beta 1-dice",
        "--schedule ibm1:1,i2cr4:2,i2cr3:1 --beta 0.3",
        "--schedule i2cr2:2,ibm2:1 --shards 3 --batch-size 10",
        "--schedule i2cr2:2 --shards 2 --batch-size 10 --step-size 500",
        "--schedule i2cr2:1 --eg-mode sync --batch-size 5",
    ],
)
def test_neither_tasks_nor_early_sends_nor_the_cache_change_a_byte(flags, cli, monkeypatch, tmp_path):
    training = "train", "-i", SAMPLE, *flags.split(), "--partitions", 3, "--memory", 99, "-o"
    cli(*training, tmp_path / "one")
    in_tasks(monkeypatch, 7)
    cli(*training, tmp_path / "seven")
    in_tasks(monkeypatch, 2)
    monkeypatch.setattr(packed_counts, "WORDS_BETWEEN_SENDS", 1)
    monkeypatch.setattr(local_table, "_MOST_SORTED_WORDS", 1)
    monkeypatch.setattr(local_table, "_SORTED_WORDS", 1)
    monkeypatch.setattr(summary, "_WORDS_BETWEEN_CHECKS", 1)
    monkeypatch.setattr(summary, "SEND_FROM", 1)
    cli(*training, tmp_path / "early", "--cache-size", 0)
    assert contents(tmp_path / "one") == contents(tmp_path / "seven") == contents(tmp_path / "early")


def test_cores_that_arrive_late_get_tasks(cli, monkeypatch, tmp_path):
    cli("prepare", "-i", SAMPLE, "-o", tmp_path / "corpus")
    training, cores, used = ("train", "-i", tmp_path / "corpus", "--schedule", "i2cr4:4", "-o"), [2], []
    cli(*training, tmp_path / "steady")
    original = InlineEngine.reduce

    def reduce(self, function, shared, tasks, traffic):
        used.append(len(tasks))
        cores[0] = 5 if len(used) == 2 else 3 if len(used) == 4 else cores[0]
        return original(self, function, shared, tasks, traffic)

    in_tasks(monkeypatch, 0)
    monkeypatch.setattr(InlineEngine, "cores_for", lambda self, parts: cores[0])
    monkeypatch.setattr(InlineEngine, "reduce", reduce)
    cli(*training, tmp_path / "growing")
    assert used == [2, 2, 5, 5, 5] and contents(tmp_path / "steady") == contents(tmp_path / "growing")


@pytest.mark.parametrize("flags", ["--schedule i2cr4:1", "--schedule i2cr2:1 --shards 40"])
def test_a_task_sends_counts_only_for_its_own_pairs(flags, cli, monkeypatch, tmp_path):
    corpus, sizes = write_corpus(tmp_path / "text", cipher_corpus(2000, words=500)[0]), []

    def reduce(self, function, shared, tasks, traffic):
        by_task = [list(blocks) for blocks in self.map(function, shared, tasks)]
        sizes[:] = [
            sum(len(pickle.dumps(block)) for label, block in blocks if label[0] == "pairs") for blocks in by_task
        ]
        return totals(itertools.chain(*by_task))

    in_tasks(monkeypatch, 40)
    monkeypatch.setattr(InlineEngine, "reduce", reduce)
    cli("train", "-i", corpus, *flags.split(), "--memory", 99, "-o", tmp_path / "model")
    slots = json.loads((tmp_path / "model/manifest.json").read_text())["history"][0]["word_pairs"]
    assert len(sizes) == 40 and max(sizes) < slots  # under a byte for each slot of the table


@pytest.mark.parametrize(
    "options",
    [
        {"schedule": "ibm1:2,hmm:2,ibm2:2,ibm2-offset:2"},
        {"schedule": "ibm1:2,hmm:2", "agreement": True, "prefix_lengths": "2", "smoothing": 1e-30},
    ],
)
def test_a_billion_pairs_give_the_model_of_their_sample(options, cli, monkeypatch, tmp_path):
    """Each count is sent as if for 2^26 copies of the corpus, by tasks whose local counts just fit."""
    cli("prepare", "-i", SAMPLE, "-o", corpus := tmp_path / "corpus")
    small = train(corpus, **options)
    original_counts, original_reduce = packed_counts._packed_counts, InlineEngine.reduce
    monkeypatch.setattr(packed_counts, "_packed_counts", lambda counts: original_counts(counts << 16))
    monkeypatch.setattr(
        InlineEngine,
        "reduce",
        lambda self, function, *rest: original_reduce(self, lambda *task: list(function(*task)) * 1024, *rest),
    )
    large = train(corpus, **options)
    assert large.lexicon.tables[0].mass[0].max() > 2**31
    for one, other in zip(small.lexicon.tables, large.lexicon.tables, strict=True):
        assert other.t == pytest.approx(one.t, rel=1e-3, abs=1e-6)
    for name, table in small.positional[0].items():
        assert large.positional[0][name] == pytest.approx(table, rel=1e-3, abs=1e-6)


def test_more_than_a_billion_pairs_are_refused_before_training(cli, tmp_path):
    cli("prepare", "-i", SAMPLE, "-o", tmp_path / "corpus")
    manifest = json.loads((tmp_path / "corpus/manifest.json").read_text())
    manifest["parts"][0]["pairs"] = 10**9 + 1
    (tmp_path / "corpus/manifest.json").write_text(json.dumps(manifest))
    assert "at most 1,000,000,000" in cli("align", "-i", tmp_path / "corpus", "--model", "ibm1", status=2).err


@pytest.mark.parametrize(("cores", "status"), [(2, 0), (16, 2)])
def test_the_memory_check_counts_an_executors_cores(cores, status, cli, monkeypatch, tmp_path):
    in_tasks(monkeypatch, 16)
    monkeypatch.setattr(InlineEngine, "is_local", False)
    monkeypatch.setattr(InlineEngine, "is_threaded", False)
    monkeypatch.setattr(InlineEngine, "start_workers", lambda self, *_: ExecutorSize(cores, 2 * 10**9))
    err = cli("train", "-i", SAMPLE, "--schedule", "ibm1:1", "-o", tmp_path / "model", status=status).err
    assert ("an executor of 16 cores" in err and "spark.executor.cores" in err) == bool(status)
