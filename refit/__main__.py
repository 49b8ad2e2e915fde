"""Refit the shipped weights: python -m refit CORPORA, on what `python -m benchmarks.corpora` has written.

With --leave-out, it writes nothing, and scores each size on the sources that it has not learned from.
"""

import argparse
import contextlib
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import replace
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from refit.fit import fit
from refit.sources import SOURCES
from refit.variants import VARIANTS, AllCosines, TrainedVariant, trained_on
from sparkalign.decoding.decoder import Decoder
from sparkalign.decoding.encoder.encoder import SUPPORTED, encoder_named
from sparkalign.links.scores import score
from sparkalign.model.refiner.refiner import NETWORKS, SIZES, Network
from sparkalign.readers.sides import split_at_spaces
from sparkalign.runtime.threads import allowing_cores

_WEIGHTS = Path(__file__).resolve().parents[1] / "sparkalign/model/refiner/weights"
_MOST_ENCODED = 1500  # pairs of a source. Only the Bibles have more, and the encoders know little of their Greek
_THRESHOLDS = 0.35, 0.4, 0.45, 0.5, 0.55, 0.6


def _variants(name: str, corpora: Path, most: int = sys.maxsize) -> list[TrainedVariant]:
    text, gold = SOURCES[name].lines(corpora, most)
    with tempfile.TemporaryDirectory() as work:
        return [trained_on(text, gold, variant, Path(work)) for variant in VARIANTS]


def _cosines(name: str, corpora: Path, encoder: str) -> AllCosines:
    text, gold = SOURCES[name].lines(corpora, _MOST_ENCODED)
    pairs = [tuple(tuple(split_at_spaces(side)) for side in line.split("|||")) for line in text[: len(gold.lines)]]
    with allowing_cores(1):
        found = (encoder_named(encoder).cosines(pairs[start : start + 64]) for start in range(0, len(pairs), 64))
        return dict(zip(pairs, chain.from_iterable(found), strict=True))


def _all_cosines(pool: Executor, names: Sequence[str], corpora: Path, encoder: str) -> AllCosines:
    by_source = pool.map(_cosines, names, repeat(corpora), repeat(encoder))
    return {pair: cosines for source in by_source for pair, cosines in source.items()}


def _rates(trained: TrainedVariant, size: str, network: Network) -> str:
    """Return a variant's AER without this network, and with it at several thresholds, as text."""
    parameters = trained.parameters
    decoder = Decoder(parameters, replace(parameters.decoding, encoder=SUPPORTED.get(size)))
    refined = decoder.with_refiner(replace(decoder.refiner, network=network))
    decodings = {"plain": parameters.plain_decoding}
    decodings |= {f"at {threshold}": replace(decoder.decoding, threshold=threshold) for threshold in _THRESHOLDS}
    with decoder.encoder.remembering() if decoder.encoder else contextlib.nullcontext():
        links = {name: Decoder(refined, each).decode_tokens(trained.tokens).links for name, each in decodings.items()}
    return "AER " + ", ".join(f"{score(found, trained.gold).aer:.4f} {name}" for name, found in links.items())


def main() -> None:
    """Fit each size of network, and write its weights or, with --leave-out, print its scores."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", type=Path)
    parser.add_argument("--leave-out", nargs="+", default=[], choices=SOURCES)
    parser.add_argument("--sizes", nargs="+", default=list(NETWORKS), choices=NETWORKS)
    flags = parser.parse_args()
    names = [name for name in SOURCES if name not in flags.leave_out]
    with ProcessPoolExecutor(2) as pool:  # each fit holds its training examples, which take gigabytes
        corpora = dict(zip(SOURCES, pool.map(_variants, SOURCES, repeat(flags.corpora)), strict=True))
        learned = {name: corpora[name] for name in names}
        fits = {size: pool.submit(fit, size, learned) for size in flags.sizes if size in SIZES}
        if encoders := [size for size in flags.sizes if size in SUPPORTED]:
            long = [name for name in names if SOURCES[name].last - SOURCES[name].first >= _MOST_ENCODED]
            shortened = pool.map(_variants, long, repeat(flags.corpora), repeat(_MOST_ENCODED))
            learned = learned | dict(zip(long, shortened, strict=True))
            cosines = {size: _all_cosines(pool, names, flags.corpora, SUPPORTED[size]) for size in encoders}
            fits |= {size: pool.submit(fit, size, learned, cosines[size]) for size in encoders}
    for size, network in ((size, future.result()) for size, future in fits.items()):
        for name in flags.leave_out:
            print(f"{size}, on {name}: {_rates(corpora[name][0], size, network)}")
        if not flags.leave_out:
            np.savez_compressed(_WEIGHTS / f"{size}.npz", values=network.values.astype(np.float16))
            print(f"wrote {_WEIGHTS / size}.npz")


if __name__ == "__main__":
    main()
