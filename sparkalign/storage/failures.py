"""Tell a lasting storage error, which has a remedy, from a passing one, which is tried again."""

import contextlib
import errno
import os
import random
import re
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from sparkalign.errors import SparkalignError, StorageError, log

Result = TypeVar("Result")

PAUSES = (0.2, 0.8, 3.0)  # the most seconds before each further try


class _Lasting(NamedTuple):
    """A kind of error that another try would not cure, and its remedy."""

    errnos: tuple[int, ...]
    s3_codes: str  # Arrow gives S3's errors no errno
    remedy: str


_LASTING = (
    _Lasting((errno.ENOSPC, errno.EFBIG), "StorageFull|HTTP status 507", "Make room there or choose another place."),
    _Lasting((errno.EDQUOT,), "Quota", "Have the quota raised, or choose another place."),
    _Lasting((errno.EROFS,), "", "Choose a place that is not read-only."),
    _Lasting(
        (),
        "ACCESS_KEY|SIGNATURE|TOKEN|ExpiredToken|InvalidToken",
        "Check the credentials of the driver and of every executor.",
    ),
    _Lasting(
        (errno.EACCES, errno.EPERM),
        "ACCESS_DENIED|HTTP status 40[13]",
        "Check the permissions there, and the credentials of the driver and of every executor.",
    ),
    _Lasting((), "NO_SUCH_BUCKET|InvalidBucketName|^Bucket .* not found", "Create the bucket, or check its name."),
    _Lasting((), "HTTP status 301|AuthorizationHeaderMalformed", "Set AWS_REGION to the bucket's region."),
    _Lasting((errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EEXIST, errno.ENAMETOOLONG), "", "Check the path."),
)
# What a network file system reports while its server is away.
_PASSING_LOCALLY = (errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EAGAIN, errno.EBUSY, errno.ENOTCONN)


class Access(NamedTuple):
    """One use of a store, which words its errors and retries those that may pass."""

    action: str  # completes "cannot ..."
    is_local: bool
    may_be_absent: bool = False  # the caller has its own words for FileNotFoundError

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Turn an OSError in the block into a SparkalignError with a remedy, or a StorageError if it may pass."""
        try:
            yield
        except OSError as error:
            if self.may_be_absent and isinstance(error, FileNotFoundError):
                raise
            raise self._explanation(error) from None

    def retried(self, operation: Callable[[], Result]) -> Result:
        """Return the result of an operation that can be repeated without harm, trying again after passing errors."""
        for pause in PAUSES:
            try:
                with self.explained():
                    return operation()
            except StorageError as error:
                log.debug("%s", error)
                time.sleep(pause * random.uniform(0.5, 1))  # tasks that failed together should not return together
        with self.explained():
            return operation()

    def _explanation(self, error: OSError) -> SparkalignError:
        reason = os.strerror(error.errno) if error.errno and self.is_local else str(error).rstrip(". ")
        problem = f"cannot {self.action}: {reason}."
        # The code follows the key's name, which could be mistaken for one.
        from_s3 = "" if self.is_local or error.errno else reason.rpartition("AWS Error")[2]
        for errnos, s3_codes, remedy in _LASTING:
            if error.errno in errnos or (s3_codes and re.search(s3_codes, from_s3)):
                return SparkalignError(f"{problem} {remedy}")
        if self.is_local and error.errno not in _PASSING_LOCALLY:
            return SparkalignError(f"{problem} Check the path.")
        return StorageError(f"{problem} This may pass: check that the storage is reachable, and run again.")
