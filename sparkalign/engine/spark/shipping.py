"""Send this very code and its machine code to the executors, which need not have sparkalign."""

import hashlib
import importlib.util
import inspect
import io
import weakref
import zipfile
from collections.abc import Callable, Iterator, Mapping
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import polib

from sparkalign.kernels import cache
from sparkalign.kernels.loading import seconds_compiling
from sparkalign.kernels.signatures import recorded

# For each receiver: our seconds of compiling when it was last sent machine code, and the files that it has been sent.
_shipped: weakref.WeakKeyDictionary[Any, tuple[float, frozenset[str]]] = weakref.WeakKeyDictionary()


def ship(receiver: Any, add_zip: Callable[[str, bytes], None]) -> None:
    """Call add_zip(name, content) for what a context or a Connect session has not been sent yet."""
    if receiver not in _shipped:
        files = {"polib.py": inspect.getsource(polib).encode()}
        for package in ("sparkalign", "anyascii", "openpyxl", "et_xmlfile"):  # with polib, all that is pure Python
            files |= {name: file.read_bytes() for name, file in _sources(package, _folder_of(package))}
        add_zip(*_zipped("sparkalign-", files))
    seconds, sent = _shipped.get(receiver, (None, frozenset()))
    if seconds != seconds_compiling():
        kernels = {file.name: file for signature in recorded() for file in cache.files_of(signature.key)}
        if new := sorted(kernels.keys() - sent):
            add_zip(*_zipped(cache.HANDED_PREFIX, {name: kernels[name].read_bytes() for name in new}))
        _shipped[receiver] = seconds_compiling(), sent.union(kernels)


def _folder_of(package: str) -> Traversable:
    """Return a package's files, if possible without the time that importing it takes."""
    spec = importlib.util.find_spec(package)
    return (
        Path(spec.origin).parent if spec and spec.origin and Path(spec.origin).is_file() else resources.files(package)
    )


def _zipped(prefix: str, files: Mapping[str, bytes]) -> tuple[str, bytes]:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data)
    return f"{prefix}{hashlib.sha256(content.getvalue()).hexdigest()[:12]}.zip", content.getvalue()


def _sources(name: str, folder: Traversable) -> Iterator[tuple[str, Traversable]]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir() and entry.name not in ("__pycache__", cache.PACKAGED.name):
            yield from _sources(f"{name}/{entry.name}", entry)
        elif entry.is_file():
            yield f"{name}/{entry.name}", entry
