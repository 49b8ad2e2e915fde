"""What a command declares."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from sparkalign.runtime.options import Arguments, Options, option


@dataclass(frozen=True)
class Config(Options):
    """The option that every command has."""

    config: str | None = option(None, "running", "TOML file that sets any flag; the command line wins", reads=True)


class Command(NamedTuple):
    """A subcommand: the function that runs it, the text of its help, and its options."""

    run: Callable[[Arguments], None]
    summary: str
    example: str
    options: tuple[type[Options], ...]
    required: tuple[str, ...] = ()

    @property
    def keys(self) -> list[str]:
        """The keywords of all its options, which are also its keys in a --config file."""
        return [*(name for options_class in self.options for name in options_class.names()), *Config.names()]
