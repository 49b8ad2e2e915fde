"""Messages on stderr. The code that words them serves every command, so advice that this one cannot follow is cut."""

import logging
import os
import re
import sys
from collections.abc import Set

from tqdm import tqdm


class Messages(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.foreign_flags: Set[str] = frozenset()  # those of other commands

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        text = prefix + without_flags(record.getMessage(), self.foreign_flags)
        if "PYSPARK_GATEWAY_PORT" in os.environ:
            from sparkalign.engine.spark.session import write_to_submit_stderr

            write_to_submit_stderr(f"{text}\n")
        else:
            tqdm.write(text, file=sys.stderr)


def without_flags(message: str, flags: Set[str]) -> str:
    """Drops the remedies that name one of `flags`. The first sentence states the problem, and always stays."""

    def is_possible(remedy: str) -> bool:
        return flags.isdisjoint(re.findall(r"(?<!\S)--[a-z][a-z0-9-]*", remedy))

    kept, *sentences = re.split(r"(?<=\.) (?=[A-Z]|--)", message)
    for sentence in sentences:
        if remedies := ", or ".join(filter(is_possible, sentence.split(", or "))):
            ending = "." if sentence.endswith(".") and not remedies.endswith(".") else ""
            kept += f" {remedies[0].upper()}{remedies[1:]}{ending}"
    return kept
