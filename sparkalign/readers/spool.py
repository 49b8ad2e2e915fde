"""A plain copy, in the work folder, of text that cannot be seeked in."""

from typing import NamedTuple

from sparkalign.storage.locations import Location

_FILE_BYTES = 16 << 20


class Spool(NamedTuple):
    """Files of one size, so that an offset names its file, and a failed upload costs only that file."""

    folder: Location
    file_bytes: int

    def between(self, start: int, stop: int) -> bytes:
        found = []
        for offset in range(start - start % self.file_bytes, stop, self.file_bytes):
            with self.file_at(offset).open() as file:
                found.append(file.between(max(start - offset, 0), stop - offset))
        return b"".join(found)

    def file_at(self, offset: int) -> Location:
        return self.folder / f"{offset // self.file_bytes:06}.txt"


class SpoolWriter:
    def __init__(self, folder: Location) -> None:
        self._spool, self._waiting, self._written = Spool(folder, _FILE_BYTES), bytearray(), 0

    def add(self, data: bytes) -> None:
        self._waiting += data
        while len(self._waiting) >= self._spool.file_bytes:
            self._write_file()

    def finish(self) -> Spool:
        if self._waiting:
            self._write_file()
        return self._spool

    def _write_file(self) -> None:
        size = self._spool.file_bytes
        self._spool.file_at(self._written).write(bytes(self._waiting[:size]))
        del self._waiting[:size]
        self._written += size
