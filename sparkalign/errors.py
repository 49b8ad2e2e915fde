"""How sparkalign speaks to its user: its exceptions and one logger."""

import logging

log = logging.getLogger("sparkalign")


class SparkalignError(Exception):
    """A problem that the user can fix. The message names the cause and the remedy."""


class StorageError(SparkalignError):
    """A read or write that failed for a reason that may pass, such as a busy server. It is worth another try."""
