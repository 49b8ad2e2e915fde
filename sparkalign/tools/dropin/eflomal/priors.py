# Written by sparkalign shims.
"""eflomal's priors: counts of linked words, of jumps and of fertilities, and their file."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import IO, Any

# The types of the fields between a line's tag and its count, in the order of the file.
_FIELDS: dict[str, tuple[type, ...]] = {
    "LEX": (str, str),
    "FERF": (str, int),
    "FERR": (str, int),
    "HMMF": (int,),
    "HMMR": (int,),
}
_LINES_AT_ONCE = 2000  # a Counter takes one long list much faster than many short ones


class _Direction:
    """The jumps and fertilities of one direction's links."""

    def __init__(self) -> None:
        self.jumps: list[int] = []
        self.fertilities: list[tuple[str, int]] = []

    def add(self, links: list[tuple[int, int]], given: list[str]) -> None:
        """Record one sentence's links, which are (given, generated).

        A word with several is jumped to at its first, and left from its last.
        """
        at = generated = -1
        fertility: dict[int, int] = {}
        for i, j in sorted(links, key=lambda link: link[1]):
            if j != generated:
                self.jumps.append(i - at)
            at, generated, fertility[i] = i, j, fertility.get(i, 0) + 1
        self.jumps.append(len(given) - at)
        self.fertilities += [(given[i], count) for i, count in fertility.items()]


class _Links(dict):
    """A cache of each link's two numbers by its text, as there are few different links."""

    def __missing__(self, text: str) -> tuple[int, int]:
        left, _, right = text.partition("-")
        if not (left.isdecimal() and right.isdecimal()):
            raise ValueError(f"'{text[:40]}' is not a link like 3-4")
        return self.setdefault(text, (int(left), int(right)))


def calculate_priors(
    src_sentences: Iterable[str],
    trg_sentences: Iterable[str],
    fwd_alignments: Iterable[str],
    rev_alignments: Iterable[str],
) -> tuple[Counter[Any], ...]:
    """Return five counters: of linked words, forward and reverse jumps, and forward and reverse fertilities."""
    counters: tuple[Counter[Any], ...] = tuple(Counter() for _ in _FIELDS)
    lines = enumerate(itertools.zip_longest(src_sentences, trg_sentences, fwd_alignments, rev_alignments), start=1)
    parsed = _Links()
    while batch := list(itertools.islice(lines, _LINES_AT_ONCE)):
        words, forward, reverse = [], _Direction(), _Direction()
        for number, texts in batch:
            try:
                if None in texts:
                    raise ValueError("the texts and the links do not end together")
                source, target, one, other = (text.split() for text in texts)
                links, reverse_links = [parsed[link] for link in one], [parsed[link][::-1] for link in other]
                words += [(source[i], target[j]) for i, j in links]
                if any(i >= len(source) for _, i in reverse_links):
                    raise IndexError
                forward.add(links, source)
                reverse.add(reverse_links, target)
            except (ValueError, IndexError) as error:
                problem = error if isinstance(error, ValueError) else "a link lies outside its sentences"
                raise ValueError(f"line {number}: {problem}") from None
        events = words, forward.jumps, reverse.jumps, forward.fertilities, reverse.fertilities
        for position, counter in enumerate(counters):
            counter.update(events[position])
    return counters


def write_priors(
    priorsf: IO[str],
    priors_list: Mapping[tuple[str, str], float],
    hmmf_priors: Mapping[int, float],
    hmmr_priors: Mapping[int, float],
    ferf_priors: Mapping[tuple[str, int], float],
    ferr_priors: Mapping[tuple[str, int], float],
) -> None:
    """Write the five counters of `calculate_priors` as eflomal's file of priors."""
    for tag, counts in (("LEX", priors_list), ("FERF", ferf_priors), ("FERR", ferr_priors)):
        entries: list[Any] = sorted(counts.items())
        priorsf.writelines(f"{tag}\t{word}\t{other}\t{count:g}\n" for (word, other), count in entries)
    for tag, jumps in (("HMMF", hmmf_priors), ("HMMR", hmmr_priors)):
        priorsf.writelines(f"{tag}\t{jump}\t{count:g}\n" for jump, count in sorted(jumps.items()))
    priorsf.flush()  # callers hand on the file's name while it is still open


def read_priors(priors_file: Iterable[str]) -> tuple[Any, ...]:
    """Return a file's priors in the order of `calculate_priors`.

    The jumps are dicts, and the others are lists of their lines' fields.
    """
    entries: dict[str, list[Any]] = {tag: [] for tag in _FIELDS}
    for number, line in enumerate(priors_file, start=1):
        if line.strip():
            tag, *fields = line.rstrip("\r\n").split("\t")
            try:
                types, count = _FIELDS[tag], float(fields[-1])
                if len(fields) != len(types) + 1 or not 0 <= count < math.inf:
                    raise ValueError
                entries[tag].append((*[read(fields[at]) for at, read in enumerate(types)], count))
            except (KeyError, IndexError, ValueError):
                raise ValueError(f"line {number}: not a prior like 'LEX<tab>house<tab>maison<tab>5'") from None
    return entries["LEX"], dict(entries["HMMF"]), dict(entries["HMMR"]), entries["FERF"], entries["FERR"]
