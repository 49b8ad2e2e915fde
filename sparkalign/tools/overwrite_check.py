"""No output, named or implied, may destroy an input or another output."""

from collections.abc import Sequence

from sparkalign.corpus.stored import CORPUS
from sparkalign.decoding.output import LINKS
from sparkalign.errors import SparkalignError
from sparkalign.model.store import MODEL
from sparkalign.readers.inputs import files_read_in
from sparkalign.storage.locations import Location
from sparkalign.storage.outputs import check_file_output

Path = str | Location | None


def refuse_overwrites(inputs: Sequence[Path], outputs: Sequence[Path], extensions: Sequence[str] = ()) -> None:
    """`outputs` are in the order in which they are written. `extensions` pick the files of an input folder."""
    read = _places(["/dev/stdin" if name == "-" else name for name in inputs])
    written: list[Location] = []
    for place in _places([name for name in outputs if name != "-"]):
        if place.is_stream:
            continue
        lost = [other for other in (*read, *written) if place.holds(other) or _is_our_file(place, other)]
        for folder in (other for other in read if other.holds(place) and other.is_folder() and not _is_stored(other)):
            lost += [file for file in files_read_in(folder, extensions) if place.holds(file)]
        if lost:
            raise SparkalignError(
                f"writing {place} would destroy an input or another output, {lost[0]}. Choose another path."
            )
        written.append(place)


def check_files(inputs: Sequence[Path], outputs: Sequence[str | None], extensions: Sequence[str] = ()) -> None:
    """For a command whose outputs are all files, before it does any work."""
    if list(inputs).count("-") > 1:
        raise SparkalignError("stdin (-) can be read only once.")
    refuse_overwrites(inputs, outputs, extensions)
    for name in outputs:
        check_file_output(name)


def _places(names: Sequence[Path]) -> list[Location]:
    return [(Location.of(name) if isinstance(name, str) else name).resolved() for name in names if name]


def _is_our_file(place: Location, folder: Location) -> bool:
    """A file beside ours, such as model/links.txt, harms nothing."""
    return folder.holds(place) and any(kind.owns(place.within(folder)) for kind in (CORPUS, MODEL, LINKS))


def _is_stored(folder: Location) -> bool:
    return CORPUS.holds(folder) or MODEL.holds(folder)
