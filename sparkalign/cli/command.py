"""What a command declares."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from sparkalign.runtime.options import Arguments, Options, option


@dataclass(frozen=True)
class Config(Options):
    config: str | None = option(None, "running", "TOML file that sets any flag; the command line wins", reads=True)


class Command(NamedTuple):
    run: Callable[[Arguments], None]
    summary: str
    example: str
    options: tuple[type[Options], ...]
    required: tuple[str, ...] = ()

    @property
    def keys(self) -> list[str]:
        return [*(name for kind in self.options for name in kind.names()), *Config.names()]
