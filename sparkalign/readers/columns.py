"""Which two of a file's columns or languages are aligned."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sparkalign.errors import SparkalignError, log
from sparkalign.readers.column_names import names_a_column

_MOST_TITLE_ROWS = 20


class Header(NamedTuple):
    rows: int  # the header row and all before it; 0 if there is none
    columns: tuple[int, ...]  # from 0; none if the file must have just two
    names: tuple[str, ...] = ()
    width: int = 0


def numbers_in(wanted: Sequence[str]) -> tuple[int, ...] | None:
    """From 0, unless a column is given by name."""
    are_numbers = all(column.isdecimal() and int(column) > 0 for column in wanted)
    return tuple(int(column) - 1 for column in wanted) if are_numbers else None


def find_header(name: str, rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> Header:
    """`rows` are a file's first records."""
    rows, numbers = [[cell.strip() for cell in row] for row in rows[:_MOST_TITLE_ROWS]], numbers_in(wanted)
    if numbers is not None:
        return _unnamed_header(rows, numbers)
    for count, row in enumerate(rows, start=1):
        columns = tuple(found for column in wanted if (found := _position(column, row)) is not None)
        if len(columns) == 2:
            return Header(count, columns, tuple(row[column] for column in columns), len(row))
    likeliest = max(rows, key=lambda row: sum(map(bool, row)), default=[])
    raise no_such_columns(name, likeliest, [column for column in wanted if _position(column, likeliest) is None])


def _unnamed_header(rows: Sequence[Sequence[str]], columns: tuple[int, ...]) -> Header:
    left, right = columns or (0, 1)
    for count, row in enumerate(rows, start=1):
        if len(row) > max(left, right) and sum(map(bool, row)) > 1:  # titles have one cell
            if sum(map(bool, row)) > 2 and not columns:
                break
            if row[left] != row[right] and names_a_column(row[left]) and names_a_column(row[right]):
                return Header(count, columns, (row[left], row[right]), len(row))
            break
    return Header(0, columns)


def _position(column: str, names: Sequence[str]) -> int | None:
    """By name; else by name in any letter case and spacing; else by number."""
    loose = [_loosely(name) for name in names]
    if column in names:
        return names.index(column)
    if _loosely(column) in loose:
        return loose.index(_loosely(column))
    return int(column) - 1 if column.isdecimal() and 0 < int(column) <= len(names) else None


def _loosely(name: str) -> str:
    return re.sub(r"[\s_-]+", "-", name.strip().casefold())


def listed(names: Collection[str]) -> str:
    return ", ".join(name if len(name) <= 30 else f"{name[:29]}…" for name in list(names)[:20]) or "none"


def no_such_columns(name: str, names: Collection[str], missing: Sequence[str]) -> SparkalignError:
    lacking = f" has no column {' or '.join(map(repr, missing))}. It" if missing else ""
    return SparkalignError(f"{name}{lacking} has these text columns: {listed(names)}. Name two of them with --columns.")


def announce(name: str, left: str, right: str) -> None:
    log.info(f"{name}: '{left}' is the left side and '{right}' the right. --columns chooses.")


def choose_columns(name: str, paths: Sequence[tuple[str, ...]], wanted: Sequence[str]) -> tuple[tuple[str, ...], ...]:
    """The two of a record's text fields to align. Those of a `translation` struct go by their own names too."""
    translations = [path for path in paths if path[0] == "translation"]
    if not wanted and len(translations or paths) == 2:
        left, right = translations or paths
        announce(name, left[-1], right[-1])
        return left, right
    by_name = {str(number): path for number, path in enumerate(translations or paths, start=1)}
    by_name |= {path[-1]: path for path in translations} | {".".join(path): path for path in paths}
    by_name = {_loosely(key): path for key, path in by_name.items()} | by_name
    found = [by_name.get(column) or by_name.get(_loosely(column)) for column in wanted]
    if wanted and all(found):
        return tuple(filter(None, found))
    missing = [column for column, path in zip(wanted, found, strict=True) if not path]
    raise no_such_columns(name, [".".join(path) for path in paths], missing)


def without_region(code: str) -> str:
    return _loosely(code).partition("-")[0]


def find_language(wanted: str, codes: Collection[str]) -> str | None:
    """`en` takes any English, and `en-GB` takes plain `en` if it must. `zh-TW` never takes `zh-CN`."""
    wanted, by_form = _loosely(wanted), {_loosely(code): code for code in reversed(list(codes))}
    regional = (code for code in codes if _loosely(code).startswith(f"{wanted}-"))
    return by_form.get(wanted) or next(regional, None) or by_form.get(without_region(wanted))


def are_reversed(names: Sequence[str], earlier: Sequence[str]) -> bool:
    def same(one: Sequence[str], other: Sequence[str]) -> bool:
        return all(find_language(a, [b]) for a, b in zip(one, other, strict=True))

    return len(names) == len(earlier) == 2 and same(names[::-1], earlier) and not same(names, earlier)
