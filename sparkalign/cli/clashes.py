"""No output, named or implied, may destroy an input or another output."""

from collections.abc import Sequence

from sparkalign.cli.arguments import Given
from sparkalign.errors import SparkalignError
from sparkalign.files import Place

_INPUT_LISTS, _INPUTS = ("input", "source", "target"), ("gold", "load", "links", "forward", "reverse", "config")


def refuse_clashes(given: Given, outputs: Sequence[str | None]) -> None:
    """`outputs` are in the order in which they are written. Writing a path replaces all that is in it."""
    names = [name for key in _INPUT_LISTS for name in given.get(key, ())] + [given.get(key) for key in _INPUTS]
    taken = _places(names)
    for place in _places(outputs):
        lost = [other for other in taken if _holds(place, other)]
        if lost and not place.is_stream:
            raise SparkalignError(
                f"writing {place} would destroy an input or another output, {lost[0]}. Choose another path."
            )
        taken.append(place)


def _places(names: Sequence[str | None]) -> list[Place]:
    return [Place.of(name).resolved() for name in names if name and name != "-"]


def _holds(folder: Place, place: Place) -> bool:
    return f"{place}/".startswith(f"{folder}/")
