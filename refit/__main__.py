"""Refit the shipped weights: python -m refit CORPORA, on what `python -m benchmarks.corpora` has written.

With --leave-out, it writes nothing, and scores each size on the sources that it has not learned from.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

import numpy as np

from refit.fit import fit
from refit.sources import SOURCES
from refit.variants import VARIANTS, TrainedVariant, trained_on
from sparkalign.decoding.decoder import Decoder
from sparkalign.links.scores import score
from sparkalign.model.refiner.refiner import SIZES, Network

_WEIGHTS = Path(__file__).resolve().parents[1] / "sparkalign/model/refiner/weights"


def _variants(name: str, corpora: Path) -> list[TrainedVariant]:
    text, gold = SOURCES[name].lines(corpora)
    with tempfile.TemporaryDirectory() as work:
        return [trained_on(text, gold, variant, Path(work)) for variant in VARIANTS]


def _rates(trained: TrainedVariant, network: Network) -> str:
    """Return a variant's AER without and with this network, as text."""
    parameters = trained.parameters.with_network(network)
    decoders = (Decoder(parameters, decoding) for decoding in (parameters.plain_decoding, parameters.decoding))
    plain, refined = (score(decoder.decode_tokens(trained.tokens).links, trained.gold).aer for decoder in decoders)
    return f"AER {plain:.4f} plain, {refined:.4f} refined"


def main() -> None:
    """Fit each size of network, and write its weights or, with --leave-out, print its scores."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", type=Path)
    parser.add_argument("--leave-out", nargs="+", default=[], choices=SOURCES)
    parser.add_argument("--sizes", nargs="+", default=list(SIZES), choices=SIZES)
    flags = parser.parse_args()
    with ProcessPoolExecutor(2) as pool:  # each fit holds its training examples, which take 2 GB
        corpora = dict(zip(SOURCES, pool.map(_variants, SOURCES, repeat(flags.corpora)), strict=True))
        learned = {name: variants for name, variants in corpora.items() if name not in flags.leave_out}
        for size, network in zip(flags.sizes, pool.map(fit, flags.sizes, repeat(learned)), strict=True):
            for name in flags.leave_out:
                print(f"{size}, on {name}: {_rates(corpora[name][0], network)}")
            if not flags.leave_out:
                np.savez_compressed(_WEIGHTS / f"{size}.npz", values=network.values.astype(np.float16))
                print(f"wrote {_WEIGHTS / size}.npz")


if __name__ == "__main__":
    main()
