"""A word aligner for parallel text on Spark.

The names below and those of `sparkalign.ml` are the public interface. Every other module is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sparkalign.errors import SparkalignError
from sparkalign.version import __version__

__all__ = ["Aligner", "Alignment", "Span", "SparkalignError", "__version__", "load", "train"]

if TYPE_CHECKING:
    from sparkalign.api import Aligner, Alignment, load, train
    from sparkalign.tools.projection.spans import Span
else:  # a type checker that saw __getattr__ would accept any misspelled name

    def __getattr__(name: str) -> Any:
        # Imported at first use, so that an executor without numpy can still load enough of the package to say so.
        if name in __all__:
            return getattr(importlib.import_module("sparkalign.api"), name)
        raise AttributeError(f"module 'sparkalign' has no attribute '{name}'")
