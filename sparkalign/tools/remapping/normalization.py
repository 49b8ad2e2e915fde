"""What tokenizers do to a text besides cutting it, and how that is undone for comparing."""

import functools
import re
import unicodedata

SPACE = "▁"  # SentencePiece's, and that of ICU tokens which keep their spaces
SPECIAL = frozenset({"<s>", "</s>", "<pad>", "[CLS]", "[SEP]", "[PAD]"})  # stand for no text
UNKNOWN = frozenset({"[UNK]", "<unk>"})  # stand for any
MOSES = {
    "&amp;": "&",
    "&#124;": "|",
    "&lt;": "<",
    "&gt;": ">",
    "&apos;": "'",
    "&quot;": '"',
    "&#91;": "[",
    "&#93;": "]",
}
MOSES |= {f"@{mark}@": mark for mark in "-/,."}
MOSES_ESCAPE = re.compile("|".join(map(re.escape, MOSES)))


@functools.lru_cache(1 << 16)
def folded(text: str, loosely: bool) -> str:
    """Return the text without case, spaces and compatibility forms.

    If `loosely`, accents and invisible characters go too. The result for two joined texts is the two results joined, so
    it does not matter where they were cut.
    """
    text = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).casefold())
    if loosely and not (text.isascii() and text.isprintable()):
        text = "".join(c for c in text if c != "\ufffd" and unicodedata.category(c) not in ("Mn", "Cf", "Cc", "Co"))
    return "".join(text.split())


def unescaped(token: str) -> str:
    """Return a token with Moses' escapes undone, such as &amp; and @-@."""
    return MOSES_ESCAPE.sub(lambda match: MOSES[match[0]], token) if "&" in token or "@" in token else token
