"""Dataclasses whose fields are options: declared once, checked on creation, and turned into flags by the CLI."""

import difflib
import numbers
import os
import typing
from collections.abc import Collection, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, Generic, Self, TypeVar

from sparkalign.errors import SparkalignError

_TYPE_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def option(default: Any, group: str, help: str, **limits: Any) -> Any:
    """Declare a field of an `Options` class, with its help and the group that --help-all lists it in.

    Limits are `least`, `most` and `choices`. `short`, `repeat` and `metavar` shape its flag. `reads` marks the path of
    an input, unless the value is one of its `keywords`.
    """
    return field(default=default, metadata={"group": group, "help": help, **limits})


def flag(name: str) -> str:
    """Return an option's flag, such as --max-length for max_length."""
    return "--" + name.rstrip("_").replace("_", "-")  # from_ is --from


def refuse_unknown(names: Collection[str], known: Collection[str], prefix: str = "") -> None:
    """Raise for the first name that is not known, and suggest a close one. `prefix` begins the message."""
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            remedy = f"Did you mean '{close[0]}'?" if close else "--help-all lists the settings."
            raise SparkalignError(f"{prefix}unknown setting '{name}'. {remedy}")


def item_type(spec: Field[Any]) -> type:
    """Return the type of one value of an option: int for `int`, `int | None` and `tuple[int, ...]` alike."""
    return typing.cast(type, (typing.get_args(spec.type) or [spec.type])[0])


@dataclass(frozen=True)
class Options:
    """A set of options, each declared with `option`. Values are converted and checked when it is created."""

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            if value is not spec.default:
                object.__setattr__(self, spec.name, _checked(spec, value))

    @classmethod
    def names(cls) -> list[str]:
        """Return the options' keywords, in the order of their declaration."""
        return [spec.name for spec in fields(cls)]

    @classmethod
    def pick(cls, values: Mapping[str, Any]) -> Self:
        """Create the options from those of `values` that they declare. None stands for the default."""
        return cls(**{name: values[name] for name in cls.names() if values.get(name) is not None})


OptionsT = TypeVar("OptionsT", bound=Options)


@dataclass(frozen=True)
class Chosen(Generic[OptionsT]):
    """Options whose defaults come from elsewhere, such as a saved model, so that it matters which the user set."""

    options: OptionsT
    names: tuple[str, ...]

    @classmethod
    def of(cls, options_class: type[OptionsT], values: Mapping[str, Any]) -> "Chosen[OptionsT]":
        """Pick the options from `values`, and remember which of them were set."""
        return cls(
            options_class.pick(values), tuple(name for name in options_class.names() if values.get(name) is not None)
        )

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def over(self, defaults: OptionsT) -> OptionsT:
        """Return `defaults` with the values that the user set in place of theirs."""
        return replace(defaults, **{name: getattr(self.options, name) for name in self.names})


class Arguments:
    """The flags or keywords of one call. All are checked here, and can be had only as typed options."""

    def __init__(self, classes: Sequence[type[Options]], values: Mapping[str, Any]) -> None:
        self._classes, self._values = classes, values
        self._options = [options_class.pick(values) for options_class in classes]

    def of(self, options_class: type[OptionsT]) -> OptionsT:
        """Return the call's values for one class of options, with defaults for the rest."""
        return options_class.pick(self._values)

    def chosen(self, options_class: type[OptionsT]) -> Chosen[OptionsT]:
        """Return one class of options, together with which of them the call set."""
        return Chosen.of(options_class, self._values)

    def changed(self, **values: Any) -> "Arguments":
        """Return a copy with these values added or replaced."""
        return Arguments(self._classes, {**self._values, **values})

    def inputs(self) -> list[str]:
        """Return the paths that the call reads."""
        values = [
            getattr(options, spec.name)
            for options in self._options
            for spec in fields(options)
            if "reads" in spec.metadata and getattr(options, spec.name) not in spec.metadata.get("keywords", ())
        ]
        return [name for value in values if value for name in (value if isinstance(value, tuple) else [value])]


def _checked(spec: Field[Any], value: Any) -> Any:
    """Return an option's value in its declared type. Text for a tuple is split at commas, unless the flag repeats."""
    value_type = item_type(spec)
    if typing.get_origin(spec.type) is not tuple:
        return _checked_value(spec, value_type, value)
    if isinstance(value, str) and not spec.metadata.get("repeat"):
        value = [item.strip() for item in value.split(",")]
    items = value if isinstance(value, list | tuple) else [value]
    return tuple(_checked_value(spec, value_type, item) for item in items)


def _checked_value(spec: Field[Any], value_type: type, value: Any) -> Any:
    """Return the value, if it is within the option's limits.

    Text, as the command line gives it, is converted. Any other value must have the right type already.
    """

    def refusal(requirement: str) -> SparkalignError:
        return SparkalignError(f"{flag(spec.name)} must be {requirement}, not {value!r}.", option=spec.name)

    accepted: dict[type, Any] = {bool: bool, int: numbers.Integral | str, float: numbers.Real | str}
    try:
        if not isinstance(value, accepted.get(value_type, str | int | os.PathLike)):
            raise ValueError
        if isinstance(value, bool) and value_type is not bool:
            raise ValueError
        value = value_type(value)
        if value != value:  # NaN
            raise ValueError
    except ValueError:
        raise refusal(_TYPE_NAMES[value_type]) from None
    limits = spec.metadata
    if "choices" in limits and value not in limits["choices"]:
        raise refusal(f"one of {', '.join(limits['choices'])}")
    if "least" in limits and value < limits["least"]:
        raise refusal(f"at least {limits['least']:g}")
    if "most" in limits and value > limits["most"]:
        raise refusal(f"at most {limits['most']:g}")
    return value


def shown_value(value: Any) -> str:
    """Return a value as the help and the report print it, such as on, none or 4,6."""
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple):
        return ",".join(map(str, value)) or "none"
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
