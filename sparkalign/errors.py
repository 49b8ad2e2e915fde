"""How sparkalign speaks to its user: one exception and one logger."""

import logging

log = logging.getLogger("sparkalign")


class SparkalignError(Exception):
    """A problem that the user can fix. The message names the cause and the remedy."""
