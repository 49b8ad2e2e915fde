"""Dataclasses whose fields are options: declared once, checked on creation, and turned into flags by the CLI."""

import difflib
import numbers
import os
import typing
from collections.abc import Collection, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, Generic, Self, TypeVar

from sparkalign.errors import SparkalignError

_KIND_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def option(default: Any, group: str, help: str, **limits: Any) -> Any:
    """A field with its help.

    Limits are `least`, `most` and `choices`; `short` and `repeat` shape its flag; `reads` marks the path of an input,
    unless the value is one of its `keywords`.
    """
    return field(default=default, metadata={"group": group, "help": help, **limits})


def flag(name: str) -> str:
    return "--" + name.rstrip("_").replace("_", "-")  # from_ is --from


def refuse_unknown(names: Collection[str], known: Collection[str], place: str = "") -> None:
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            remedy = f"Did you mean '{close[0]}'?" if close else "--help-all lists the settings."
            raise SparkalignError(f"{place}unknown setting '{name}'. {remedy}")


def _shape(annotation: Any) -> tuple[type, bool]:
    """The type of one value, and whether the option is a tuple of them."""
    return (typing.get_args(annotation) or [annotation])[0], typing.get_origin(annotation) is tuple


@dataclass(frozen=True)
class Options:
    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            if value is not spec.default:
                object.__setattr__(self, spec.name, _checked(spec, value))

    @classmethod
    def names(cls) -> list[str]:
        return [spec.name for spec in fields(cls)]

    @classmethod
    def pick(cls, values: Mapping[str, Any]) -> Self:
        """From those of `values` that are ours."""
        return cls(**{name: values[name] for name in cls.names() if values.get(name) is not None})


Kind = TypeVar("Kind", bound=Options)


@dataclass(frozen=True)
class Chosen(Generic[Kind]):
    """Options whose defaults come from elsewhere, such as a saved model, so that it matters which the user set."""

    options: Kind
    names: tuple[str, ...]

    @classmethod
    def of(cls, kind: type[Kind], values: Mapping[str, Any]) -> "Chosen[Kind]":
        return cls(kind.pick(values), tuple(name for name in kind.names() if values.get(name) is not None))

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def over(self, usual: Kind) -> Kind:
        return replace(usual, **{name: getattr(self.options, name) for name in self.names})


class Arguments:
    """The flags or keywords of one call. All are checked here, and can be had only as typed options."""

    def __init__(self, kinds: Sequence[type[Options]], values: Mapping[str, Any]) -> None:
        self._kinds, self._values = kinds, values
        self._options = [kind.pick(values) for kind in kinds]

    def of(self, kind: type[Kind]) -> Kind:
        return kind.pick(self._values)

    def chosen(self, kind: type[Kind]) -> Chosen[Kind]:
        return Chosen.of(kind, self._values)

    def changed(self, **values: Any) -> "Arguments":
        return Arguments(self._kinds, {**self._values, **values})

    def inputs(self) -> list[str]:
        """The paths that the call reads."""
        values = [
            getattr(own, spec.name)
            for own in self._options
            for spec in fields(own)
            if "reads" in spec.metadata and getattr(own, spec.name) not in spec.metadata.get("keywords", ())
        ]
        return [name for value in values if value for name in (value if isinstance(value, tuple) else [value])]


def _checked(spec: Field[Any], value: Any) -> Any:
    kind, several = _shape(spec.type)
    if not several:
        return _checked_value(spec, kind, value)
    if isinstance(value, str) and not spec.metadata.get("repeat"):
        value = [item.strip() for item in value.split(",")]
    return tuple(_checked_value(spec, kind, item) for item in (value if isinstance(value, list | tuple) else [value]))


def _checked_value(spec: Field[Any], kind: type, value: Any) -> Any:
    """Text, as the command line gives it, is converted; any other value must be of the right kind already."""
    accepted: dict[type, Any] = {bool: bool, int: numbers.Integral | str, float: numbers.Real | str}
    try:
        if not isinstance(value, accepted.get(kind, str | int | os.PathLike)):
            raise ValueError
        if isinstance(value, bool) and kind is not bool:
            raise ValueError
        value = kind(value)
        if value != value:  # NaN
            raise ValueError
    except ValueError:
        raise SparkalignError(f"{flag(spec.name)} must be {_KIND_NAMES[kind]}, not {value!r}.") from None
    limits = spec.metadata
    if "choices" in limits and value not in limits["choices"]:
        raise SparkalignError(f"{flag(spec.name)} must be one of {', '.join(limits['choices'])}, not {value!r}.")
    if "least" in limits and value < limits["least"]:
        raise SparkalignError(f"{flag(spec.name)} must be at least {limits['least']:g}, not {value}.")
    if "most" in limits and value > limits["most"]:
        raise SparkalignError(f"{flag(spec.name)} must be at most {limits['most']:g}, not {value}.")
    return value


def shown_value(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple):
        return ",".join(map(str, value)) or "none"
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
