"""Option classes as argparse flags and as --config keys."""

import argparse
import shutil
import textwrap
import tomllib
from collections.abc import Callable, Collection, Sequence
from dataclasses import Field, dataclass, fields
from typing import Any, NamedTuple, NoReturn

from sparkalign.errors import SparkalignError
from sparkalign.files import Place
from sparkalign.options import Arguments, Options, flag, option, refuse_unknown
from sparkalign.text.encoding import wide_encoding

_EITHER_OR = (({"model"}, {"schedule"}), ({"input"}, {"source", "target"}))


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


class Parser(argparse.ArgumentParser):
    def __init__(self, name: str, summary: str, example: str) -> None:
        description = textwrap.fill(summary, shutil.get_terminal_size().columns - 2)
        super().__init__(
            prog=f"sparkalign {name}",
            usage="%(prog)s [options]",
            description=f"{description}\n\nexample:\n  sparkalign {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # or a new flag could break a script that shortens an old one
        )

    def error(self, message: str) -> NoReturn:
        raise SparkalignError(f"{message}. See '{self.prog} --help'.")


def parse(name: str, command: Command, words: Sequence[str], every_key: Collection[str]) -> Arguments:
    """`every_key` lets one preset serve several commands: a key of another command is passed over."""
    parser, groups, kinds = Parser(name, command.summary, command.example), {}, (*command.options, Config)
    for spec in (spec for kind in kinds for spec in fields(kind)):
        title = spec.metadata["group"]
        if title not in groups:
            groups[title] = parser.add_argument_group(title)
        _add_flag(groups[title], spec, spec.name in command.required)
    values = vars(parser.parse_args(words))
    if "config" in values:
        preset = _read_config(values["config"], every_key)
        for one, other in _EITHER_OR:
            overruled = (other if one & values.keys() else set()) | (one if other & values.keys() else set())
            preset = {key: value for key, value in preset.items() if key not in overruled}
        values = {key: value for key, value in preset.items() if key in command.keys} | values
    for key in command.required:
        if values.get(key, "") == "":
            parser.error(f"{flag(key)} is required")
    return Arguments(kinds, values)


def _add_flag(group: Any, spec: Field[Any], required: bool) -> None:
    details, default = spec.metadata, spec.default
    names = [*filter(None, [details.get("short")]), flag(spec.name)]
    notes = [f"one of: {', '.join(details['choices'])}"] if "choices" in details else []
    if required:
        notes.append("required")
    elif default is True or (default not in (None, "", ()) and default is not False):
        notes.append(f"default: {'on' if default is True else default}")
    if details.get("repeat"):
        notes.append("may be repeated")
    text = (details["help"] + (f" ({'; '.join(notes)})" if notes else "")).replace("%", "%%")
    if spec.type is bool:
        group.add_argument(*names, action=argparse.BooleanOptionalAction, default=argparse.SUPPRESS, help=text)
    else:
        action, metavar = "append" if details.get("repeat") else "store", spec.name.split("_")[-1].upper()
        group.add_argument(*names, action=action, metavar=metavar, default=argparse.SUPPRESS, help=text)


def _read_config(location: str, every_key: Collection[str]) -> dict[str, Any]:
    place = Place.of(location)
    if not place.exists():
        raise SparkalignError(f"{place} does not exist. Check the path after --config.")
    try:
        data = place.read().to_pybytes()
        content = tomllib.loads(data.decode(wide_encoding(data) or "utf-8-sig"))  # PowerShell writes UTF-16
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise SparkalignError(f"{place} is not valid TOML in UTF-8: {error}.") from None
    preset = {key.replace("-", "_"): value for key, value in content.items()}
    refuse_unknown(preset, every_key, f"{place}: ")
    return preset
