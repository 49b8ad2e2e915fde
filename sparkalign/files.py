"""Paths and URIs behind one class, and outputs that appear whole or not at all."""

import contextlib
import functools
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

import pyarrow as pa
from pyarrow import fs

from sparkalign.errors import SparkalignError

MANIFEST = "manifest.json"


@functools.cache
def _file_system(uri: str) -> tuple[fs.FileSystem, str]:
    try:
        return fs.FileSystem.from_uri(uri) if uri else (fs.LocalFileSystem(), "")
    except (pa.ArrowException, OSError) as error:
        raise SparkalignError(f"cannot open {uri.partition('?')[0]}: {error}") from None


def _s3_options(query: str) -> str:
    """Executors do not share the driver's environment, so its endpoint and region travel in the URI. Keys do not."""
    options = {}
    if endpoint := os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL"):
        options = {"endpoint_override": urlsplit(endpoint).netloc, "scheme": urlsplit(endpoint).scheme}
    if region := os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"):
        options["region"] = region
    return urlencode(options | dict(parse_qsl(query)))


@dataclass(frozen=True)
class Place:
    """A file or folder, local or in a store that Arrow can reach. It means the same on the driver and on executors."""

    key: str  # an absolute path, within the store if there is one
    store: str = ""  # scheme://authority
    query: str = ""

    @classmethod
    def of(cls, location: "str | os.PathLike[str]") -> "Place":
        text = os.fspath(location)
        if "://" not in text and not text.startswith("file:/"):
            return cls(os.path.abspath(os.path.expanduser(text)))
        uri = urlsplit(text)
        if uri.scheme == "file":
            if uri.netloc not in ("", "localhost"):
                raise SparkalignError(f"{text} names a host. A local path takes three slashes: file:///path.")
            return cls(os.path.abspath(unquote(uri.path)))
        key = "/" + unquote(uri.path).strip("/")
        if uri.scheme in ("s3", "s3a"):
            return cls(key, f"s3://{uri.netloc}", _s3_options(uri.query))
        return cls(key, f"{uri.scheme}://{uri.netloc}", uri.query)

    def __str__(self) -> str:
        scheme, separator, authority = self.store.partition("://")
        return f"{scheme}{separator}{authority.rpartition('@')[2]}{self.key}"

    def __truediv__(self, name: str) -> "Place":
        return replace(self, key=f"{self.key.rstrip('/')}/{name}")

    @property
    def uri(self) -> str:
        return f"{self.store}{quote(self.key)}?{self.query}" if self.store else self.key

    @property
    def name(self) -> str:
        return os.path.basename(self.key)

    @property
    def parent(self) -> "Place":
        return replace(self, key=os.path.dirname(self.key))

    @property
    def is_local(self) -> bool:
        return not self.store

    @property
    def is_stream(self) -> bool:
        """A pipe or device, which can be read or written only once."""
        return self.is_local and os.path.exists(self.key) and not (os.path.isfile(self.key) or os.path.isdir(self.key))

    @property
    def system(self) -> fs.FileSystem:
        return self._opened()[0]

    @property
    def path(self) -> str:
        return self._opened()[1].rstrip("/") + self.key

    def _opened(self) -> tuple[fs.FileSystem, str]:
        return _file_system(self.store and f"{self.store}/?{self.query}")

    def info(self) -> fs.FileInfo:
        return self.system.get_file_info(self.path)

    def exists(self) -> bool:
        return self.info().type != fs.FileType.NotFound

    def is_folder(self) -> bool:
        return self.info().type == fs.FileType.Directory

    def children(self, files_below: bool = False) -> list["Place"]:
        """What this folder holds, in order of name; or all the files below it."""
        found = self.system.get_file_info(fs.FileSelector(self.path, allow_not_found=True, recursive=files_below))
        paths = [info.path for info in found if info.is_file or not files_below]
        return [self / path[len(self.path) :].strip("/") for path in sorted(paths)]

    def open(self) -> pa.NativeFile:
        return self.system.open_input_file(self.path)

    def read(self) -> pa.Buffer:
        with self.open() as file:
            return file.read_buffer()

    @contextlib.contextmanager
    def create(self) -> Iterator[pa.NativeFile]:
        try:
            if self.is_local:
                os.makedirs(self.parent.key, exist_ok=True)
            with self.system.open_output_stream(self.path, compression=None) as file:
                yield file
        except OSError as error:
            raise _cannot_write(self, error) from None

    def write(self, data: bytes | pa.Buffer) -> None:
        """Replace the file in one step, so that a retried task cannot mix its bytes with an earlier attempt's."""
        staged = self.hidden_sibling() if self.is_local else self  # an object store's writes are whole already
        try:
            with staged.create() as file:
                file.write(data)
            if self.is_local:
                os.replace(staged.key, self.key)
        finally:
            if self.is_local:
                staged.remove()

    def remove(self) -> None:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            if self.is_folder():
                self.system.delete_dir(self.path)
            elif self.exists():
                self.system.delete_file(self.path)

    def hidden_sibling(self) -> "Place":
        return self.parent / f".{self.name[:100]}.{uuid.uuid4().hex[:12]}.partial"

    def resolved(self) -> "Place":
        return replace(self, key=os.path.realpath(self.key)) if self.is_local else self

    def check_writable(self) -> None:
        """Fail now, not after the training."""
        if self.is_local and not self.is_stream:
            folder = self.resolved().parent
            while not folder.exists():
                folder = folder.parent
            if not folder.is_folder() or not os.access(folder.key, os.W_OK):
                raise SparkalignError(f"cannot write {self}: {folder} is not a folder that you can write to.")


def _cannot_write(place: Place, error: OSError) -> SparkalignError:
    reason = os.strerror(error.errno) if error.errno else error
    return SparkalignError(f"cannot write in {place.parent}: {reason}. Make room there or choose another place.")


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
        place = place.resolved()
        staged = place.hidden_sibling()
        try:
            with staged.create() as file:
                yield file
            os.replace(staged.key, place.key)
        finally:
            staged.remove()
    else:
        # Arrow completes an upload even when it is abandoned, so nothing is sent until all is there.
        with tempfile.TemporaryFile() as spool:
            yield spool
            spool.seek(0)
            with place.create() as file:
                shutil.copyfileobj(spool, file, 8 << 20)


@contextlib.contextmanager
def output_folder(place: Place) -> Iterator[Place]:
    """A folder to fill, which replaces `place` when complete."""
    place = place.resolved()
    staged, replaced = place.hidden_sibling(), place.hidden_sibling()
    try:
        yield staged
        if place.is_local:
            if place.exists():
                os.rename(place.key, replaced.key)
            os.rename(staged.key, place.key)
            replaced.remove()
        else:
            # Object stores cannot rename a folder. Readers start at the manifest, so it goes first and comes last.
            for old in sorted(place.children(files_below=True), key=lambda file: not file.name.endswith(MANIFEST)):
                old.remove()
            for new in sorted(staged.children(files_below=True), key=lambda file: file.name.endswith(MANIFEST)):
                target = place / new.key[len(staged.key) + 1 :]
                place.system.create_dir(target.parent.path)
                place.system.move(new.path, target.path)
    finally:
        staged.remove()
