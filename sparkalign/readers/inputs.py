"""List the files that the options name, with their sizes. A folder or an archive costs one listing."""

import contextlib
import io
import itertools
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pyarrow import fs

from sparkalign.errors import Hint, SparkalignError, log
from sparkalign.readers.columns import listed
from sparkalign.readers.partitions import Partition, choose_partitions, partition_name, table_folder
from sparkalign.readers.reading import Reading
from sparkalign.readers.registry import ENDINGS
from sparkalign.readers.stream import COMPRESSED, ZIP_MAGIC, TextStream, input_name, is_stdin
from sparkalign.storage.globs import fixed_folder, is_glob, matches
from sparkalign.storage.locations import Location

_ABOUT = re.compile(r"(?i)^(readme|licen[cs]e|copying|notice|citation|changelog|dataset_infos?)\b|\.md$")
_TABLE_LOGS = {"Delta": r"/_delta_log/", "Hudi": r"/\.hoodie/", "Iceberg": r"/metadata/[^/]*\.metadata\.json(\.gz)?$"}
_NAME_ENDINGS = Hint("extensions", " For file pairs, name their two endings, as in --extensions e,f.")


class InputFile(NamedTuple):
    """One file of the input, a member of a zip archive, a pipe or stdin."""

    name: str  # as the user knows it
    location: Location | None  # None for stdin
    size: int | None  # None for stdin and pipes, which only the driver can read, and only once
    paired: bool = False  # it holds one side
    member: str = ""  # its path within the zip archive that `location` and `size` belong to
    partition: Partition = Partition()
    side: int = 0  # if it is `paired`

    @classmethod
    def at(cls, location: Location, size: int, table: Location) -> "InputFile":
        """Return a regular file in or below a table's folder, with any symbolic links resolved."""
        return cls(str(location), location.resolved(), size, partition=Partition(partition_name(location, table)))

    def options(self, reading: Reading) -> Reading:
        """Return those of the corpus's options that apply to this file."""
        return reading.of_side(self.side) if self.paired else reading

    def stream(self, encoding: str) -> TextStream:
        """Return the file's text as a stream."""
        return TextStream(self.location, encoding, name=self.name, member=self.member)


def list_inputs(reading: Reading) -> list[tuple[InputFile, ...]]:
    """Return the single files and the pairs of files that make up the corpus, in order."""
    if not reading.names_text:
        raise SparkalignError("no corpus was given. Pass -i FILE, or --source FILE --target FILE.", option="input")
    pairs = zip(reading.source, reading.target, strict=True)
    inputs = [_pair(_file(left), _file(right)) for left, right in pairs]
    found = [files for path in reading.input for files in _at_path(path, reading)]
    if not (inputs := inputs + found):
        raise SparkalignError(f"no input: {reading.name} holds no data files. Check the path.", option="input")
    if reading.extensions and not any(len(files) == 2 for files in found):
        log.warning("--extensions is ignored: no input is a folder or a zip archive.")
    chosen = choose_partitions([first.partition.name for first, *_ in inputs], reading.where, reading.name)
    selected = (files for files in inputs if files[0].partition.name in chosen)
    return [(first._replace(partition=chosen[first.partition.name]), *others) for first, *others in selected]


def _at_path(path: str, reading: Reading) -> list[tuple[InputFile, ...]]:
    """Return what one -i names: stdin, a file, an archive, a folder, or all that a glob matches."""
    if is_stdin(path):
        return [(_file(path),)]
    location = Location.of(path)
    if is_glob(location):
        table, found = table_folder(fixed_folder(location)), matches(location)
        if not found:
            raise SparkalignError(f"no input: nothing matches {location}. Check the path.", option="input")
        _refuse_logged_table(table, _logs_of(table))
        folders = [folder for folder, info in found.items() if not info.is_file]
        # Hadoop marks a folder on S3 with an empty file.
        sizes = {file: info.size for file, info in found.items() if info.is_file and info.size}
        paired = _matching_files(table, list(sizes), reading.extensions) if reading.extensions else []
        inputs = [files for folder in folders for files in _in_folder(folder, table, reading)]
        inputs += _paired(paired, sizes, table, reading) if paired else []
        for file in sizes.keys() - paired:
            inputs += _in_file(InputFile.at(file, sizes[file], table), reading, is_wanted=not paired)
        return sorted(inputs, key=lambda files: files[0].name)
    if not location.is_folder():
        named = _file(path)
        return _in_archive(named, reading) if _is_archive(named) else [(named,)]
    if (table := table_folder(location)) != location:
        _refuse_logged_table(table, _logs_of(table))
    return _in_folder(location, table, reading)


def _in_file(file: InputFile, reading: Reading, is_wanted: bool = True) -> list[tuple[InputFile, ...]]:
    if (reading.extensions or file.name.lower().endswith(".zip")) and _is_archive(file):
        return _in_archive(file, reading)
    return [(file,)] if is_wanted else []


def _pair(*files: InputFile) -> tuple[InputFile, ...]:
    return tuple(file._replace(paired=True, side=side) for side, file in enumerate(files))


def _file(path: str) -> InputFile:
    if is_stdin(path):
        return InputFile(input_name(path), None, None)
    location = Location.of(path)
    info = location.info()
    if info.type == fs.FileType.NotFound:
        raise SparkalignError(f"{location} does not exist. Check the path.")
    if info.type == fs.FileType.Directory:
        raise SparkalignError(
            f"{location} is a folder.", Hint("extensions", " For a folder of file pairs, pass -i with --extensions.")
        )
    if location.is_stream or (location.is_local and not location.resolved().exists()):  # a here-document has no name
        return InputFile(str(location), location, None)
    return InputFile.at(location, info.size, table_folder(location.parent))


def files_read_in(folder: Location, extensions: Sequence[str]) -> list[Location]:
    """Return the files that would be read if this folder were given as the corpus."""
    return _matching_files(folder, list(folder.sizes_below()), extensions)


def _matching_files(folder: Location, files: Sequence[Location], extensions: Sequence[str]) -> list[Location]:
    """Return the files with these extensions or, without any, those of our formats. Beside Parquet, no others count."""
    files = _data_files(folder, files) if not extensions else [file for file in files if not _is_hidden(file, folder)]
    if extensions:
        endings = "|".join(map(_ending, extensions))
    elif any(file.name.endswith(".parquet") for file in files):
        endings = r"\.parquet$|^\d+_\d+(_copy_\d+)?$"  # Hive gives its files no ending
    else:
        endings = rf"(?i)(\.({ENDINGS})|^[^.]+)({COMPRESSED})?$" if len(files) > 1 else ""
    return [file for file in files if re.search(endings, file.name)]


def _data_files(folder: Location, files: Sequence[Location]) -> list[Location]:
    """Return the files that are not hidden, not about the data, and not Excel's mark of an open file."""
    visible = (file for file in files if not _is_hidden(file, folder) and not file.name.startswith("~$"))
    return [file for file in visible if file.name.endswith(".parquet") or not _ABOUT.search(file.name)]


def _chosen_files(folder: Location, files: Sequence[Location]) -> list[Location]:
    """Return the files of a folder or an archive that are one corpus, in order, and warn of any others."""
    chosen = sorted(_matching_files(folder, files, ()), key=lambda file: file.key)
    if chosen and (others := set(_data_files(folder, files)).difference(chosen)):
        names = listed(sorted(file.within(folder) for file in others))
        log.warning(f"{len(others):,} files of {folder} are not read, because of their endings: {names}.")
    return chosen


def _is_hidden(file: Location, folder: Location) -> bool:
    """Return whether Spark would pass over the file, as it does _SUCCESS. A partition's key may start with _."""
    return bool(re.search(r"/(\.|_(?![^/]*=[^/]*/))", f"/{file.within(folder)}"))


def _ending(extension: str) -> str:
    return rf"\.{re.escape(extension.lstrip('.'))}({COMPRESSED})?$"


def _in_folder(folder: Location, table: Location, reading: Reading) -> list[tuple[InputFile, ...]]:
    """Return the folder's files or file pairs. An empty partition has none."""
    sizes = folder.sizes_below()
    if reading.extensions:
        inputs = _paired(_matching_files(folder, list(sizes), reading.extensions), sizes, table, reading)
    else:
        _refuse_logged_table(folder, list(sizes))
        files = (InputFile.at(file, sizes[file], table) for file in _chosen_files(folder, list(sizes)))
        inputs = [found for file in files for found in _in_file(file, reading)]
    if not inputs and not all(_is_hidden(file, folder) for file in sizes):
        raise SparkalignError(
            f"{folder} is a folder with no prepared corpus, files of a known format or matching file pairs.",
            _NAME_ENDINGS,
        )
    return inputs


def _paired(
    files: Sequence[Location], sizes: Mapping[Location, int], table: Location, reading: Reading
) -> list[tuple[InputFile, ...]]:
    return [_pair(*(InputFile.at(file, sizes[file], table) for file in pair)) for pair in _file_pairs(files, reading)]


def _is_archive(file: InputFile) -> bool:
    if not file.location or not file.size:
        return False
    with file.location.open() as opened:
        return opened.between(0, 4) == ZIP_MAGIC


def _in_archive(archive: InputFile, reading: Reading) -> list[tuple[InputFile, ...]]:
    assert archive.location
    try:
        with io.BufferedReader(archive.location.open()) as file, zipfile.ZipFile(file) as opened:
            members = {archive.location / name: name for name in opened.namelist() if not name.endswith("/")}
    except zipfile.BadZipFile as error:
        raise SparkalignError(f"cannot read {archive.name}: {error}. Check that it is a whole zip archive.") from None
    if {"[Content_Types].xml", "mimetype"}.intersection(members.values()):  # a workbook or a document
        return [(archive,)]
    if not reading.extensions:
        if not (chosen := _chosen_files(archive.location, list(members))):
            raise SparkalignError(
                f"{archive.name} has no file of a known format: {listed(members.values())}.", _NAME_ENDINGS
            )
        return [(archive._replace(name=str(file), member=members[file]),) for file in chosen]
    pairs = _file_pairs(_matching_files(archive.location, list(members), reading.extensions), reading)
    inputs = [_pair(*(archive._replace(name=str(file), member=members[file]) for file in pair)) for pair in pairs]
    if not inputs:
        raise SparkalignError(
            f"{archive.name} has no files that end in {' and '.join(reading.extensions)}. "
            f"It holds {listed(members.values())}. Check --extensions.",
            option="extensions",
        )
    return inputs


def _logs_of(table: Location) -> list[Location]:
    """Return a path in each log that a table has, without listing all its files."""
    with contextlib.suppress(SparkalignError):  # the user's rights may end below the table's folder
        above = table.parent if table.name == "data" else table  # Iceberg's partitions are in data/
        logs = [table / f"{name}/log" for name in ("_delta_log", ".hoodie") if (table / name).is_folder()]
        if (above / "metadata").is_folder():
            logs += [table / f"metadata/{file.name}" for file in (above / "metadata").children()]
        return logs
    return []


def _refuse_logged_table(folder: Location, files: Sequence[Location]) -> None:
    for table_format, pattern in _TABLE_LOGS.items():
        if any(re.search(pattern, f"/{file.within(folder)}") for file in files):
            raise SparkalignError(
                f"{folder} holds a table in {table_format} format, whose Parquet files may include deleted rows. "
                "Export its current rows as plain Parquet, and pass that."
            )


def _file_pairs(files: Sequence[Location], reading: Reading) -> Iterator[tuple[Location, Location]]:
    patterns = [re.compile(f"(.*){_ending(extension)}") for extension in reading.extensions]
    sides: list[dict[str, Location]] = [{}, {}]
    for file, (side, pattern) in itertools.product(files, zip(sides, patterns, strict=True)):
        if (match := pattern.match(file.key)) and side.setdefault(match[1], file) != file:
            raise SparkalignError(f"{side[match[1]]} and {file} are the same side of one pair. Move one of them out.")
    left, right = sides
    for stem in sorted(left.keys() ^ right.keys()):
        ending = reading.extensions[1] if stem in left else reading.extensions[0]
        raise SparkalignError(
            f"{(left | right)[stem]} has no partner ending in .{ending}. Add it or move the file out."
        )
    return ((left[stem], right[stem]) for stem in sorted(left))
