"""Each fault ends in the same bytes, or in a clear error with the last checkpoint intact."""

import itertools
import os
import resource
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest

from sparkalign.engine import scratch
from sparkalign.errors import SparkalignError
from sparkalign.model import store
from sparkalign.training.progress import Progress
from tests.helpers import SAMPLE, SPARKALIGN, cipher_corpus, command, contents, wait_until, write_corpus

DIES_IN_THE_THIRD_CHECKPOINT = """
import os, sys
from sparkalign.model import store
from sparkalign.cli.main import main
original = store.write_table
def write_table(location, *arguments, **options):
    if "step-00003/t0" in location.key:
        os.kill(os.getpid(), 9)
    return original(location, *arguments, **options)
store.write_table = write_table
main(sys.argv[1:])
"""


def after_each_iteration(monkeypatch, action):
    monkeypatch.setattr(Progress, "finished", lambda *_: action())


def interrupted(cli, monkeypatch, after, *flags):
    calls = iter(range(after - 1))
    with monkeypatch.context() as patch:
        after_each_iteration(patch, lambda: next(calls, None) is None and signal.raise_signal(signal.SIGINT))
        cli(*flags, "--checkpoint-every", 1, status=130)


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--model fast-align",
        "--schedule i2cr2:3,ibm2:2 --batch-size 9",
        "--schedule ibm1:2,strict-ibm1:2 --strict-beta 1-dice",
        "--schedule ibm1:9,ibm2:9,i2cr4:9 --tolerance 0.9",
        "--schedule ibm1:30,hmm:30 --tolerance 0.01 --start random",
        "--schedule hmm:2,i2cr3:2 --sample 40",
        "--schedule hmm:1,i2cr3:3 --sample 40",
    ],
)
def test_resume_ends_in_the_same_bytes(flags, cli, monkeypatch, tmp_path):
    training = "train", "-i", SAMPLE, *flags.split(), "-o"
    interrupted(cli, monkeypatch, 2, *training, tmp_path / "broken")
    assert "resuming after iteration 2" in cli(*training, tmp_path / "broken", "--resume", "--partitions", 3).err
    cli(*training, tmp_path / "unbroken")
    assert contents(tmp_path / "broken") == contents(tmp_path / "unbroken")
    assert sorted(os.listdir(tmp_path)) == ["broken", "unbroken"]


def test_resume_refuses_another_corpus_or_other_settings(cli, monkeypatch, tmp_path):
    first, second, *rest = SAMPLE.read_text().splitlines(keepends=True)
    (tmp_path / "swapped").write_text("".join([second, first, *rest]))
    training = "train", "-o", tmp_path / "m", "--model", "i2cr4", "-i"
    interrupted(cli, monkeypatch, 2, *training, SAMPLE)
    before = contents(tmp_path)
    assert "another corpus" in cli(*training, tmp_path / "swapped", "--resume", status=2).err
    assert "--beta 0.5" in cli(*training, SAMPLE, "--resume", "--beta", 0.4, status=2).err
    assert "another --start" in cli(*training, SAMPLE, "--resume", "--start", "random", status=2).err
    assert "Pass --resume" in cli(*training, SAMPLE, status=2).err
    assert contents(tmp_path) == before


def test_resume_goes_on_from_the_same_start_model_only(cli, monkeypatch, tmp_path):
    for iterations in (1, 2):
        cli("train", "-i", SAMPLE, "--schedule", f"i2cr2:{iterations}", "-o", tmp_path / f"start{iterations}")
    training = "train", "-i", SAMPLE, "--iterations", 4, "--start"
    interrupted(cli, monkeypatch, 2, *training, tmp_path / "start1", "-o", tmp_path / "broken")
    assert "another --start" in cli(*training, tmp_path / "start2", "-o", tmp_path / "broken", "--resume", status=2).err
    cli(*training, tmp_path / "start1", "-o", tmp_path / "broken", "--resume")
    cli(*training, tmp_path / "start1", "-o", tmp_path / "unbroken")
    assert contents(tmp_path / "broken") == contents(tmp_path / "unbroken")


def test_the_driver_is_killed_in_mid_checkpoint(cli, tmp_path):
    flags = "train", "-i", SAMPLE, "--model", "hmm", "--checkpoint-every", 1, "-o"
    program = [sys.executable, "-c", DIES_IN_THE_THIRD_CHECKPOINT]
    command(
        *flags,
        tmp_path / "m",
        "--engine",
        "spark",
        program=program,
        status=-9,
        env=os.environ | {"TMPDIR": str(tmp_path)},
    )
    assert sorted(os.listdir(tmp_path / "m.checkpoint")) == ["step-00002", "step-00003"]
    assert "resuming after iteration 2" in cli(*flags, tmp_path / "m", "--resume").err
    cli(*flags, tmp_path / "unbroken")
    assert contents(tmp_path / "m") == contents(tmp_path / "unbroken")


def test_training_goes_on_beside_a_checkpoint_which_an_interrupt_does_not_lose(cli, monkeypatch, tmp_path):
    flags, write, went_on = ("train", "-i", SAMPLE, "--model", "ibm1", "-o"), store.write, threading.Event()
    calls = itertools.count(1)
    with monkeypatch.context() as patch:
        patch.setattr(store, "write", lambda *call: went_on.wait(20) and (time.sleep(0.3), write(*call)))
        after_each_iteration(patch, lambda: next(calls) == 3 and (went_on.set(), signal.raise_signal(signal.SIGINT)))
        cli(*flags, tmp_path / "m", status=130)
    assert "resuming after iteration 1" in cli(*flags, tmp_path / "m", "--resume").err
    cli(*flags, tmp_path / "unbroken")
    assert contents(tmp_path / "m") == contents(tmp_path / "unbroken")


def test_a_checkpoint_that_fails_beside_an_iteration_stops_the_run(cli, monkeypatch, tmp_path):
    def write(*_):
        raise SparkalignError("no room for the checkpoint.")

    monkeypatch.setattr(store, "write", write)
    after_each_iteration(monkeypatch, lambda: time.sleep(0.2))
    err = cli("train", "-i", SAMPLE, "--model", "ibm1", "-o", tmp_path / "m", status=2).err
    assert "no room for the checkpoint" in err and "iteration 5/" not in err


@pytest.mark.parametrize("damage", [os.remove, lambda path: os.truncate(path, 0), lambda path: os.truncate(path, 1000)])
def test_a_damaged_cache_is_rebuilt(damage, cli, monkeypatch):
    flags, damaged = ("align", "-i", SAMPLE, "--model", "i2cr4", "--partitions", 2, "--threads", 1), []
    expected = cli(*flags).out
    after_each_iteration(
        monkeypatch, lambda: damaged.extend(damage(path) for path in scratch._folders.get().cache.iterdir())
    )
    assert cli(*flags).out == expected and len(damaged) > 15


def no_room_for(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def test_a_full_disk(cli, monkeypatch, tmp_path):
    cli("prepare", "-i", write_corpus(tmp_path / "text", cipher_corpus(500)[0]), "-o", tmp_path / "corpus")
    flags = "align", "-i", tmp_path / "corpus", "--model", "i2cr4"
    expected = cli(*flags).out
    assert command(*flags, preexec_fn=no_room_for(5000)).out == expected  # the cache is only a cache
    assert "No space left" in command(*flags, "-o", "/dev/full", status=2).err

    flags += "--save", tmp_path / "m", "--checkpoint-every", 1
    interrupted(cli, monkeypatch, 2, *flags)
    before = contents(tmp_path)
    assert "Make room" in command(*flags, "--resume", preexec_fn=no_room_for(5000), status=2).err
    assert contents(tmp_path) == before
    assert cli(*flags, "--resume").out == expected


def test_two_runs_at_once(cli, tmp_path):
    runs = [["align", "-i", SAMPLE, "--schedule", schedule, "--partitions", "2"] for schedule in ("ibm1:3", "i2cr4:3")]
    started = [
        subprocess.Popen([*SPARKALIGN, *flags, "--engine", "spark"], stdout=subprocess.PIPE, text=True)
        for flags in runs
    ]
    assert [process.communicate()[0] for process in started] == [cli(*flags).out for flags in runs]


def test_a_second_run_may_not_take_the_same_output(cli, monkeypatch, tmp_path):
    flags, refusals = ("train", "-i", SAMPLE, "-o", tmp_path / "m", "--schedule", "ibm1:1", "--overwrite"), []
    after_each_iteration(monkeypatch, lambda: refusals.append(command(*flags, status=2).err))
    cli(*flags)
    assert "another run is using" in refusals[0]


@pytest.mark.parametrize("moment", ["start", "training"])
def test_ctrl_c_leaves_no_jvm_and_no_scratch(moment, tmp_path):
    (tmp_path / "tmp").mkdir()
    arguments = [
        *SPARKALIGN,
        "align",
        "-i",
        SAMPLE,
        "-o",
        tmp_path / "links",
        "--schedule",
        "ibm1:99999",
        "--engine",
        "spark",
    ]
    environment = os.environ | {"TMPDIR": str(tmp_path / "tmp")}
    with psutil.Popen(arguments, stderr=subprocess.PIPE, text=True, env=environment, start_new_session=True) as process:
        if moment == "start":
            wait_until(lambda: list((tmp_path / "tmp").glob("*/spark-*")))
        else:
            next(line for line in process.stderr if line.startswith("iteration 2/"))
        family = process.children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        assert process.wait(60) == 130 and "Traceback" not in process.stderr.read()
    assert family and all(member.status() == "zombie" for member in psutil.wait_procs(family, timeout=3)[1])
    assert [path.name for path in tmp_path.rglob("*")] == ["tmp"]
