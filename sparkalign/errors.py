"""How sparkalign speaks to its user: its exceptions and one logger."""

import logging
from collections.abc import Container
from typing import NamedTuple

log = logging.getLogger("sparkalign")


class Hint(NamedTuple):
    """A part of a message that is of use only where `option` can be set. Its text includes its own punctuation."""

    option: str  # as a keyword, such as skip_bad_lines
    text: str


class Message:
    """Text in parts, for code that serves several commands, so that each command can leave out the hints it lacks."""

    def __init__(self, *parts: "str | Hint | Message") -> None:
        self.parts: list[str | Hint] = []
        for part in parts:
            self.parts += part.parts if isinstance(part, Message) else [part]

    def __str__(self) -> str:
        return "".join(part.text if isinstance(part, Hint) else str(part) for part in self.parts)

    def for_options(self, options: Container[str]) -> str:
        """Return the text without the hints about any other option."""
        return str(Message(*(part for part in self.parts if not isinstance(part, Hint) or part.option in options)))


class SparkalignError(Exception):
    """A problem that the user can fix. The message names the cause and the remedy.

    If the problem is the value of one option, `option` is its keyword, such as max_length. Otherwise it is None.
    """

    def __init__(self, *parts: str | Hint | Message, option: str | None = None) -> None:
        self.message, self.option = Message(*parts), option  # pickle keeps both, as it does any attribute
        super().__init__(str(self.message))


class StorageError(SparkalignError):
    """A read or write that failed for a reason that may pass, such as a busy server. It is worth another try."""
