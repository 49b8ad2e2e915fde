"""argparse, with our way of showing help and of reporting a mistake."""

import argparse
import shutil
import textwrap
from typing import NoReturn

from sparkalign.errors import SparkalignError


class Parser(argparse.ArgumentParser):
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

    def error(self, message: str) -> NoReturn:
        raise SparkalignError(f"{message}. See '{self.prog} --help'.")
