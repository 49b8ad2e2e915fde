"""What a user should hear about a corpus once it has been read."""

from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.errors import log
from sparkalign.text.reading import Reading

_OTHER_SPACES = r"[\x0b\x0c\x1c-\x1f\x{85}\x{a0}\x{1680}\x{2000}-\x{200a}\x{2028}\x{2029}\x{202f}\x{205f}\x{3000}]"
_UNTOKENIZED = r"\pL\pL[.,;:!?]$|\p{Han}[，。、]|\p{Han}{8}"
# Runs that are longer than a usual word of their script, or words joined by a zero-width space.
_UNSEGMENTED = (
    r"\p{Han}\p{Hiragana}+\p{Han}+\p{Hiragana}+\p{Han}|[\p{Han}\p{Hiragana}]{8}"
    r"|[\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}]{10}|[\pL\pM]\x{200b}\pL"
)


def report_skipped(skipped: Mapping[str, int], reading: Reading) -> None:
    if count := skipped.get("empty"):
        log.info(f"{count:,} lines are blank or have an empty side; they get no links")
    if count := skipped.get("malformed"):
        log.warning(f"{count:,} malformed lines were skipped; they get no links")
    if count := skipped.get("too_long"):
        log.warning(f"{count:,} pairs have a side over --max-length ({reading.max_length} tokens); they get no links")


def report_tokens(token_counts: Sequence[pa.Table], reading: Reading) -> None:
    """From each side's table of (word, count)."""

    def occurrences(table: pa.Table, pattern: str) -> int:
        return pc.sum(pc.multiply(pc.count_substring_regex(table["word"], pattern), table["count"])).as_py() or 0

    if count := sum(occurrences(table, _OTHER_SPACES) for table in token_counts):
        log.warning(
            f"{count:,} no-break or other unusual spaces were kept inside their tokens. "
            "Tools that split there will count positions differently."
        )

    def share(pattern: str) -> float:
        return max(occurrences(table, pattern) / (pc.sum(table["count"]).as_py() or 1) for table in token_counts)

    if reading.tokenize:
        return
    if share(_UNSEGMENTED) > 0.3:
        log.warning("the text looks untokenized: its script has no spaces between words. --tokenize would find them.")
    elif share(_UNTOKENIZED) > 0.03:
        log.warning("the text looks untokenized: punctuation is attached to words. --tokenize would split it off.")
