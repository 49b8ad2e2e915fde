"""What a command declares, and its --help: one screen of the common flags, with the defaults that a run really has."""

import shutil
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import Field, dataclass
from typing import Any, NamedTuple

from sparkalign.model.settings import Decoding, Settings
from sparkalign.runtime.options import Arguments, Options, flag, item_type, option, shown_value
from sparkalign.training.recipe import BY_SIZE, RECIPE_DECODING

_COMMON = """input source columns tokenize output output_format save load links lines sentences model init
dictionary threshold refine encoder symmetrize gold fit_gold threads per_sentence
dropped min_score max_entries spans side min_confidence confidences""".split()  # noqa: SIM905
_FEW = 16  # flags; a command with no more shows them all
_COLUMN = 26
# For the options whose type says too little about their value. An option may also declare its own `metavar`.
_METAVARS = {
    "DIR": ("checkpoint", "init", "load", "save", "work_dir"),
    "FILE": ("dropped", "output", "summary", "timings", "tokens"),
    "PATH": ("input",),
    "NAME|DIR": ("start",),
    "NAME:N,...": ("schedule",),
    "N,...": ("prefix_lengths",),
    "LEFT,RIGHT": ("columns", "extensions", "to_columns"),
    "KEY=VALUE": ("conf", "where"),
    "URL": ("master",),
    "GB": ("cache_size", "memory"),
}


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


def flags_of(spec: Field[Any]) -> list[str]:
    """Return an option's short flag, if it has one, and its long flag."""
    return [*filter(None, [spec.metadata.get("short")]), flag(spec.name)]


def metavar(spec: Field[Any]) -> str:
    """Return what stands for an option's value in the help: FILE, N for a whole number, X for any number, or NAME."""
    by_type = "FILE" if "reads" in spec.metadata else {int: "N", float: "X"}.get(item_type(spec), "NAME")
    listed = (shown for shown, names in _METAVARS.items() if spec.name in names)
    return spec.metadata.get("metavar") or next(listed, by_type)


def help_of(spec: Field[Any], command: Command, in_full: bool = True) -> str:
    """Return an option's help with its default. In full, it also gives the choices and says if the flag repeats."""
    details = spec.metadata
    notes = [f"one of: {', '.join(details['choices'])}"] if "choices" in details and in_full else []
    notes += ["required"] if spec.name in command.required else _default_notes(spec, command)
    if details.get("repeat") and in_full:
        notes.append("may be repeated")
    return details["help"] + (f" ({'; '.join(notes)})" if notes else "")


def brief_help(name: str, command: Command, specs: Sequence[Field[Any]]) -> str:
    """Return the text of a command's --help, which fits one screen."""
    width = min(max(shutil.get_terminal_size((100, 24)).columns, 60), 120) - 1
    shown = specs if len(specs) <= _FEW else [spec for spec in specs if spec.name in _COMMON]
    lines = [f"usage: sparkalign {name} [options]", textwrap.fill(command.summary, width), ""]
    lines += ["example:", f"  sparkalign {name} {command.example}", ""]
    for spec in shown:
        head = ", ".join(flags_of(spec)).replace("--refine", "--[no-]refine")
        if spec.type is not bool:
            head += f" {metavar(spec)}"
        text = help_of(spec, command, in_full=len(specs) <= _FEW)
        lines += textwrap.wrap(text, width, initial_indent=f"  {head} ".ljust(_COLUMN), subsequent_indent=" " * _COLUMN)
    if len(shown) < len(specs):
        lines += ["", f"--help-all lists all {len(specs)} options, with their choices."]
    return "\n".join(lines)


def _default_notes(spec: Field[Any], command: Command) -> list[str]:
    """Return the notes on an option's default: the recipe's value, and a named model's if that differs."""
    is_decoding = Decoding in command.options and spec.name in Decoding.names()
    if is_decoding and Settings not in command.options and spec.name != "encoder":
        return ["default: the model's own"]
    in_recipe = [spec.default]
    if is_decoding:
        in_recipe = [getattr(RECIPE_DECODING.refined(), spec.name)]
    elif Settings in command.options and spec.name in Settings.names():
        in_recipe = [getattr(settings, spec.name) for settings in BY_SIZE]
    if set(in_recipe) == {spec.default}:
        is_unset = spec.default in (None, "", ()) or spec.default is False
        return [] if is_unset else [f"default: {shown_value(spec.default)}"]
    note = "default: " + " or ".join(dict.fromkeys(map(shown_value, in_recipe)))
    if len(set(in_recipe)) > 1:
        note += ", by the corpus's size"
    return [note] if spec.default in (None, "") else [note, f"with --model: {shown_value(spec.default)}"]
