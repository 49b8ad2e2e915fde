"""What --help says: one screen of the common flags, with the defaults that a run really has."""

import shutil
import textwrap
from collections.abc import Sequence
from dataclasses import Field
from typing import Any

from sparkalign.cli.command import Command
from sparkalign.model.settings import Decoding, Settings
from sparkalign.runtime.options import flag, shown_value
from sparkalign.training.recipe import BY_SIZE, RECIPE_DECODING

_COMMON = """input source columns tokenize output output_format save load links lines sentences model init
dictionary threshold refine symmetrize gold fit_gold threads per_sentence
dropped min_score max_entries spans side min_confidence confidences""".split()  # noqa: SIM905
_FEW = 16  # flags; a command with no more shows them all
_COLUMN = 26


def names_of(spec: Field[Any]) -> list[str]:
    return [*filter(None, [spec.metadata.get("short")]), flag(spec.name)]


def value_name(spec: Field[Any]) -> str:
    return spec.name.rstrip("_").split("_")[-1].upper()


def help_of(spec: Field[Any], command: Command, in_full: bool = True) -> str:
    details = spec.metadata
    notes = [f"one of: {', '.join(details['choices'])}"] if "choices" in details and in_full else []
    notes += ["required"] if spec.name in command.required else _defaults(spec, command)
    notes += ["may be repeated"] * bool(details.get("repeat") and in_full)
    return details["help"] + (f" ({'; '.join(notes)})" if notes else "")


def brief_help(name: str, command: Command, specs: Sequence[Field[Any]]) -> str:
    width = min(max(shutil.get_terminal_size((100, 24)).columns, 60), 120) - 1
    shown = specs if len(specs) <= _FEW else [spec for spec in specs if spec.name in _COMMON]
    lines = [f"usage: sparkalign {name} [options]", textwrap.fill(command.summary, width), ""]
    lines += ["example:", f"  sparkalign {name} {command.example}", ""]
    for spec in shown:
        head = ", ".join(names_of(spec)).replace("--refine", "--[no-]refine") + f" {value_name(spec)}" * (
            spec.type is not bool
        )
        text = help_of(spec, command, in_full=len(specs) <= _FEW)
        lines += textwrap.wrap(text, width, initial_indent=f"  {head} ".ljust(_COLUMN), subsequent_indent=" " * _COLUMN)
    if len(shown) < len(specs):
        lines += ["", f"--help-all lists all {len(specs)} options, with their choices."]
    return "\n".join(lines)


def _defaults(spec: Field[Any], command: Command) -> list[str]:
    is_decoding = Decoding in command.options and spec.name in Decoding.names()
    if is_decoding and Settings not in command.options:
        return ["default: the model's own"]
    in_recipe = [spec.default]
    if is_decoding:
        in_recipe = [getattr(RECIPE_DECODING.refined(), spec.name)]
    elif Settings in command.options and spec.name in Settings.names():
        in_recipe = [getattr(settings, spec.name) for settings in BY_SIZE]
    if set(in_recipe) == {spec.default}:
        return (
            [] if spec.default in (None, "", ()) or spec.default is False else [f"default: {shown_value(spec.default)}"]
        )
    usual = " or ".join(dict.fromkeys(map(shown_value, in_recipe))) + ", by the corpus's size" * (
        len(set(in_recipe)) > 1
    )
    return [
        f"default: {usual}",
        *([] if spec.default in (None, "") else [f"with --model: {shown_value(spec.default)}"]),
    ]
