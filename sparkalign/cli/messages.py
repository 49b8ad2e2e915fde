"""Messages on stderr. The code that words them serves every command, so each command leaves out some hints."""

import logging
import os
import sys
from collections.abc import Container

from tqdm import tqdm

from sparkalign.errors import Message


class MessageHandler(logging.Handler):
    """A log handler that prints only the hints that the running command has an option for."""

    def __init__(self) -> None:
        super().__init__()
        self.options: Container[str] = ()  # those of the running command

    def emit(self, record: logging.LogRecord) -> None:
        """Write the record to stderr, clear of any progress bar, or to spark-submit's own stderr."""
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        message = record.msg if isinstance(record.msg, Message) else Message(record.getMessage())
        text = prefix + message.for_options(self.options)
        if "PYSPARK_GATEWAY_PORT" in os.environ:
            from sparkalign.engine.spark.session import write_to_submit_stderr

            write_to_submit_stderr(f"{text}\n")
        else:
            tqdm.write(text, file=sys.stderr)
