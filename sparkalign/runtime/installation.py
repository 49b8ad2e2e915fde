"""How another process of this Python finds this very package."""

import os
import site
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def python_path() -> str:
    """Return a PYTHONPATH with this process's entries and, for a checkout that is not installed, its folder."""
    paths = [os.path.abspath(path) for path in os.environ.get("PYTHONPATH", "").split(os.pathsep) if path]
    is_installed = str(ROOT) in map(os.path.realpath, [*site.getsitepackages(), site.getusersitepackages()])
    return os.pathsep.join(paths if is_installed else [str(ROOT), *paths])
