"""The hooks into numba's cache and compiler are in one module, and each still takes effect."""

import re
import tomllib

import numba
import numpy as np
import pytest
from numba.core import caching, codegen, compiler

from sparkalign.kernels import numba_hooks
from sparkalign.kernels.jit import kernel, leaf, sequence, subroutine
from tests.helpers import ROOT


def doubled(number):
    return 2 * number


def ones(size):
    return np.ones(size)


@pytest.fixture(autouse=True)
def cache(monkeypatch, tmp_path):
    """An empty cache, in a process that has not warned of it."""
    monkeypatch.setattr(numba_hooks, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(numba_hooks._Cache, "_has_warned", False)
    return tmp_path / "cache"


def comes_from_the_cache(decorator):
    compiled = decorator(doubled)
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


def test_no_other_module_reaches_into_numba_s_core():
    """cgutils is part of numba's documented way to write an intrinsic."""
    hook = re.compile(r"numba\.core(?! import cgutils\n)|\b_nrt\b")
    users = [path for path in (ROOT / "sparkalign").rglob("*.py") if hook.search(path.read_text())]
    assert [str(path) for path in users] == [numba_hooks.__file__]


def test_the_numba_that_is_tested_lies_below_the_bound():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    bound = re.search(r"numba>=[\d.]+,<(\d+)\.(\d+)", " ".join(dependencies))
    assert numba.version_info.short < (int(bound[1]), int(bound[2]))


@pytest.mark.parametrize(
    ("base", "names"),
    [
        (caching._CacheLocator, "from_function get_cache_path get_source_stamp get_disambiguator"),
        (caching.CompileResultCacheImpl, "_locator_classes"),
        (caching.FunctionCache, "_impl_class _load_overload"),
        (caching.NullCache, "load_overload save_overload"),
        (compiler.Compiler, "compile_extra"),
        (codegen.JITCodeLibrary, "_optimize_final_module"),
    ],
)
def test_what_we_override_exists(base, names):
    assert set(names.split()) <= set(dir(base))


@pytest.mark.parametrize("decorator", [kernel, sequence])
def test_code_is_saved_and_loaded(decorator, cache, caplog):
    assert [comes_from_the_cache(decorator) for _ in range(2)] == [False, True]
    assert len(list(cache.glob(f"{__name__}-*/*.nbc"))) == 1 and not warnings_in(caplog)


def test_each_signature_has_an_index_of_its_own(cache):
    compiled = kernel(doubled)
    assert (compiled(1), compiled(0.25)) == (2, 0.5)
    assert len(list(cache.glob("*/*.nbi"))) == 2


@pytest.mark.parametrize(("decorator", "expected"), [(kernel, True), (sequence, False)])
def test_a_sequence_is_not_optimized_again(decorator, expected, monkeypatch):
    optimized, original = [], codegen.JITCodeLibrary._optimize_final_module

    def recording(library):
        optimized.append(library.name)
        original(library)

    monkeypatch.setattr(codegen.JITCodeLibrary, "_optimize_final_module", recording)
    assert decorator(doubled)(21) == 42
    assert ("doubled" in optimized) == expected


def test_a_leaf_has_no_runtime_to_count_references_or_allocate():
    subroutine(ones).compile((numba.int64,))
    with pytest.raises(numba.NumbaError):
        leaf(ones).compile((numba.int64,))


def test_compiling_is_timed_but_loading_is_not(monkeypatch):
    monkeypatch.setattr(doubled, "__module__", "sparkalign.kernels")  # only our own functions count
    seconds = [numba_hooks.seconds_compiling()]
    for _ in range(2):
        kernel(doubled)(21)
        seconds.append(numba_hooks.seconds_compiling())
    assert seconds[0] < seconds[1] == seconds[2]


def test_a_cache_that_cannot_be_written_is_logged_once(cache, caplog):
    cache.write_text("a file where the folder should be")
    assert [comes_from_the_cache(kernel) for _ in range(2)] == [False, False]
    (warning,) = warnings_in(caplog)
    assert "NotADirectoryError" in warning and "SPARKALIGN_KERNEL_CACHE" in warning


def test_damaged_code_is_logged_once_and_replaced(cache, caplog):
    comes_from_the_cache(kernel)
    next(cache.glob("*/*.nbc")).write_bytes(b"damaged")
    assert [comes_from_the_cache(kernel) for _ in range(2)] == [False, True]
    (warning,) = warnings_in(caplog)
    assert "UnpicklingError" in warning
