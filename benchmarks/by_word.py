"""The E-step of I2CR-4 for a cell of the full Hansards, on one core, beside a loop that only gathers and scatters."""

import time
from collections.abc import Callable

import numba
import numpy as np

import sparkalign
from benchmarks.measure import folders, table
from sparkalign.corpus.occurrences import Occurrences, occurrence, prefetch_sentence
from sparkalign.corpus.opening import open_or_prepare
from sparkalign.engine import scratch
from sparkalign.engine.run import Run, Running
from sparkalign.kernels.gather import gather, scatter
from sparkalign.kernels.lanes import WIDTH, as_lanes, new_grid
from sparkalign.readers.reading import Reading
from sparkalign.runtime import buffers
from sparkalign.training.local_table import LocalTable
from sparkalign.training.summary import Summarizer
from sparkalign.training.word_e_step import count_direction
from sparkalign.training.workload import Workload


@numba.njit
def _bare_loop(occurrences: Occurrences, t: np.ndarray, counts: np.ndarray) -> None:
    given, entries, work = occurrences.given, occurrences.entries, new_grid(1, 4096 // WIDTH + 1)[0]
    gathered, values = as_lanes(work), work.view(np.uint32)
    for entry in range(occurrences.bounds[1], len(entries)):
        prefetch_sentence(given, entries, entry)
        first, vectors, _ = occurrence(entries, entry)
        for vector in range(vectors):
            gathered[vector] = gather(t, given, first + vector)
        for vector in range(vectors):
            scatter(counts, given, first + vector, values, vector)


def _seconds(step: Callable[[int], object]) -> float:
    started = time.perf_counter()
    for direction in range(2):
        step(direction)
    return time.perf_counter() - started


def main() -> None:
    text = folders(__doc__).parse_args().corpora / "hansards-full.txt"
    with Run(Running(engine="inline", threads=2)) as run:
        corpus = open_or_prepare(run, Reading(input=(str(text),)))
        parameters = sparkalign.train(corpus.folder.uri, engine="inline", model="i2cr4", iterations=1)._parameters
        workload = Workload(run.engine(), corpus, 0)
        scratch.enter(scratch.Folders(None))
        local = LocalTable(workload.encoded, workload.tasks()[0], parameters)
        t, pairs = [local.t(0), local.t(1)], next(local.chunks())
    counts, summarizer = np.zeros(len(t[0]), np.int64), Summarizer(workload.encoded, parameters)
    words, rows = [len(side.vocabulary) for side in parameters.lexicon.languages], [local.rows(0), local.rows(1)]

    def sort(direction: int) -> Occurrences:
        return Occurrences.of(*pairs.swapped(bool(direction)), words[direction], words[1 - direction])

    def whole(direction: int) -> None:
        unused = rows[direction]._replace(cursors=rows[direction].cursors.copy())
        count_direction(pairs, direction, parameters, unused, t[direction], counts, summarizer)

    buffers.recycle_for(whole)
    occurrences, size = [sort(0), sort(1)], max(words) + WIDTH
    steps: dict[str, Callable[[int], object]] = {
        "the E-step": whole,
        "of which, sorting by word": sort,
        "a bare loop": lambda each: _bare_loop(occurrences[each], np.ones(size, np.float32), np.zeros(size, np.int64)),
    }
    best = np.min([[_seconds(step) for step in steps.values()] for _ in range(3)], axis=0)
    cells = int(pairs.left.lengths.astype(np.int64) @ pairs.right.lengths)
    results = ([name, f"{1e9 * seconds / cells:.1f}"] for name, seconds in zip(steps, best, strict=True))
    table(["I2CR-4, both directions", "ns a cell"], results)


if __name__ == "__main__":
    main()
