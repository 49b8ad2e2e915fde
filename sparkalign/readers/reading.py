"""The options that say where the text is and how to read it."""

import codecs
from dataclasses import dataclass
from typing import ClassVar

from sparkalign.errors import SparkalignError
from sparkalign.runtime.options import Options, option

_INPUT = "input"
INPUT_FORMATS = ("auto", "bars", "tsv", "plain-tsv", "quoted-tsv", "csv", "jsonl", "parquet", "tmx", "xliff", "po")


@dataclass(frozen=True)
class Reading(Options):
    input: tuple[str, ...] = option(
        (), _INPUT, "corpus file or folder, or - for stdin", short="-i", repeat=True, reads=True
    )
    source: tuple[str, ...] = option((), _INPUT, "file of left sentences, with --target", repeat=True, reads=True)
    target: tuple[str, ...] = option((), _INPUT, "file of right sentences, with --source", repeat=True, reads=True)
    extensions: tuple[str, ...] = option((), _INPUT, "the endings of the file pairs in a folder or zip, such as e,f")
    columns: tuple[str, ...] = option((), _INPUT, "two columns or languages, by name or from 1, such as en,fr")
    input_format: str = option("auto", _INPUT, "bars is 'left ||| right'", choices=INPUT_FORMATS)
    encoding: str = option("auto", _INPUT, "such as utf-8, cp1251 or gb18030")
    tokenize: bool = option(False, _INPUT, "the text is raw: split off punctuation")
    max_length: int = option(1024, _INPUT, "a pair with a longer side gets no links", least=1, most=4096)
    skip_bad_lines: bool = option(False, _INPUT, "give a malformed line no links, and go on")

    later_bars_are_text: ClassVar[bool] = False

    @property
    def names_text(self) -> bool:
        return bool(self.input or self.source)

    @property
    def name(self) -> str:
        """For messages."""
        return ", ".join(name if name != "-" else "stdin" for name in (*self.input, *self.source)[:3])

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, values in (("--extensions", self.extensions), ("--columns", self.columns)):
            if len(values) not in (0, 2):
                raise SparkalignError(f"{name} takes two values with a comma between, not '{','.join(values)}'.")
        if len(self.source) != len(self.target):
            raise SparkalignError("--source and --target go together: give one of each.")
        if self.input and self.source:
            raise SparkalignError("give the corpus either with -i or with --source and --target, not both.")
        if [*self.input, *self.source, *self.target].count("-") > 1:
            raise SparkalignError("stdin (-) can be read only once.")
        if self.encoding != "auto":
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise SparkalignError(f"--encoding {self.encoding} is unknown. Try utf-8 or cp1252.") from None


class FirstBarsReading(Reading):
    """fast_align's way: a second `|||` is a word of the right side."""

    later_bars_are_text = True
