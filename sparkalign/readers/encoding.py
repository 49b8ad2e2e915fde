"""Work out the encoding of text, and decode it, when the user has named none."""

import codecs
import re
import struct

import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.errors import Hint, Message

MOSTLY_UTF8, LEGACY = "utf-8", "windows-1252"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w-]+)["'][^>]*>(?![^\n]*\|\|\|)""")
_PO_ENCODING = re.compile(rb'(?:#.*\n|[ \t\r]*\n)*+msgid ""\s*msgstr(?s:.)*?Content-Type:[^"]*charset=([\w-]+)')
# Five bytes mean nothing in Windows-1252; like browsers, we read them as Latin-1.
_LEGACY_CHARACTERS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def _read_as_legacy(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return _LEGACY_CHARACTERS[error.object[error.start]], error.start + 1


codecs.register_error("sparkalign-legacy", _read_as_legacy)


def decode(data: bytes, encoding: str) -> str:
    """Decode bytes as `LEGACY`, or as `MOSTLY_UTF8`, in which each invalid byte is read as Windows-1252."""
    if encoding == LEGACY:
        return codecs.charmap_decode(data, "strict", _LEGACY_CHARACTERS)[0]
    return data.decode("utf-8", "sparkalign-legacy")


def as_utf8(data: bytes) -> pa.Array | None:
    """Return the bytes as an array of one string, or None if they are not UTF-8.

    Unlike Python's decoder, Arrow's leaves the GIL free.
    """
    offsets = pa.py_buffer(struct.pack("<2i", 0, len(data)))
    try:
        return pa.Array.from_buffers(pa.binary(), 1, [None, offsets, pa.py_buffer(data)]).cast(pa.string())
    except pa.ArrowInvalid:
        return None


def wide_encoding(head: bytes) -> str | None:
    """Return UTF-16 or UTF-32 if a byte-order mark, or zeros in every other byte, show it; else None."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > max(len(head[:4096]) / 50, 4 * min(even, odd), 2):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def declared_encoding(head: bytes) -> str | None:
    """Return the encoding that an XML declaration or a gettext header names, unless it is UTF-8 or cannot be true."""
    match = _XML_ENCODING.match(head) or _PO_ENCODING.match(head[:16384])
    try:
        name = codecs.lookup(match[1].decode()).name if match else "utf-8"
        is_readable = name != "utf-8" and b"<?xml".decode(name, "replace") == "<?xml"
    except (LookupError, UnicodeError):
        return None
    # Files that claim these often hold UTF-8 or Windows-1252, and their bytes tell which.
    return name if is_readable and name not in ("ascii", "iso8859-1") else None


class EncodingEvidence:
    """Counts of a file's valid UTF-8 and of its invalid bytes, which give the same verdict however it is split."""

    def __init__(self) -> None:
        self.valid = self.invalid = 0

    def add(self, data: bytes) -> None:
        """Count the bytes of some text that is not cut within a character."""
        if data.isascii():
            return
        if (whole := as_utf8(data)) is not None:
            self.valid += len(data) - pc.utf8_length(whole)[0].as_py()
        else:
            text = data.decode("utf-8", "ignore")
            valid_size = len(text) if text.isascii() else len(text.encode())
            self.valid += valid_size - len(text)
            self.invalid += len(data) - valid_size

    def include(self, other: "EncodingEvidence") -> None:
        """Add the counts from another range of the same file."""
        self.valid += other.valid
        self.invalid += other.invalid

    @property
    def encoding(self) -> str:
        """The verdict so far, which is `LEGACY` or `MOSTLY_UTF8`."""
        # Legacy text forms valid UTF-8 only by rare accident. Anything more is kept, and the rest read byte by byte.
        return LEGACY if self.invalid > 100 * self.valid else MOSTLY_UTF8

    def warning(self, name: str, other_files: int = 0) -> Message:
        """Return the warning for a file that has bytes outside UTF-8."""
        others = f" (and {other_files} more files)" if other_files else ""
        what = (
            "is not UTF-8: it was" if self.encoding == LEGACY else f"has {self.invalid} bytes outside UTF-8: they were"
        )
        hint = Hint("encoding", " If that is wrong, name the encoding with --encoding.")
        return Message(f"{name}{others} {what} read as Windows-1252.", hint)
