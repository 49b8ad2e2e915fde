"""A file open for reading, whose failures no parser or decompressor can mistake for damage."""

import errno
import io
from typing import Any

import pyarrow as pa

from sparkalign.storage.failures import Access


class OpenFile(io.RawIOBase):
    """A seekable binary file whose reads are retried, and whose failures are ours rather than OSError."""

    def __init__(self, file: pa.NativeFile, access: Access) -> None:
        self._file, self._access, self._position = file, access, 0
        self.size: int = access.retried(file.size)

    def between(self, start: int, stop: int) -> bytes:
        """Return the bytes at these offsets, as far as the file has them. The position does not move."""
        wanted = min(stop, self.size) - start

        def whole() -> bytes:
            data = self._file.read_at(wanted, start)
            if len(data) < wanted:
                raise OSError(errno.EIO, "the answer was cut short")
            return data

        return self._access.retried(whole) if wanted > 0 else b""

    def read(self, size: int | None = -1) -> bytes:
        """Return the next `size` bytes, or all the rest. Fewer come only at the end of the file."""
        data = self.between(self._position, self.size if size is None or size < 0 else self._position + size)
        self._position += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        """Fill `buffer` as far as the file allows, and return the number of bytes read."""
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """Move the position, without a request to the store, and return it."""
        self._position = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self.size}[whence]
        return self._position

    def readable(self) -> bool:
        """Return True: the file is open for reading."""
        return True

    def seekable(self) -> bool:
        """Return True: every read names its own offset."""
        return True

    def close(self) -> None:
        """Close Arrow's file too."""
        self._file.close()
        super().close()
