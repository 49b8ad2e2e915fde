"""Tell the user about skipped lines and likely mistakes, once a corpus has been read."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.errors import Hint, Message, SparkalignError, log
from sparkalign.readers.columns import listed
from sparkalign.readers.kept_columns import ALL, MIXED, missing_among
from sparkalign.readers.reading import Reading

OTHER_SPACES = r"[\x0b\x0c\x1c-\x1f\x{85}\x{a0}\x{1680}\x{2000}-\x{200a}\x{2028}\x{2029}\x{202f}\x{205f}\x{3000}]"
_UNTOKENIZED = r"\pL\pL[.,;:!?]$|\p{Han}[，。、]|\p{Han}{8}"
# Runs that are longer than a usual word of their script, or words joined by a zero-width space.
_UNSEGMENTED = (
    r"\p{Han}\p{Hiragana}+\p{Han}+\p{Hiragana}+\p{Han}|[\p{Han}\p{Hiragana}]{8}"
    r"|[\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}]{10}|[\pL\pM]\x{200b}\pL"
)
_WITHOUT_SPACES = r"^.*[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}]"
_PATTERNS = OTHER_SPACES, _UNSEGMENTED, _UNTOKENIZED, _WITHOUT_SPACES


def report_skipped(skipped: Mapping[str, int], reading: Reading) -> None:
    """Log how many lines get no links, for each reason."""
    if count := skipped.get("header"):
        log.info(f"{count:,} header or title lines get no links")
    if count := skipped.get("empty"):
        log.info(f"{count:,} lines are blank or have an empty side; they get no links")
    if count := skipped.get("malformed"):
        log.warning(f"{count:,} malformed lines were skipped; they get no links")
    if (count := skipped.get("quoted")) and reading.input_format != "plain-tsv":
        problem = f"{count:,} cells look quoted, but their file was read as plain text, quotes and all."
        hint = Hint("input_format", " If a spreadsheet wrote it, pass --input-format quoted-tsv.")
        log.warning(Message(problem, hint))
    if count := skipped.get("too_long"):
        limit = f"{reading.max_length} tokens" + (" or 1 MB" if reading.skip_bad_lines else "")
        problem = f"{count:,} pairs have a side over {limit}; they get no links."
        log.warning(Message(problem, Hint("max_length", " --max-length sets that.")))


def counts_of_lines(lines: int, skipped: Mapping[str, int]) -> dict[str, Any]:
    """Return what --summary says of the input's lines. Each is a usable pair, or is skipped for one reason."""
    by_reason = {reason: skipped.get(reason, 0) for reason in ("header", "empty", "malformed", "too_long")}
    return {"lines": lines, "pairs": lines - sum(by_reason.values()), "skipped": by_reason}


def report_kept(kept: pa.Schema, reading: Reading) -> None:
    """Raise an error if the input lacked a column that was to be kept, and warn of one that has lost its type."""
    wanted = reading.kept_columns
    if (missing := missing_among(kept.names, wanted)) or (wanted != ALL and len(kept) < len(set(wanted))):
        lacking = (
            f"no column {' or '.join(map(repr, missing))}" if missing else f"fewer columns than {','.join(wanted)}"
        )
        raise SparkalignError(
            f"{reading.name} has {lacking}. Check --keep-columns, or pass all.", option="keep_columns"
        )
    if reading.asked_columns and not kept.names:
        log.warning(f"--keep-columns is ignored: {reading.name} has no columns but the two sides.")
    if mixed := [field.name for field in kept if field.metadata == MIXED]:
        log.warning(f"these columns are kept as text, since their values are of several types: {listed(mixed)}.")


class TokenAdvice:
    """A count of the tokens that suggest a mistake, in memory that does not grow with the text."""

    def __init__(self) -> None:
        self._counts = np.zeros(
            (2, 6), np.int64
        )  # for each side: all tokens, their characters, and each pattern's matches
        self._waiting: list[Sequence[pa.Table]] = []

    def add(self, token_counts: Sequence[pa.Table]) -> None:
        """Count more tokens, given as a table of (word, count) for each side."""
        self._waiting.append(token_counts)
        if len(self._waiting) >= 1000 or len(token_counts[0]) >= 100:  # a pattern takes long to compile
            self._count_waiting()

    def _count_waiting(self) -> None:
        for counts, tables in zip(self._counts, zip(*self._waiting, strict=True), strict=False):
            table = pa.concat_tables(tables).combine_chunks()  # Arrow compiles a pattern for each chunk
            matches = (pc.count_substring_regex(table["word"], p) for p in _PATTERNS)
            sizes = 1, pc.utf8_length(table["word"])
            counts += [pc.sum(pc.multiply(table["count"], times)).as_py() or 0 for times in (*sizes, *matches)]
        self._waiting = []

    def report(self, reading: Reading, pairs: int) -> None:
        """Warn of unusual spaces within the tokens of so many pairs, and of text that looks untokenized."""
        self._count_waiting()
        tokens, characters, other_spaces, unsegmented, untokenized, without_spaces = self._counts.T
        if other_spaces.any():
            log.warning(
                f"{other_spaces.sum():,} no-break or other unusual spaces were kept inside their tokens. "
                "Tools that split there will count positions differently."
            )
        if reading.tokenize:
            return
        # However short a sentence is, it shows as one token that faces several, or is longer than most words.
        is_one_token = (without_spaces > 0.5 * tokens) & (tokens < 1.5 * pairs)
        is_sentence = (tokens[::-1] >= 1.5 * tokens) | (characters >= 3 * tokens)
        if ((unsegmented > 0.3 * tokens) | (is_one_token & is_sentence)).any():
            hint = Hint("tokenize", " --tokenize would find the words.")
            log.warning(Message("the text looks untokenized: its script has no spaces.", hint))
        elif (untokenized > 0.03 * tokens).any():
            hint = Hint("tokenize", " --tokenize would split it off.")
            log.warning(Message("the text looks untokenized: punctuation is attached to words.", hint))
