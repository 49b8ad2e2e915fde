"""The inline engine on several threads."""

import itertools
import os
import signal
import subprocess
import threading
import time

import numpy as np
import pytest

import sparkalign
from sparkalign.corpus.pairs import Pairs, Sentences
from sparkalign.engine import meter
from sparkalign.engine.resources import machine_memory, usable_cores
from sparkalign.model.alignment import MODELS
from sparkalign.runtime.threads import heartbeat, in_threads
from sparkalign.training import em, encoded_corpus, workload
from sparkalign.training.progress import Progress
from tests.helpers import SAMPLE, SPARKALIGN, cipher_corpus, contents, write_corpus


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    return write_corpus(tmp_path_factory.mktemp("threads") / "corpus", cipher_corpus(6000, words=400, longest=20)[0])


@pytest.mark.parametrize("flags", ["", "--model i2cr4 --iterations 2 --refine", "--model hmm --output-format jsonl"])
def test_threads_change_no_byte(flags, corpus, cli, tmp_path):
    for threads in (1, 2, 5):
        (folder := tmp_path / str(threads)).mkdir()
        files = "-i", corpus, "-o", folder / "links", "--save", folder / "model"
        cli("align", *files, *flags.split(), "--partitions", 7, "--threads", threads)
    assert contents(tmp_path / "1") == contents(tmp_path / "2") == contents(tmp_path / "5")


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--no-refine",
        "--combine product",
        "--model hmm --prune 0.01 --refine",
        "--model ibm1 --threshold 0.2",
        "--model hmm --agreement",
    ],
)
def test_the_fused_passes_give_the_bytes_of_the_general_loops(flags, corpus, cli, monkeypatch, tmp_path):
    def run(name):
        out = cli("align", "-i", corpus, *flags.split(), "--output-format", "jsonl", "--save", tmp_path / name).out
        return out, cli("decode", "-i", corpus, "--load", tmp_path / name).out, contents(tmp_path / name)

    fused = run("fused")
    for model in ("hmm", "ibm1"):
        monkeypatch.setattr(MODELS[model], "fused_loop", None)
    monkeypatch.delattr(em, "FusedStep")
    assert run("general") == fused


def test_tasks_run_at_once_in_order_and_not_far_ahead():
    together, taken = threading.Barrier(3, timeout=20), []

    def task(number):
        if number < 3:
            together.wait()
        return number

    results = in_threads(task, (taken.append(number) or number for number in itertools.count()), 3)
    assert list(itertools.islice(results, 10)) == list(range(10)) and len(taken) <= 16
    results.close()


def test_an_error_stops_the_other_tasks_in_the_middle():
    started, ended = threading.Event(), []

    def task(number):
        if not number:
            started.wait(20)
            raise KeyError
        started.set()
        for _ in range(2000):
            time.sleep(0.01)
            heartbeat()
        ended.append(number)

    with pytest.raises(KeyError):
        list(in_threads(task, range(9), 2))
    assert not ended and not [thread for thread in threading.enumerate() if thread.name.startswith("sparkalign")]


def test_ctrl_c_leaves_nothing_behind(corpus, tmp_path):
    flags = "align", "-i", corpus, "-o", tmp_path / "links", "--iterations", 99999, "--partitions", 4, "--threads", 2
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(
        [*SPARKALIGN, *map(str, flags)], stderr=subprocess.PIPE, text=True, env=environment
    ) as process:
        next(line for line in process.stderr if line.startswith("iteration 9/"))
        process.send_signal(signal.SIGINT)
        assert process.stderr.read().endswith("interrupted\n") and process.wait(60) == 130
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/a/b", {"a/cpu.max": "250000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ("0::/hosts/name", {"cpu.max": "50000 100000"}, 1),
        (
            "4:cpu,cpuacct:/a",
            {"cpu,cpuacct/a/cpu.cfs_quota_us": "400000", "cpu,cpuacct/a/cpu.cfs_period_us": "100000"},
            4,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
        ("0::/", {"cpu.max": "6400000 100000"}, 8),
    ],
)
def test_cores_follow_affinity_and_quota(groups, files, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)))
    assert usable_cores(with_control_groups(tmp_path, groups, files)) == expected


def with_control_groups(root, groups, files):
    for name, content in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{content}\n")
    return root


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/system.slice/a.service", {"system.slice/a.service/memory.max": 1000, "system.slice/memory.max": 5000}),
        ("0::/job_1/step_0/task_0", {"job_1/memory.max": 1000, "job_1/step_0/task_0/memory.max": "max"}),
        ("0::/hosts/name", {"memory.max": 1000}),
        (
            "5:cpu:/other\n4:memory:/slurm/job_1/step_0\n0::/",
            {
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "memory/other/memory.limit_in_bytes": 10,
                "memory/slurm/job_1/memory.limit_in_bytes": 1000,
            },
        ),
        ("4:memory:/docker/name", {"memory/memory.limit_in_bytes": 1000}),
    ],
)
def test_memory_is_the_lowest_limit_of_the_groups_that_hold_this_process(groups, files, tmp_path):
    assert machine_memory(tmp_path) > 1000 == machine_memory(with_control_groups(tmp_path, groups, files))


def test_fewer_threads_train_where_all_would_not_fit(cli, monkeypatch):
    monkeypatch.setattr(workload, "_LEAST_TASK_CELLS", 1)
    out, err = cli("align", "-i", SAMPLE, "--threads", 16, "--memory", 1)
    assert "training uses 4 of 16 threads" in err and out == cli("align", "-i", SAMPLE).out


def test_a_long_pass_shows_its_progress(corpus, cli, monkeypatch):
    monkeypatch.setattr(meter, "LINE_SECONDS", 0)
    lines = cli("align", "-i", corpus, "--partitions", 4).err.splitlines()
    for name in ("pass 7 of 7: ", "aligning: "):
        shares = [int(line.removeprefix(name).split("%")[0]) for line in lines if line.startswith(name)]
        assert len(shares) > 1 and shares == sorted(shares) and 0 < shares[-1] < 100


def test_the_time_remaining_leaves_compiling_out(monkeypatch, caplog):
    caplog.set_level("INFO", "sparkalign")
    progress, now = Progress([10] * 4, 0), time.perf_counter()
    monkeypatch.setattr(time, "perf_counter", lambda: now + 50)
    progress.finished({"model": "hmm", "objective": [0, 0]}, compiling=48)
    assert "(50.0 s, 00:06 remaining)" in caplog.text


def test_pairs_in_python_need_no_java(monkeypatch, tmp_path):
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    assert sparkalign.train([("a", "x"), ("a b", "x y"), ("b", "y")], "ibm1").align("a b", "x y") == [(0, 0), (1, 1)]


def test_huge_batches_take_turns(monkeypatch):
    monkeypatch.setattr("sparkalign.runtime.threads._turns", threading.BoundedSemaphore(1))
    inside, seen = [], []

    def task(length):
        side = Sentences.packed(np.ones(length), np.array([length]))
        with next(Pairs(side, side).runs()).room():
            inside.append(length)
            time.sleep(0.2)
            seen.append(inside.count(3000))
            inside.remove(length)

    list(in_threads(task, [3000, 3000, 3000, 20], 4))
    assert max(seen) == 1


def test_long_pairs_that_wait_for_each_other_are_all_counted(cli, monkeypatch, tmp_path):
    text = write_corpus(tmp_path / "text", cipher_corpus(300, words=50, longest=20)[0])
    cli("train", "-i", text, "-o", tmp_path / "together", "--partitions", 3)
    monkeypatch.setattr(encoded_corpus, "_BATCH_PAIRS", 30)
    for longest in (12, 99):
        monkeypatch.setattr(encoded_corpus, "_LONG", longest)
        cli("train", "-i", text, "-o", tmp_path / "apart", "--partitions", 3, "--overwrite")
        assert contents(tmp_path / "apart") == contents(tmp_path / "together")
