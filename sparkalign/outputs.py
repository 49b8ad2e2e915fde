"""Outputs that appear whole or not at all."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO

from sparkalign.errors import SparkalignError
from sparkalign.files import MANIFEST, Place
from sparkalign.tasks import Mapper, batches, in_process

_COPIES_A_TASK = 16


def print_each(texts: Iterable[bytes]) -> None:
    """Flushed one by one, for a script that waits for each answer."""
    for text in texts:
        sys.stdout.buffer.write(text)
        sys.stdout.buffer.flush()


@contextlib.contextmanager
def output_file(location: str | None) -> Iterator[BinaryIO]:
    """A binary file that takes its name only when complete. None and "-" are stdout."""
    if location in (None, "-"):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    place = Place.of(str(location))
    if place.is_stream or place.key.startswith(("/dev/std", "/dev/fd/")):
        with open(place.key, "ab") as file:
            yield file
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
def output_folder(place: Place, mapper: Mapper = in_process) -> Iterator[Place]:
    """A folder to fill, which replaces `place` when complete. In an object store, `mapper` runs the copies."""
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
            _rename_over(staged, place)
        else:
            _copy_over(staged, place, mapper)
    except SparkalignError as error:  # the old folder may be gone by now, so the new one must stay
        raise type(error)(f"{error} The new folder is whole at {staged}: move it to {place}.") from None


def _rename_over(staged: Place, place: Place) -> None:
    replaced = place.hidden_sibling()
    if place.exists():
        place.rename(replaced)
    try:
        staged.rename(place)
    except BaseException:
        if replaced.exists():
            replaced.rename(place)
        raise
    replaced.discard()


def _copy_over(staged: Place, place: Place, mapper: Mapper) -> None:
    """Readers start at the manifest, so the old one goes first and the new one comes last."""
    names = [file.key[len(staged.key) + 1 :] for file in staged.children(files_below=True)]
    for old in place.children():
        if old.name.endswith(MANIFEST):
            old.remove()
    place.remove()
    for folder in {(place / name).parent for name in names}:
        folder.make_folder()
    tasks = batches((name for name in names if not name.endswith(MANIFEST)), lambda _: 1, _COPIES_A_TASK)
    list((mapper if len(tasks) > 1 else in_process)(_copy, (staged, place), tasks, 1))
    _copy((staged, place), [name for name in names if name.endswith(MANIFEST)])
    staged.discard()


def _copy(folders: tuple[Place, Place], names: Sequence[str]) -> None:
    for name in names:
        (folders[0] / name).copy(folders[1] / name)
