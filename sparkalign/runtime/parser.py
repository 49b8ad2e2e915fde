"""argparse, with our way of showing help and of reporting a mistake."""

import argparse
import shutil
import textwrap
from typing import Any, NoReturn

from sparkalign.errors import SparkalignError, log


class _StoreOne(argparse.Action):
    """An action that keeps a flag's last value, as argparse does, but warns if there was another."""

    _is_given = False

    def __call__(self, parser: Any, namespace: argparse.Namespace, value: Any, spelling: str | None = None) -> None:
        if self._is_given:
            dropped = getattr(namespace, self.dest)
            log.warning(f"{spelling} takes one value and is given more than once: '{value}' replaces '{dropped}'.")
        self._is_given = True
        setattr(namespace, self.dest, value)


class Parser(argparse.ArgumentParser):
    """The parser of one command. Its help begins with a summary and an example."""

    def __init__(self, name: str, summary: str, example: str, add_help: bool = True) -> None:
        description = textwrap.fill(summary, shutil.get_terminal_size().columns - 2)
        super().__init__(
            prog=f"sparkalign {name}",
            usage="%(prog)s [options]",
            description=f"{description}\n\nexample:\n  sparkalign {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            add_help=add_help,
            allow_abbrev=False,  # or a new flag could break a script that shortens an old one
        )
        for action in (None, "store"):
            self.register("action", action, _StoreOne)

    def error(self, message: str) -> NoReturn:
        """Raise a SparkalignError, where argparse would print the usage and exit."""
        raise SparkalignError(f"{message}. See '{self.prog} --help'.")
