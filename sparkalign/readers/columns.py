"""Choose which two of a file's columns or languages are aligned."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sparkalign.errors import Hint, Message, SparkalignError, log

_MOST_TITLE_ROWS = 20
_TEXT = ("text", "text")
# What the cells of a header look like, so that one is known even when the user names no column.
_CODES = """af am ar az be bg bn bs ca cs cy da de el en eo es et eu fa fi fr ga gl gu ha he hi hr hu hy id ig is it ja
jp ka kk km kn ko la lo lt lv mk ml mn mr ms mt my nb ne nl nn no pa pl ps pt ro ru si sk sl so sq sr sv sw ta te th tl
tr uk ur uz vi xh yo zh zu ara ces deu eng fra fre ger hin ita jpn kor nld pol por ron rus spa swe tur ukr vie zho"""
_LANGUAGES = """afrikaans albanian amharic arabic armenian azerbaijani basque belarusian bengali bosnian bulgarian
burmese cantonese catalan chinese croatian czech danish dutch english esperanto estonian farsi filipino finnish french
galician georgian german greek gujarati hausa hebrew hindi hungarian icelandic igbo indonesian irish italian japanese
kannada kazakh khmer korean lao latin latvian lithuanian macedonian malay malayalam maltese mandarin marathi mongolian
nepali norwegian pashto persian polish portuguese punjabi romanian russian sanskrit serbian sinhala slovak slovene
slovenian somali spanish swahili swedish tagalog tamil telugu thai tibetan turkish ukrainian urdu uzbek vietnamese welsh
xhosa yoruba zulu anglais français francais allemand espagnol deutsch englisch französisch español inglés francés
italiano inglese português nederlands svenska polski čeština türkçe русский английский 中文 英文 日本語 英語 한국어"""
_ROLES = """source target src tgt trg ref reference left right text sentence sentences segment original translation
translated language lang input output word words term phrase quelle ziel übersetzung cible traduction origen destino"""
_WORDS, _SHORT = frozenset(f"{_LANGUAGES} {_ROLES}".split()), frozenset(_CODES.split())
_REGION = r"(?<=\b[a-z]{2})[-_][a-z]{2}$|\([a-z]{2}\)$"


def _names_a_column(cell: str) -> bool:
    """Return whether a cell reads like a column's name, as "English", "source_text", "pt-BR" and "eng_Latn" do."""
    if re.fullmatch(r"\s*[a-z]{3}_[A-Z][a-z]{3}\s*", cell):
        return True
    words = re.findall(r"[^\W\d_]+", re.sub(_REGION, "", cell.strip().casefold()))
    others = [word for word in words if word not in _WORDS]
    # Many codes are words too, so only one may stand in a name.
    return 0 < len(words) <= 3 and len(others) <= 1 and _SHORT.issuperset(others) and not re.search(r"[.,!?]", cell)


class Header(NamedTuple):
    """What the first rows of a file say about where its two sides are."""

    rows: int  # the header row and all before it; 0 if there is none
    columns: tuple[int, ...]  # from 0; none if the file must have just two
    names: tuple[str, ...] = ()
    cells: tuple[str, ...] = ()  # of the header row


def numbers_in(wanted: Sequence[str]) -> tuple[int, ...] | None:
    """Return the values of --columns as numbers from 0, or None if a column is given by name."""
    are_numbers = all(column.isdecimal() and int(column) > 0 for column in wanted)
    return tuple(int(column) - 1 for column in wanted) if are_numbers else None


def find_header(name: str, rows: Sequence[Sequence[str]], wanted: Sequence[str], paired: bool = False) -> Header:
    """Find the header, if there is one, and the `wanted` columns in a file's first `rows`.

    If the file is one of a pair and none is wanted, that is its only column, or else the one called text.
    """
    if paired and not wanted:
        if not any("".join(row[1:]).strip() for row in rows):
            return (header := _unnamed_header(rows, (0, 0)))._replace(cells=header.cells or ("",))
        wanted = _TEXT
    rows, numbers = [[cell.strip() for cell in row] for row in rows[:_MOST_TITLE_ROWS]], numbers_in(wanted)
    if numbers is not None:
        return _unnamed_header(rows, numbers)
    for count, row in enumerate(rows, start=1):
        columns = tuple(number for column in wanted if (number := position(column, row)) is not None)
        if len(columns) == 2:
            return Header(count, columns, tuple(row[column] for column in columns), tuple(row))
    likeliest = max(rows, key=lambda row: sum(map(bool, row)), default=[])
    raise no_such_columns(name, likeliest, [column for column in wanted if position(column, likeliest) is None])


def _unnamed_header(rows: Sequence[Sequence[str]], columns: tuple[int, ...]) -> Header:
    left, right = columns or (0, 1)
    least = 1 if left != right or any(sum(map(bool, row)) > 1 for row in rows) else 0  # titles have one cell
    for count, row in enumerate(rows, start=1):
        if len(row) > max(left, right) and sum(map(bool, row)) > least:
            if sum(map(bool, row)) > 2 and not columns:
                break
            may_be_header = row[left] != row[right] if left != right else not any(map(str.isdecimal, row))
            if may_be_header and _names_a_column(row[left]) and _names_a_column(row[right]):
                return Header(count, columns, (row[left], row[right]), tuple(row))
            break
    return Header(0, columns)


def position(column: str, names: Sequence[str]) -> int | None:
    """Find a column by name; else by name in any letter case and spacing; else by number."""
    loose = [_loosely(name) for name in names]
    if column in names:
        return names.index(column)
    if _loosely(column) in loose:
        return loose.index(_loosely(column))
    return int(column) - 1 if column.isdecimal() and 0 < int(column) <= len(names) else None


def _loosely(name: str) -> str:
    return re.sub(r"[\s_-]+", "-", name.strip().casefold())


def listed(names: Collection[str]) -> str:
    """Join the first 20 names for a message, each cut to 30 characters."""
    return ", ".join(name if len(name) <= 30 else f"{name[:29]}…" for name in list(names)[:20]) or "none"


def no_such_columns(name: str, names: Collection[str], missing: Sequence[str]) -> SparkalignError:
    """Return the error for a file whose two sides cannot be chosen, which lists the columns that it has."""
    lacking = f" has no column {' or '.join(map(repr, missing))}. It" if missing else ""
    hint = Hint("columns", " Name two of them with --columns.")
    return SparkalignError(f"{name}{lacking} has these text columns: {listed(names)}.", hint)


def announce(name: str, left: str, right: str) -> None:
    """Tell the user which two columns were taken as the sides."""
    log.info(
        Message(f"{name}: '{left}' is the left side and '{right}' the right.", Hint("columns", " --columns chooses."))
    )


def choose_columns(
    name: str, paths: Sequence[tuple[str, ...]], wanted: Sequence[str], paired: bool = False
) -> tuple[tuple[str, ...], ...]:
    """Return the two of a record's text fields to align. Those of a `translation` go by their own names too.

    If the file is one of a pair and none is wanted, that is its only text field, or else the one called text.
    """
    translations = [path for path in paths if path[0] == "translation" or path[-2:-1] == ("language",)]
    if paired and not wanted:
        wanted = ("1", "1") if len(paths) == 1 else _TEXT
    if not wanted and len(translations or paths) == 2:
        left, right = translations or paths
        announce(name, left[-1], right[-1])
        return left, right
    by_name = {str(number): path for number, path in enumerate(translations or paths, start=1)}
    by_name |= {path[-1]: path for path in translations} | {".".join(path): path for path in paths}
    by_name = {_loosely(key): path for key, path in by_name.items()} | by_name
    chosen = [by_name.get(column) or by_name.get(_loosely(column)) for column in wanted]
    if wanted and all(chosen):
        return tuple(filter(None, chosen))
    missing = [column for column, path in zip(wanted, chosen, strict=True) if not path]
    raise no_such_columns(name, [".".join(path) for path in paths], missing)


def without_region(code: str) -> str:
    """Return a language code in lower case and without its region: `pt-BR` gives `pt`."""
    return _loosely(code).partition("-")[0]


def find_language(wanted: str, codes: Collection[str]) -> str | None:
    """Return the code that fits the wanted language best, or None.

    `en` takes any English, and `en-GB` takes plain `en` if it must. `zh-TW` never takes `zh-CN`.
    """
    wanted, by_form = _loosely(wanted), {_loosely(code): code for code in reversed(list(codes))}
    regional = (code for code in codes if _loosely(code).startswith(f"{wanted}-"))
    return by_form.get(wanted) or next(regional, None) or by_form.get(without_region(wanted))


def are_reversed(names: Sequence[str], previous: Sequence[str]) -> bool:
    """Return whether a file's two languages are those of the previous file in the other order."""

    def same(one: Sequence[str], other: Sequence[str]) -> bool:
        return all(find_language(a, [b]) for a, b in zip(one, other, strict=True))

    return len(names) == len(previous) == 2 and same(names[::-1], previous) and not same(names, previous)
