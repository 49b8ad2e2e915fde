# Written by sparkalign shims.
"""eflomal's priors: counts of linked words, of jumps and of fertilities, and their file."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import IO, Any

# The types of the fields between a line's kind and its count, in the order of the file.
_FIELDS: dict[str, tuple[type, ...]] = {
    "LEX": (str, str),
    "FERF": (str, int),
    "FERR": (str, int),
    "HMMF": (int,),
    "HMMR": (int,),
}
_LINES_AT_ONCE = 2000  # a Counter takes one long list much faster than many short ones


class _Direction:
    def __init__(self) -> None:
        self.jumps: list[int] = []
        self.fertilities: list[tuple[str, int]] = []

    def add(self, links: list[tuple[int, int]], given: list[str]) -> None:
        """Links are (given, generated). A word with several is jumped to at its first, and left from its last."""
        at = generated = -1
        fertility: dict[int, int] = {}
        for i, j in sorted(links, key=lambda link: link[1]):
            if j != generated:
                self.jumps.append(i - at)
            at, generated, fertility[i] = i, j, fertility.get(i, 0) + 1
        self.jumps.append(len(given) - at)
        self.fertilities += [(given[i], count) for i, count in fertility.items()]


class _Links(dict):
    """Remembers each link's two numbers, as there are few different ones."""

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
    """Linked words; forward and reverse jumps; forward and reverse fertilities."""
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
        found = words, forward.jumps, reverse.jumps, forward.fertilities, reverse.fertilities
        for kind, counter in enumerate(counters):
            counter.update(found[kind])
    return counters


def write_priors(
    priorsf: IO[str],
    priors_list: Mapping[tuple[str, str], float],
    hmmf_priors: Mapping[int, float],
    hmmr_priors: Mapping[int, float],
    ferf_priors: Mapping[tuple[str, int], float],
    ferr_priors: Mapping[tuple[str, int], float],
) -> None:
    for kind, counts in (("LEX", priors_list), ("FERF", ferf_priors), ("FERR", ferr_priors)):
        entries: list[Any] = sorted(counts.items())
        priorsf.writelines(f"{kind}\t{word}\t{other}\t{count:g}\n" for (word, other), count in entries)
    for kind, jumps in (("HMMF", hmmf_priors), ("HMMR", hmmr_priors)):
        priorsf.writelines(f"{kind}\t{jump}\t{count:g}\n" for jump, count in sorted(jumps.items()))
    priorsf.flush()  # callers hand on the file's name while it is still open


def read_priors(priors_file: Iterable[str]) -> tuple[Any, ...]:
    """In the order of `calculate_priors`: the jumps as dicts, and the others as lists of their lines' fields."""
    entries: dict[str, list[Any]] = {kind: [] for kind in _FIELDS}
    for number, line in enumerate(priors_file, start=1):
        if line.strip():
            kind, *fields = line.rstrip("\r\n").split("\t")
            try:
                types, count = _FIELDS[kind], float(fields[-1])
                if len(fields) != len(types) + 1 or not 0 <= count < math.inf:
                    raise ValueError
                entries[kind].append((*[read(fields[at]) for at, read in enumerate(types)], count))
            except (KeyError, IndexError, ValueError):
                raise ValueError(f"line {number}: not a prior like 'LEX<tab>house<tab>maison<tab>5'") from None
    return entries["LEX"], dict(entries["HMMF"]), dict(entries["HMMR"]), entries["FERF"], entries["FERR"]
