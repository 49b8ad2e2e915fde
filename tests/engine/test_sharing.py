"""What a task does when its host's disk is not the driver's. tests/end_to_end/test_hosts.py has real hosts."""

import os
import shutil

import numpy as np
import pytest

from sparkalign.engine import mapped, pinned_files
from sparkalign.engine.inline import InlineEngine
from sparkalign.engine.run import Run, Running
from sparkalign.engine.shared_folder import SharedFolder, require_parts
from sparkalign.errors import SparkalignError
from sparkalign.storage.locations import Location


@pytest.fixture(params=["local", "s3"])
def root(request, tmp_path):
    return Location.of(tmp_path) if request.param == "local" else request.getfixturevalue("s3").root / "root"


def files(folder):
    return [file.within(folder) for file in folder.children(files_below=True)]


def test_a_straggler_does_not_start_to_write_once_the_job_is_over(root):
    with SharedFolder(root / "staged").marked() as folder:
        pass
    with pytest.raises(SparkalignError, match="does not see the driver's"), folder.writing():
        (folder.location / "part").write(b"late")
    assert not files(root)


@pytest.mark.parametrize("is_moved", [True, False], ids=["the folder has gone", "it is about to be moved"])
def test_a_write_that_outlasts_the_job_is_taken_back_unless_the_folder_is_still_needed(is_moved, root):
    marking = SharedFolder(root / "staged").marked()
    folder = marking.__enter__()
    with folder.writing():
        (folder.location / "_manifest.json").write(b"{}")
        marking.__exit__(None, None, None)
        if is_moved:
            folder.location.remove()
        (folder.location / "part").write(b"late")
    assert files(root) == ([] if is_moved else ["staged/_manifest.json", "staged/part"])


def test_the_driver_must_see_every_part_and_deletes_the_drafts_of_killed_tasks(root):
    for file in (root / "parts/a", (root / "parts/b").hidden_sibling()):
        file.write(b"")
    with pytest.raises(SparkalignError, match=r"does not see 1 of the 2 parts .*/parts/b\. Use storage"):
        require_parts(root, ["parts/a", "parts/b"])
    require_parts(root, ["parts/a"])
    assert files(root) == ["parts/a"]


class Elsewhere(InlineEngine):
    """An engine on whose hosts something has happened."""

    def __init__(self, event):
        super().__init__(1)
        self._event = event

    def map(self, *job):
        self._event()
        return super().map(*job)


@pytest.fixture
def pin(tmp_path, request):
    def pinned(on_executors=lambda: None):
        request.addfinalizer((engine := Elsewhere(on_executors)).close)
        return pinned_files.pinned([Location.of(tmp_path / "text")], lambda: engine)[0]

    (tmp_path / "text").write_bytes(b"a ||| b\n")
    return pinned


def replace_with(path, content):
    """Put another file in its place, with the same time, as `cp -p` or an image's build would."""
    path.with_name("new").write_bytes(content)
    shutil.copystat(path, path.with_name("new"))
    while path.with_name("new").stat().st_ctime_ns == path.stat().st_ctime_ns:  # the clock of files is coarse
        path.with_name("new").chmod(0o644)
    os.replace(path.with_name("new"), path)


@pytest.mark.parametrize("small_bytes", [0, 100], ids=["large", "small"])
def test_an_exact_copy_of_the_input_is_read_and_no_other_file(small_bytes, pin, monkeypatch, tmp_path):
    monkeypatch.setattr(pinned_files, "SMALL_BYTES", small_bytes)
    file = pin(lambda: replace_with(tmp_path / "text", b"a ||| b\n"))
    replace_with(tmp_path / "text", b"a ||| b\n")
    assert file.read() == b"a ||| b\n"
    replace_with(tmp_path / "text", b"a ||| c\n")
    with pytest.raises(SparkalignError, match="is not what the driver found there"):
        file.read()
    (tmp_path / "text").unlink()
    with pytest.raises(SparkalignError, match=r"does not see .*/text\. On a cluster, put the input on storage"):
        file.read()


def test_a_large_input_on_a_network_disk_needs_no_checksum(pin, monkeypatch, tmp_path):
    monkeypatch.setattr(pinned_files, "SMALL_BYTES", 0)
    monkeypatch.setattr(pinned_files, "_checksum", None)
    file = pin()
    (tmp_path / "text").chmod(0o400)
    assert file.read() == b"a ||| b\n"
    replace_with(tmp_path / "text", b"a ||| c\n")  # as a host that joins later may have
    with pytest.raises(SparkalignError, match="is not what the driver found there"):
        file.read()


@pytest.mark.parametrize("master", [None, "local[2]", "local-cluster[2,1,1024]"])
def test_on_one_machine_nothing_is_checked(master, monkeypatch, tmp_path):
    monkeypatch.setattr(Run, "engine", None)
    with Run(Running(master=master, work_dir=str(tmp_path))) as run:
        run.expect_output(absent := Location.of(tmp_path / "absent"))
        assert run.work.parent.key == str(tmp_path) and run.pinned([absent]) == [absent]
        assert not list(tmp_path.iterdir())


def test_a_master_that_is_named_by_a_property_is_a_cluster_too():
    running = Running(engine="spark", conf=("spark.master=spark://127.0.0.1:7077",))
    with Run(running) as run, pytest.raises(SparkalignError, match="on a cluster, text input needs a folder"):
        run.expect_work()


def test_mapped_files_hold_no_descriptor(tmp_path):
    """In local mode the driver maps a block of every task on each of its threads, which may be thousands."""
    mapped.write(tmp_path / "block", mapped.laid_out(np.arange(5)))
    before = len(os.listdir("/proc/self/fd"))
    values = [mapped.loaded(mapped.memory_of(tmp_path / "block")) for _ in range(50)]
    assert len(os.listdir("/proc/self/fd")) <= before and sum(values).tolist() == [0, 50, 100, 150, 200]
