"""The text of a TMX or XLIFF segment, without its inline elements and the formatting codes that they hold."""

import re
from collections.abc import Mapping
from xml.etree.ElementTree import Element

_PLACEHOLDERS = ("ph", "x")
_NATIVE_CODE = ("bpt", "ept", "it", "ut", "bx", "ex", "sc", "ec", "sub")  # a sub-flow, such as a footnote, is within it
_TYPES = ("type", "ctype", "subType")
_BLOCKS = "br|hr|p|div|li|ul|ol|t[dhr]|h[1-6]|para|tab|cr"
_BREAK_TYPE = re.compile(rf"(?:^|[-:])(?:[lpc]b|{_BLOCKS}|break|newline|paragraph|cell|listitem)$", re.IGNORECASE)
_BREAK_CODE = re.compile(
    rf"</?(?:\w+:)?(?:{_BLOCKS}|line-break)[\s/>]|\\(?:par|line|tab|cell|page|[nrt])\b|&nbsp;|^\s+$", re.IGNORECASE
)


def plain_text(element: Element | None, codes: Mapping[str | None, str] | None = None) -> str:
    """Return the text as its last editor left it. A placeholder, or a code for a break, divides words.

    `codes` are the native codes by id, which XLIFF 2 keeps outside the segment.
    """
    if element is None or _is_deleted(element):
        return ""
    if element.tag in _PLACEHOLDERS:
        return " "
    if element.tag == "cp":
        return _code_point(element.get("hex", ""))
    gap = " " if element.tag not in ("seg", "source", "target") and _is_break(element, codes or {}) else ""
    if element.tag in _NATIVE_CODE:
        return gap
    return gap + (element.text or "") + "".join(plain_text(each, codes) + (each.tail or "") for each in element) + gap


def _is_deleted(element: Element) -> bool:
    """Return whether this is a tracked deletion of Trados or memoQ."""
    return element.get("mtype") == "x-sdl-deleted" or element.get("mq:tctype") == "del"


def _is_break(element: Element, codes: Mapping[str | None, str]) -> bool:
    if element.get("mtype") == "seg" or any(_BREAK_TYPE.search(element.get(name, "")) for name in _TYPES):
        return True
    native = [element.text or ""] if element.tag in _NATIVE_CODE else []
    for name, value in element.items():
        if name.startswith(("equiv", "disp", "dataRef")):
            native.append(codes.get(value, "") if name.startswith("dataRef") else value)
    return any(map(_BREAK_CODE.search, native))


def _code_point(digits: str) -> str:
    number = int(digits, 16) if re.fullmatch(r"[0-9a-fA-F]{1,5}", digits) else 0
    return chr(number) if chr(number).isprintable() else " "
