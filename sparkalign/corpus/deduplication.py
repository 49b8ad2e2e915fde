"""A corpus with each piece of evidence once: without repeats, and without lines that translate nothing."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sparkalign.corpus.pair_keys import keys_of, skeletons
from sparkalign.corpus.repeats import kept_lines, records_by_text, records_of
from sparkalign.corpus.stored import Corpus, Part
from sparkalign.corpus.word_counts import AddCounts, count_words
from sparkalign.engine.interface import Blocks, Engine
from sparkalign.engine.run import Run
from sparkalign.errors import Hint, Message, log
from sparkalign.storage.locations import Location

_LEAST_WORDS = 200  # on each side. With fewer, the text is a toy, or its tokens are letters or numbers
_MOSTLY_UNTRANSLATED = 0.5
_PAIR_BYTES = 200


@dataclass(frozen=True)
class _Deduplicated(Corpus):
    """A corpus whose parts read only some of their pairs as usable. Nothing of it is stored."""

    counts: list[pa.Table]

    def token_counts(self) -> list[pa.Table]:
        """Return each side's table of (word, count) in the pairs that are left."""
        return self.counts


def deduplicated(run: Run, corpus: Corpus) -> Corpus:
    """Return the corpus to train on, which does not depend on the order of the lines. Report what it leaves out."""
    engine, parts = run.engine(), [part for part in corpus.parts if part.pairs]
    with run.timed("deduplicate", "find the repeated and the untranslated pairs"):
        translations = 0
        if all(map(_has_enough_words, corpus.token_counts())):
            by_words = functools.partial(_records_by_words, corpus.folder)
            is_kept, translations = kept_lines(engine, by_words, parts, corpus.lines, each=2)
        if not translations or not is_kept.any():
            by_text = functools.partial(_records_by_text, corpus.folder)
            is_kept, translations = kept_lines(engine, by_text, parts, corpus.lines)
        kept = int(is_kept.sum())
        _report(run, kept, translations - kept, corpus.pairs - translations)
        return corpus if kept == corpus.pairs else _only(engine, corpus, is_kept)


def _has_enough_words(token_counts: pa.Table) -> bool:
    found: set[str] = set()
    for batch in token_counts.to_batches(max_chunksize=1000):
        found.update(skeletons(batch["word"]).to_pylist())
        if len(found) > _LEAST_WORDS:
            return True
    return False


def _records_by_words(folder: Location, part: Part) -> np.ndarray:
    """Return a record under each side's key, so that neither side can come with endless partners."""
    tokens = part.tokens(folder)
    keys, lines, ties = keys_of(tokens), tokens.usable + part.first_line - 1, tokens.hashes()
    by_side = (records_of(lines, side, keys.pairs, ties) for side in (keys.sides[0], ~keys.sides[1]))
    return np.concatenate([records[keys.is_translation] for records in by_side])


def _records_by_text(folder: Location, part: Part) -> np.ndarray:
    return records_by_text(part.tokens(folder), part.first_line)


def _report(run: Run, kept: int, repeats: int, untranslated: int) -> None:
    run.summary |= {"repeats": repeats, "untranslated": untranslated}
    if repeats or untranslated:
        log.info(f"training on {kept:,} pairs, without {repeats:,} repeats and {untranslated:,} untranslated ones")
    if untranslated > _MOSTLY_UNTRANSLATED * (kept + untranslated):
        log.warning(
            Message(
                f"{untranslated:,} pairs have no words, or nearly the same on both sides, so training leaves them out.",
                Hint("deduplicate", " If the sides are in one language, try --no-deduplicate."),
            )
        )


class _Selected(NamedTuple):
    """Some parts with the sizes of their selected pairs, in a form that the engine can reduce."""

    sizes: list[tuple[int, int, int]]  # first line, pairs, cells

    @classmethod
    def total(cls, addends: Sequence["_Selected"]) -> dict[int, dict[str, int]]:
        """Return each part's sizes by its first line."""
        return {line: {"pairs": pairs, "cells": cells} for addend in addends for line, pairs, cells in addend.sizes}


def _only(engine: Engine, corpus: Corpus, is_kept: np.ndarray) -> Corpus:
    """Return the corpus with only these lines usable, and with their sizes and word counts."""
    parts = [
        part._replace(selected=np.packbits(is_kept[part.first_line - 1 :][: part.lines]).tobytes())
        for part in corpus.parts
    ]
    counts, totals = count_words(engine, functools.partial(_count, corpus.folder), parts, corpus.pairs * _PAIR_BYTES)
    parts = [part._replace(**totals["parts"][part.first_line]) for part in parts]
    return _Deduplicated(**vars(replace(corpus, parts=parts)), counts=counts)


def _count(folder: Location, parts: Sequence[Part], add_counts: AddCounts) -> Blocks:
    sizes = []
    for part in parts:
        tokens = part.tokens(folder)
        sizes.append((part.first_line, *tokens.sizes()[:2]))
        add_counts(tokens.counts())
    yield ("parts", 0), _Selected(sizes)
