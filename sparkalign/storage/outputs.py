"""Outputs that appear whole or not at all, and replace only what we wrote."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, BinaryIO, TypeAlias

import pyarrow as pa

from sparkalign.errors import SparkalignError, log
from sparkalign.runtime.tasks import Mapper, batches, in_process
from sparkalign.storage.locations import MANIFEST, Location

Owns: TypeAlias = Callable[[str], bool]  # whether a path within a folder is one that we write

_COPIES_A_TASK = 16


class _KeptOpen(io.RawIOBase):
    """Arrow closes the file under its compressor."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        return self._file.write(data)


_COMPRESSORS: dict[str, Callable[[BinaryIO], Any]] = {
    ".gz": lambda file: gzip.GzipFile("", "wb", 6, file, mtime=0),  # no time, so that reruns are identical
    ".bz2": lambda file: bz2.BZ2File(file, "wb"),
    ".xz": lambda file: lzma.LZMAFile(file, "wb", preset=2),  # noqa: SIM115
    ".zst": lambda file: pa.CompressedOutputStream(_KeptOpen(file), "zstd"),
}


def split_compression(name: str) -> tuple[str, str]:
    """("links.txt", ".gz"), or the name and nothing."""
    stem, ending = os.path.splitext(name)
    return (stem, ending) if ending.lower() in _COMPRESSORS else (name, "")


def format_ending(location: str | None) -> str:
    """As "jsonl" for x.jsonl.gz."""
    return os.path.splitext(split_compression(Location.of(location or "-").name)[0])[1][1:].lower()


def check_file_output(name: str | None) -> None:
    if name is None or name == "-":  # stdout
        return
    if Location.of(name).is_folder():
        raise SparkalignError(f"{name} is a folder, but the output is a file. Choose another path.")
    Location.of(name).check_writable()


def print_each(texts: Iterable[bytes]) -> None:
    """Flushed one by one, for a script that waits for each answer."""
    for text in texts:
        sys.stdout.buffer.write(text)
        sys.stdout.buffer.flush()


@contextlib.contextmanager
def output_file(location: str | None, in_place: bool = False) -> Iterator[BinaryIO]:
    """A binary file, compressed if its name says so, that appears only when complete. None and "-" are stdout.

    `in_place` fills the existing file at the end, for a caller that has it open.
    """
    if location in (None, "-"):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    place = Location.of(str(location))
    compressor = _COMPRESSORS.get(split_compression(place.name)[1].lower(), contextlib.nullcontext)
    with _whole_file(place, in_place) as file, compressor(file) as packed:
        yield packed


@contextlib.contextmanager
def _whole_file(place: Location, in_place: bool) -> Iterator[BinaryIO]:
    if place.is_stream or place.key.startswith(("/dev/std", "/dev/fd/")):
        with open(place.key, "ab") as file:
            yield file
    elif place.is_local and in_place and place.exists():
        with tempfile.TemporaryFile() as spool:
            yield spool
            spool.flush()
            with open(place.key, "wb") as file:
                file.writelines(_blocks(spool.fileno()))
    elif place.is_local:
        with place.resolved().replacing() as file:
            yield file
    else:
        # Arrow completes an upload even when it is abandoned, so nothing is sent until all is there.
        with tempfile.TemporaryFile() as spool:
            yield spool
            spool.flush()
            place.write_blocks(lambda: _blocks(spool.fileno()))


def _blocks(descriptor: int) -> Iterator[bytes]:
    offset = 0
    while block := os.pread(descriptor, 8 << 20, offset):
        yield block
        offset += len(block)


@contextlib.contextmanager
def output_folder(place: Location, owns: Owns, mapper: Mapper = in_process) -> Iterator[Location]:
    """A folder to fill, which replaces our files in `place` when complete. `mapper` runs an object store's copies."""
    place = place.resolved()
    place.check_writable()
    staged = place.hidden_sibling()
    try:
        yield staged
    except BaseException:
        staged.discard()
        raise
    try:
        if place.can_rename:
            _rename_over(staged, place, owns)
        else:
            _copy_over(staged, place, owns, mapper)
    except SparkalignError as error:  # the old folder may be gone by now, so the new one must stay
        raise type(error)(f"{error} The new folder is whole at {staged}: move it to {place}.") from None


def remove_ours(folder: Location, owns: Owns) -> None:
    """The folder itself goes only if it holds nothing else."""
    for manifest in folder.children():  # first, so that a crash leaves nothing that looks whole
        if manifest.name.endswith(MANIFEST) and owns(manifest.name):
            manifest.remove()
    if not _foreign(folder, owns):
        folder.remove()
        return
    for file in folder.children(files_below=True):
        if owns(file.within(folder)):
            file.remove()


def _foreign(folder: Location, owns: Owns, below: Location | None = None) -> list[str]:
    """The paths of the user's own files and subfolders."""
    found = []
    for child, info in (below or folder).listing().items():
        if not owns(child.within(folder)):
            found.append(child.within(folder))
        elif not info.is_file:
            found += _foreign(folder, owns, child)
    return found


def _rename_over(staged: Location, place: Location, owns: Owns) -> None:
    replaced = place.hidden_sibling()
    if place.exists():
        place.rename(replaced)
    try:
        staged.rename(place)
    except BaseException:
        if replaced.exists():
            replaced.rename(place)
        raise
    try:
        for path in _foreign(replaced, owns):
            (replaced / path).rename(place / path)
    except SparkalignError as error:
        log.warning(f"your own files from {place} are in {replaced}: {error}")
    else:
        replaced.discard()


def _copy_over(staged: Location, place: Location, owns: Owns, mapper: Mapper) -> None:
    """Readers start at the manifest, so the old one goes first and the new one comes last."""
    names = [file.within(staged) for file in staged.children(files_below=True)]
    remove_ours(place, owns)
    for folder in {(place / name).parent for name in names}:
        folder.make_folder()
    tasks = batches((name for name in names if not name.endswith(MANIFEST)), lambda _: 1, _COPIES_A_TASK)
    list((mapper if len(tasks) > 1 else in_process)(_copy, (staged, place), tasks, 1))
    _copy((staged, place), [name for name in names if name.endswith(MANIFEST)])
    staged.discard()


def _copy(folders: tuple[Location, Location], names: Sequence[str]) -> None:
    for name in names:
        (folders[0] / name).copy(folders[1] / name)
