"""The options that say where the text is and how to read it."""

import codecs
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from sparkalign.errors import SparkalignError
from sparkalign.readers.kept_columns import ALL, wanted_of_side
from sparkalign.readers.registry import DETECTED_ONLY, FORMATS
from sparkalign.readers.stream import input_name, refuse_repeated_stdin
from sparkalign.runtime.options import Options, option

_INPUT = "input"
INPUT_FORMATS = ("auto", *(name for name in FORMATS if name not in DETECTED_ONLY))


@dataclass(frozen=True)
class Reading(Options):
    """The options that name a corpus and say how its text is read."""

    input: tuple[str, ...] = option(
        (), _INPUT, "corpus file, folder or glob, or - for stdin", short="-i", repeat=True, reads=True
    )
    where: tuple[str, ...] = option((), _INPUT, "read only the Hive partitions with this KEY=VALUE", repeat=True)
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
    def kept_columns(self) -> tuple[str, ...]:
        """The columns that are read beside the two sides."""
        return ()

    @property
    def asked_columns(self) -> tuple[str, ...]:
        """Those of the `kept_columns` that the user has asked for."""
        return self.kept_columns

    @property
    def names_text(self) -> bool:
        """Whether any corpus was given."""
        return bool(self.input or self.source)

    @property
    def name(self) -> str:
        """The paths of the first three inputs, as messages name the corpus."""
        return ", ".join(map(input_name, (*self.input, *self.source)[:3]))

    def of_side(self, side: int) -> Self:
        """Return the options for one file of a pair, in which both columns are that file's.

        Without --columns, --input-format can only say that the lines are plain.
        """
        is_obeyed = self.columns or self.input_format in ("bars", "plain-tsv")
        return replace(
            self, columns=self.columns[side : side + 1] * 2, input_format=self.input_format if is_obeyed else "auto"
        )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, values in (("extensions", self.extensions), ("columns", self.columns)):
            if len(values) not in (0, 2):
                raise SparkalignError(
                    f"--{name} takes two values with a comma between, not '{','.join(values)}'.", option=name
                )
        if len(self.source) != len(self.target):
            raise SparkalignError("--source and --target go together: give one of each.")
        if self.input and self.source:
            raise SparkalignError("give the corpus either with -i or with --source and --target, not both.")
        for entry in self.where:
            if "=" not in entry.lstrip("="):
                raise SparkalignError(f"--where takes KEY=VALUE, not '{entry}'.", option="where")
        refuse_repeated_stdin([*self.input, *self.source, *self.target])
        if self.encoding != "auto":
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise SparkalignError(
                    f"--encoding {self.encoding} is unknown. Try utf-8 or cp1252.", option="encoding"
                ) from None


@dataclass(frozen=True)
class KeepingReading(Reading):
    """The options of a command that can carry the input's other columns into its output."""

    keep_columns: tuple[str, ...] = option(
        (), _INPUT, "carry these columns, or all, into an output that has columns", metavar="NAME,..."
    )

    @property
    def kept_columns(self) -> tuple[str, ...]:
        """The columns that are read beside the two sides."""
        return tuple(filter(None, self.keep_columns))

    def of_side(self, side: int) -> Self:
        """Return the options for one file of a pair, with the columns to keep of it."""
        return replace(super().of_side(side), keep_columns=wanted_of_side(self.kept_columns, side))


class AllColumnsReading(Reading):
    """The options for an output that takes any other columns without being asked."""

    @property
    def kept_columns(self) -> tuple[str, ...]:
        """All columns."""
        return ALL

    @property
    def asked_columns(self) -> tuple[str, ...]:
        """None, so that an input without other columns is no mistake."""
        return ()


class FirstBarsReading(Reading):
    """The options for reading as fast_align does: a second `|||` is a word of the right side."""

    later_bars_are_text = True
