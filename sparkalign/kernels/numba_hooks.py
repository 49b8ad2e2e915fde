"""Every hook into numba's cache and compiler: our own cache, a quicker pipeline, and a clock for compiling.

numba does not promise to keep these. So pyproject.toml bounds its version, and tests/kernels/test_numba_hooks.py fails
when one of them moves.
"""

import hashlib
import time
from collections.abc import Callable
from typing import Any

from numba.core import caching, codegen, compiler, event
from numba.core.runtime import rtsys

from sparkalign.errors import log
from sparkalign.kernels.cache_key import cache_folder, source_digest
from sparkalign.runtime.threads import heartbeat

WITHOUT_REFERENCE_COUNTS = {"_nrt": False}  # an option of numba.njit


class LinkingOnly(compiler.Compiler):
    """A pipeline that links a function with those that it calls, but does not optimize the whole again.

    It is worth its hook: the default's first run, which is nearly all compiling, takes a fifth less time.
    """

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """Compile into a library whose last optimization does nothing."""
        library = self.state.library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        library._optimize_final_module = lambda: None
        return super().compile_extra(function)


def with_cache(dispatcher: Any) -> Any:
    """Give a function from numba.njit the cache that is keyed by source text, and return it."""
    dispatcher._cache = _Cache(dispatcher.py_func)
    return dispatcher


class _Locator(caching._CacheLocator):
    """Tells numba to keep a function's code in a folder that is named for its module's digest."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__
        self._py_file = self._module

    @classmethod
    def from_function(cls, function: Callable[..., Any], path: str) -> "_Locator":
        """Return a locator, whether or not `path` is a real file."""
        return cls(function)

    def get_cache_path(self) -> str:
        """Return the folder for this version of the module."""
        return f"{cache_folder()}/{self._module}-{source_digest(self._module)}"

    def get_source_stamp(self) -> str:
        """Return the digest, where numba would take the file's time and size."""
        return source_digest(self._module)

    def get_disambiguator(self) -> str:
        """Return a constant, where numba would take the function's line number."""
        return "kernel"


class _CacheImplementation(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _SourceKeyedCache(caching.FunctionCache):
    _impl_class = _CacheImplementation


class _Cache(caching.NullCache):
    """Opens the real cache at the first call, when all modules are imported. A broken cache only costs time."""

    _has_warned = False  # in this process

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached code for this signature, or None to have it compiled."""
        try:
            # numba's load_overload would first import its whole compiler, which takes most of a second.
            rtsys.initialize(context)
            return self._open(signature)._load_overload(signature, context)
        except Exception as error:
            self._warn_once(error)
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store newly compiled code for later processes."""
        try:
            self._open(signature).save_overload(signature, compiled)
        except Exception as error:
            self._warn_once(error)

    def _open(self, signature: Any) -> Any:
        cache = _SourceKeyedCache(self._function)
        # numba numbers the entries of an index as they come, so two workers compiling different signatures at once
        # could swap them. An index for each signature and CPU rules that out.
        key = hashlib.sha256(f"{signature}{codegen.get_host_cpu_features()}".encode()).hexdigest()[:12]
        name = f"{cache._impl.filename_base}-{key}"
        cache._cache_file = caching.IndexDataCacheFile(cache.cache_path, name, cache._impl.locator.get_source_stamp())
        return cache

    def _warn_once(self, error: Exception) -> None:
        if not _Cache._has_warned:
            _Cache._has_warned = True
            log.warning(
                f"the cache of compiled kernels failed ({type(error).__name__}: {error}), so runs start slowly. "
                "Empty it (by default, ~/.cache/sparkalign), or set SPARKALIGN_KERNEL_CACHE to a folder with room."
            )


class _CompileClock(event.Listener):
    """Times our kernels' compilation. numba compiles under one lock, so no two threads are here at once."""

    def __init__(self) -> None:
        self.seconds, self._started, self._outermost = 0.0, 0.0, None

    def on_start(self, compilation: event.Event) -> None:
        """Start the clock, unless this function is compiled for another. The first time, tell the user."""
        dispatcher = compilation.data["dispatcher"]
        if not dispatcher.py_func.__module__.startswith("sparkalign."):
            return
        if not self._started:
            log.info("compiling kernels for this machine. That takes a minute or two, and is done only once")
        if self._outermost is None:
            heartbeat()
            self._started, self._outermost = time.perf_counter(), dispatcher

    def on_end(self, compilation: event.Event) -> None:
        """Stop the clock, if this function started it."""
        if compilation.data["dispatcher"] is self._outermost:
            self.seconds, self._outermost = self.seconds + time.perf_counter() - self._started, None


_CLOCK = _CompileClock()
event.register("numba:compile", _CLOCK)


def seconds_compiling() -> float:
    """Return the seconds that this process has spent compiling."""
    return _CLOCK.seconds
