"""The job that writes a corpus: tasks write its parts, and reducers sum their counts of each word."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sparkalign.corpus.stored import Corpus, WrittenPart, write_part
from sparkalign.corpus.word_counts import RunningWordCounts, sum_word_counts
from sparkalign.engine.interface import Blocks, Engine, Traffic
from sparkalign.readers.reading import Reading
from sparkalign.readers.splits import InputSplit
from sparkalign.readers.tokens import SIDES
from sparkalign.runtime.threads import heartbeat
from sparkalign.storage.locations import Location

_TASKS_A_CORE = 8  # enough to even out their times; more would send the same words more often
_BUCKET_BYTES = 16 << 20


class _WrittenParts(NamedTuple):
    """The parts that one task wrote, in a form that the engine can reduce."""

    parts: list[WrittenPart]

    @classmethod
    def total(cls, addends: Sequence["_WrittenParts"]) -> list[WrittenPart]:
        """Return all tasks' parts in the order of their lines."""
        return sorted(
            (part for addend in addends for part in addend.parts), key=lambda written: written.part.first_line
        )


class _PrepareJob(NamedTuple):
    folder: Location
    reading: Reading
    buckets: int

    def run(self, parts: Sequence[tuple[int, int, Sequence[InputSplit]]]) -> Blocks:
        """Write parts, each given as (number, first line, input splits), and yield them and their word counts."""
        written, counts = [], [RunningWordCounts() for _ in SIDES]
        for number, first_line, splits in parts:
            part, token_counts = write_part(self.folder, self.reading, number, first_line, splits)
            written.append(part)
            heartbeat()
            for running, table in zip(counts, token_counts, strict=True):
                running.add(table)
        yield ("parts", 0), _WrittenParts(written)
        for side, running in zip(SIDES, counts, strict=True):
            yield from (((side, number), bucket) for number, bucket in enumerate(running.buckets(self.buckets)))


def _vocabulary_bytes(text_bytes: float) -> int:
    """Estimate the size of a text's word counts, by Heaps' law."""
    return int(50 * text_bytes**0.6)


def write_corpus(
    engine: Engine, parts: list[list[InputSplit]], reading: Reading, folder: Location, keep_case: bool
) -> Corpus:
    """Run the prepare job, and return the corpus that it wrote in `folder`."""
    first_lines = itertools.accumulate((sum(split.lines for split in part) for part in parts), initial=1)
    numbered = list(zip(itertools.count(), first_lines, parts, strict=False))
    count = min(len(parts), _TASKS_A_CORE * engine.cores_for(len(parts)))
    tasks = [numbered[len(parts) * task // count : len(parts) * (task + 1) // count] for task in range(count)]
    size = sum(split.size for part in parts for split in part)
    traffic = Traffic(count * _vocabulary_bytes(size / count), _vocabulary_bytes(size))
    job, totals = _PrepareJob(folder, reading, traffic.sent // _BUCKET_BYTES + 1), defaultdict(list)
    for (name, _), total in engine.reduce(_PrepareJob.run, job, tasks, traffic):
        totals[name].append(total)
    token_counts = [sum_word_counts(totals[side]) for side in SIDES]
    return Corpus.finish(folder, totals["parts"][0], token_counts, reading, keep_case)
