"""Recycled memory is lent again only when nothing can see it any more."""

import weakref

import numpy as np
import pytest

from sparkalign.runtime import buffers
from tests.helpers import SAMPLE, contents


@pytest.fixture(autouse=True)
def _recycling_all_sizes(monkeypatch):
    monkeypatch.setattr(buffers, "_LEAST_BYTES", 1)
    buffers.recycle_for("a test")
    yield
    buffers.recycle_for(None)


def test_a_view_keeps_its_memory():
    array = buffers.empty((100, 2), np.float32)
    array[:], address, view = 7, array.ctypes.data, array[50:, 1].view(np.int32)
    del array
    others = [buffers.zeros((100, 2), np.float32) for _ in range(3)]
    assert address not in [other.ctypes.data for other in others] and (view.view(np.float32) == 7).all()
    del view
    again = buffers.zeros((90,), np.int64)
    assert again.ctypes.data == address and address % 64 == 0 and not again.any()


@pytest.mark.parametrize("end", [lambda: buffers.recycle_for("another"), lambda: buffers.empty((9999,), np.int64)])
def test_idle_memory_is_freed_for_a_new_purpose_or_a_larger_array(end):
    buffers.empty((100,), np.int64)
    idle = weakref.ref(buffers._pool.free[0])
    end()
    assert idle() is None


@pytest.mark.parametrize("schedule", ["i2cr4:3,hmm:2", "i2cr2:3"])
def test_recycling_changes_no_byte(schedule, cli, monkeypatch, tmp_path):
    cli("train", "-i", SAMPLE, "--schedule", schedule, "-o", tmp_path / "recycled")
    monkeypatch.setattr(buffers, "_LEAST_BYTES", 1 << 40)
    cli("train", "-i", SAMPLE, "--schedule", schedule, "-o", tmp_path / "fresh")
    assert contents(tmp_path / "recycled") == contents(tmp_path / "fresh")
