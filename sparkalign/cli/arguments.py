"""Option classes as argparse flags and as --config keys."""

import argparse
import functools
import keyword
import tomllib
from argparse import SUPPRESS
from collections.abc import Collection, Sequence
from dataclasses import Field, fields
from typing import Any

from sparkalign.cli.command import Command, Config, brief_help, flags_of, help_of, metavar
from sparkalign.errors import SparkalignError
from sparkalign.readers.encoding import wide_encoding
from sparkalign.runtime.options import Arguments, flag, refuse_unknown
from sparkalign.runtime.parser import Parser
from sparkalign.storage.locations import Location

# Options that exclude each other, so that one on the command line overrules the other in a --config file.
_EITHER_OR = (({"model"}, {"schedule"}), ({"input"}, {"source", "target"}))


def parse(name: str, command: Command, words: Sequence[str], every_key: Collection[str]) -> Arguments:
    """Return a command's checked arguments, from its command line and any --config file.

    `every_key` lets one file serve several commands: a key of another command is passed over.
    """
    classes = (*command.options, Config)
    parser = _parser(name, command, [spec for options_class in classes for spec in fields(options_class)])
    values = vars(parser.parse_args(words))
    if "config" in values:
        preset = _read_config(values["config"], every_key)
        for one, other in _EITHER_OR:
            overruled = (other if one & values.keys() else set()) | (one if other & values.keys() else set())
            preset = {key: value for key, value in preset.items() if key not in overruled}
        values = {key: value for key, value in preset.items() if key in command.keys} | values
    for key in command.required:
        if values.get(key, "") in ("", [], [""]):
            parser.error(f"{flag(key)} is required")
    return Arguments(classes, values)


def _parser(name: str, command: Command, specs: Sequence[Field[Any]]) -> Parser:
    parser, groups = Parser(name, command.summary, command.example, add_help=False), {}
    for spec in specs:
        if (title := spec.metadata["group"]) not in groups:
            groups[title] = parser.add_argument_group(title)
        _add_flag(groups[title], spec, help_of(spec, command))

    class PrintBriefHelp(argparse.Action):
        def __call__(self, *_: Any, **__: Any) -> None:
            print(brief_help(name, command, specs))
            parser.exit()

    parser.add_argument("-h", "--help", action=PrintBriefHelp, nargs=0, default=SUPPRESS, help="the common options")
    parser.add_argument("--help-all", action="help", help="all options")
    return parser


def _add_flag(group: Any, spec: Field[Any], text: str) -> None:
    names, text = flags_of(spec), text.replace("%", "%%")
    add = functools.partial(group.add_argument, *names, dest=spec.name, default=SUPPRESS, help=text)
    if spec.type is bool:
        add(action=argparse.BooleanOptionalAction)
    else:
        add(action="append" if spec.metadata.get("repeat") else "store", metavar=metavar(spec))


def _read_config(path: str, every_key: Collection[str]) -> dict[str, Any]:
    """Return a TOML file's values by keyword. Its keys may be spelled with - or with _."""
    location = Location.of(path)
    if not location.exists():
        raise SparkalignError(f"{location} does not exist. Check the path after --config.", option="config")
    try:
        data = location.read().to_pybytes()
        content = tomllib.loads(data.decode(wide_encoding(data) or "utf-8-sig"))  # PowerShell writes UTF-16
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise SparkalignError(f"{location} is not valid TOML in UTF-8: {error}.", option="config") from None
    preset = {f"{key}_" if keyword.iskeyword(key) else key.replace("-", "_"): value for key, value in content.items()}
    refuse_unknown(preset, every_key, f"{location}: ")
    return preset
