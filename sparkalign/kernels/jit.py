"""Compile with numba, and cache the machine code outside the package.

numba's own cache needs a source file on disk and ignores changes in the functions that a kernel calls. This one is
keyed by source text, so it also serves a read-only install and the zip that Spark ships to executors.
"""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import inspect
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, compiler
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = __name__.partition(".")[0]
_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. There is no fast-math: every CPU must round alike."""
    return _cached(function, numba.njit(function, **_OPTIONS))


def sequence(function: Function) -> Function:
    """A kernel that only calls others in turn. Optimizing them all over again would double the time to compile."""
    return _cached(function, numba.njit(function, inline="always", pipeline_class=_LinkingOnly, **_OPTIONS))


def _cached(function: Function, compiled: Any) -> Function:
    if cache_folder() is not None:
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


class _LinkingOnly(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        library._optimize_final_module = lambda: None
        return super().compile_extra(function)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call; its code is cached as part of theirs."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS))


def leaf(function: Function) -> Function:
    """A subroutine for inner loops. It cannot allocate, and in return does not count references to its arrays."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, forceinline=True, _nrt=False, **_OPTIONS))


def _candidate_folders() -> Iterator[Path]:
    if chosen := os.environ.get("SPARKALIGN_KERNEL_CACHE"):
        yield Path(chosen)
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "sparkalign"
    yield Path(tempfile.gettempdir()) / f"sparkalign-kernels-{os.getuid()}"


@functools.cache
def cache_folder() -> Path | None:
    for folder in _candidate_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code is executed, so it must not come from another user's folder.
            if folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK):
                return folder
    return None


@functools.cache
def _source(module_name: str) -> tuple[str, list[str]]:
    """Return a module's text, and the modules of ours that it imports as it loads."""
    module = sys.modules[module_name]
    text = inspect.getsource(module)
    imported = _imported_names(ast.parse(text), module.__package__)
    return text, [name for name in imported if name.partition(".")[0] == _PACKAGE and name in sys.modules]


def _imported_names(node: ast.AST, package: str | None) -> Iterator[str]:
    """Yield the full name of everything that is imported outside functions, since only that reaches a kernel."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import):
            yield from (alias.name for alias in child.names)
        elif isinstance(child, ast.ImportFrom):
            source = importlib.util.resolve_name("." * child.level + (child.module or ""), package)
            yield from (source, *(f"{source}.{alias.name}" for alias in child.names))
        elif isinstance(child, ast.If) and ast.unparse(child.test).endswith("TYPE_CHECKING"):
            yield from _imported_names(ast.Module(child.orelse, []), package)
        elif not isinstance(child, ast.FunctionDef | ast.expr):
            yield from _imported_names(child, package)


@functools.cache
def _source_digest(module_name: str) -> str:
    """A digest of a module and of all that it imports, since machine code holds their functions and their constants."""
    reached, waiting = set(), [module_name, f"{_PACKAGE}.kernels"]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += _source(name)[1]
    sources = [numba.__version__, *(_source(name)[0] for name in sorted(reached))]
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:16]


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__
        self._py_file = self._module

    @classmethod
    def from_function(cls, function: Callable[..., Any], path: str) -> "_Locator":
        return cls(function)

    def get_cache_path(self) -> str:
        return f"{cache_folder()}/{self._module}-{_source_digest(self._module)}"

    def get_source_stamp(self) -> str:
        return _source_digest(self._module)

    def get_disambiguator(self) -> str:
        return "kernel"


class _CacheImplementation(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _SourceKeyedCache(caching.FunctionCache):
    _impl_class = _CacheImplementation


class _Cache(caching.NullCache):
    """Opens the real cache at the first call, when all modules are imported. A broken cache only costs time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _open(self, signature: Any) -> Any:
        cache = _SourceKeyedCache(self._function)
        # numba numbers the entries of an index as they come, so two workers compiling different signatures at once
        # could swap them. An index for each signature and CPU rules that out.
        key = hashlib.sha256(f"{signature}{numba.core.codegen.get_host_cpu_features()}".encode()).hexdigest()[:12]
        name = f"{cache._impl.filename_base}-{key}"
        cache._cache_file = caching.IndexDataCacheFile(cache.cache_path, name, cache._impl.locator.get_source_stamp())
        return cache

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            # numba's load_overload would first import its whole compiler, which takes most of a second.
            rtsys.initialize(context)
            return self._open(signature)._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            self._open(signature).save_overload(signature, compiled)
