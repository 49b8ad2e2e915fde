"""The time of each of the recipe's kernels, for a cell of the full Hansards, on one core."""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

import sparkalign
from benchmarks.kernel_limits import Amounts, limits
from benchmarks.measure import folders, table
from sparkalign.corpus.opening import open_or_prepare
from sparkalign.corpus.pairs import PaddedBatch, Pairs, Sentences
from sparkalign.corpus.stored import Corpus
from sparkalign.decoding.decoder import Decoder, Features
from sparkalign.decoding.link_kernels import links_above
from sparkalign.engine import scratch
from sparkalign.engine.run import Run, Running
from sparkalign.model.alignment.fused import expect_both
from sparkalign.model.alignment.grid_math import agree
from sparkalign.model.alignment.hmm import Hmm
from sparkalign.model.lexicon.counting import KeyCounts
from sparkalign.model.lexicon.grids import Grids, add_last_level, base_grids
from sparkalign.model.refiner.candidates import find_candidates
from sparkalign.model.refiner.graph import ModelGrids, build_graph
from sparkalign.model.refiner.network import run_network
from sparkalign.readers.reading import Reading


def _times(decoder: Decoder, features: Features, groups: Iterable[PaddedBatch]) -> Counter[str]:
    parameters, model, nanoseconds, counts = decoder.parameters, decoder.parameters.model, Counter[str](), KeyCounts()
    (left, right), look, lookup = features.words, features.refiner_inputs, parameters.lexicon.lookup(features.words)
    assert look and isinstance(model, Hmm)
    decoding = model.fused_inputs(parameters.positional)
    counting = model.fused_inputs(parameters.positional, [model.new_counts(own, 0, 0) for own in parameters.positional])

    def timed(name: str, kernel: Callable[..., Any], *arguments: Any) -> Any:
        started = time.perf_counter_ns()
        result = kernel(*arguments)
        nanoseconds[name] += time.perf_counter_ns() - started
        return result

    for group in groups:
        slots = timed("slots of the word pairs", parameters.lexicon.slots, group, features.words)
        t = timed("frequency and spelling", base_grids, group, left, right, lookup.spelling)
        timed("t of the word pairs", add_last_level, t, group, left, right, lookup.levels[0].t, slots)
        posteriors, counted = (Grids(t.forward.copy(), t.reverse.copy()) for _ in range(2))
        ids = left.ids[0].take(group.left), right.ids[0].take(group.right)
        timed("forward-backward, both ways", expect_both, posteriors, group, *ids, decoding)
        timed("the same, counting jumps", expect_both, counted, group, *ids, counting)
        timed("agreement", agree, counted.forward, counted.reverse, False)
        timed("counting word pairs", counts.add_batch, group, counted.forward, counted.reverse, 0.005)
        candidates = timed("refiner: candidates", find_candidates, group, posteriors, look.reach)
        graph = timed(
            "refiner: features", build_graph, group, look.left, look.right, ModelGrids(t, posteriors), candidates
        )
        timed("refiner: network", run_network, graph, look.weights, False)
        timed("links over a threshold", links_above, posteriors.reverse, group, 0.5)
    return nanoseconds


def main() -> None:
    text = folders(__doc__).parse_args().corpora / "hansards-full.txt"
    scratch.enter(scratch.Folders(None))
    with Run(Running(engine="inline")) as run:
        corpus: Corpus = open_or_prepare(run, Reading(input=(str(text),)))
        parameters = sparkalign.train(corpus.folder.uri, engine="inline")._parameters
        decoder = Decoder(parameters, parameters.decoding)
        pairs, features = decoder.numbered(corpus.parts[len(corpus.parts) // 2].tokens(corpus.folder))
    groups, one_word = list(pairs.padded_batches()), Sentences.packed(np.ones(1, np.int32), np.ones(1, np.int32))
    # A fused pass does not pay for calls from Python, which groups of one word measure.
    empty = list(Pairs(one_word, one_word).padded_batches()) * len(groups)
    _times(decoder, features, groups[:9])
    whole, calls = ([_times(decoder, features, own) for _ in range(3)] for own in (groups, empty))
    cells, network = (
        int(pairs.left.lengths.astype(np.int64) @ pairs.right.lengths),
        parameters.refiner_or_shipped.network,
    )
    posteriors = (decoder.evidence(decoder.views(group, features)).posteriors for group in groups)
    amounts = Amounts(
        sum(len(group.left) * len(group.right) for group in groups) / cells,
        sum(int(side.lengths.sum()) for side in pairs) / cells,
        sum(len(find_candidates(*each, network.reach).cells) for each in zip(groups, posteriors, strict=True)) / cells,
    )
    rows = []
    for name, limit in limits(amounts, network.shape).items():
        nanoseconds = min(own[name] for own in whole) - min(own[name] for own in calls)
        rows.append([name, f"{nanoseconds / cells:.1f}", f"{limit:.2f}"])
    table(["kernel", "ns a cell", "estimated limit"], rows)


if __name__ == "__main__":
    main()
