"""What links are worth to a phrase-based system: one for each aligner, from French to English, by BLEU and chrF.

It needs sil-thot, sacrebleu, eflomal and systran-align. A system whose translations are in OUT is not built again.
"""

import os
import random
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from sacrebleu.metrics import BLEU, CHRF
from sacrebleu.metrics.base import Metric

from benchmarks.corpora import lines_of, pairs_of, save
from benchmarks.measure import ROOT, SPARKALIGN, eflomal, folders, measure, scores, table
from benchmarks.phrase_based import Pair, System, write_language_model, write_translation_model
from sparkalign.links.files import read_links
from sparkalign.links.links import Links

_TRAINING = "hansards-100k-random.txt"
_TUNING, _DEVELOPMENT, _TEST = 500, 2000, 3000  # pairs
_SOURCE_LENGTHS = range(5, 16)  # as Liang et al.'s
_RESAMPLES = 1000
_GROW = ["--symmetrize", "grow-diag-final-and"]
_OURS: dict[str, list[Any]] = {
    "the default": [],
    "IBM 2": ["--config", ROOT / "conf/ibm2.toml", *_GROW],
    "I2CR-4": ["--config", ROOT / "conf/i2cr4.toml", *_GROW],
    "the joint HMM": ["--config", ROOT / "conf/joint-hmm.toml", *_GROW],
    "--threshold 0.3": ["--threshold", 0.3],
    "--threshold 0.8": ["--threshold", 0.8],
    "--symmetrize grow-diag-final-and": _GROW,
}
_ALIGNERS = [*_OURS, "fast_align", "eflomal", "the diagonal"]
_AS_IN_THE_PAPERS = [("I2CR-4", "IBM 2"), ("fast_align", "I2CR-4"), ("the joint HMM", "IBM 2")]


def _pairs(path: Path) -> Iterator[Pair]:
    return (Pair(*(tuple(side.split()) for side in pair)) for pair in pairs_of(path))


def _held_out(corpora: Path, training: Sequence[Pair]) -> list[Pair]:
    """Return pairs that share no sentence with the training text or with each other."""
    seen, pairs = {side for pair in training for side in pair}, []
    for pair in _pairs(corpora / "hansards-full.txt"):
        if len(pair.source) in _SOURCE_LENGTHS and pair.target and seen.isdisjoint(pair):
            seen.update(pair)
            pairs.append(pair)
    return random.Random(0).sample(pairs, _TUNING + _DEVELOPMENT + _TEST)


def _align(name: str, corpus: Path, links: Path) -> None:
    forward, reverse = links.with_name("forward.txt"), links.with_name("reverse.txt")
    if name in _OURS:
        measure(*SPARKALIGN, "align", "-i", corpus, "-o", links, *_OURS[name])
    elif name == "eflomal":
        measure(*eflomal(corpus, forward, reverse))
        measure(*SPARKALIGN, "symmetrize", "--forward", forward, "--reverse", reverse, *_GROW, "-o", links)
    elif name == "fast_align":
        measure(sys.executable, ROOT / "benchmarks/systran.py", corpus, links.parent, sys.maxsize)
        forward.replace(links)
    else:  # no aligner at all, to show that bad links do cost something
        save(links, (_diagonal(*map(len, pair)) for pair in _pairs(corpus)))


def _diagonal(l: int, m: int) -> str:
    return " ".join(f"{(2 * j + 1) * l // (2 * m)}-{j}" for j in range(m if l else 0))


def _links(path: Path) -> Links:
    return Links.concatenate(list(read_links(str(path))))


def _translate(corpus: Path, folder: Path, held_out: Sequence[Pair]) -> None:
    with tempfile.TemporaryDirectory() as work:
        write_translation_model(list(_pairs(corpus)), _links(folder / "links.txt"), held_out, Path(work, "tm"))
        system = System(Path(work, "tm"), folder.with_name("lm"))
        system.tune(held_out[:_TUNING])
        save(folder / "translations.txt", system.translate(held_out[_TUNING:]))
    print(f"translated with {folder.name}", file=sys.stderr)


def _references(pairs: Sequence[Pair]) -> list[list[str]]:
    return [[" ".join(pair.target) for pair in pairs]]


def _resampled(metric: Metric, translations: Sequence[str], pairs: Sequence[Pair]) -> np.ndarray:
    """Return the score of all pairs, and then of each resample. Every system gets the same resamples.

    sacrebleu's own paired test gives no interval for a difference, so this calls two private methods of its 2.6.0.
    """
    statistics = np.array(metric._extract_corpus_statistics(translations, _references(pairs)))
    draws = np.random.default_rng(0).multinomial(len(pairs), np.full(len(pairs), 1 / len(pairs)), _RESAMPLES)
    sums = [statistics.sum(axis=0), *draws @ statistics]
    return np.array([metric._compute_score_from_stats(each.tolist()).score for each in sums])


def _difference(one: np.ndarray, other: np.ndarray) -> str:
    """Return one score less another, with the interval that holds 95% of the resamples."""
    gain = one - other
    low, high = np.percentile(gain[1:], [2.5, 97.5])
    return f"{gain[0]:+.2f} ({low:+.2f} to {high:+.2f})" if gain.any() else ""


def _report(systems: dict[str, Path], gold: Path, held_out: Sequence[Pair]) -> None:
    metrics, tested, rows = (BLEU(tokenize="none", force=True), CHRF()), {}, []
    for name, folder in systems.items():
        links, translations = folder / "links.txt", lines_of(folder / "translations.txt")
        development = metrics[0].corpus_score(translations[:_DEVELOPMENT], _references(held_out[_TUNING:-_TEST])).score
        tested[name] = [_resampled(metric, translations[-_TEST:], held_out[-_TEST:]) for metric in metrics]
        row = [name, f"{_links(links).counts.mean():.1f}", scores(links, gold).aer, f"{development:.2f}"]
        for own, default in zip(tested[name], tested["the default"], strict=True):
            row += [f"{own[0]:.2f}", _difference(own, default)]
        rows.append(row)
    less = "less the default's"
    table(["links", "in a pair", "AER", "development BLEU", "BLEU", less, "chrF", less], rows)
    rows = [[f"{one} less {other}", *map(_difference, tested[one], tested[other])] for one, other in _AS_IN_THE_PAPERS]
    table(["difference", "BLEU", "chrF"], rows)


def main() -> None:
    flags = folders(__doc__).parse_args()
    corpus = flags.corpora / _TRAINING
    training = list(_pairs(corpus))
    held_out = _held_out(flags.corpora, training)
    write_language_model(training, flags.out / "lm")
    systems = {name: flags.out / name.strip("-").replace(" ", "-") for name in _ALIGNERS}
    for name, folder in systems.items():
        folder.mkdir(exist_ok=True)
        if not (folder / "links.txt").exists():
            _align(name, corpus, folder / "links.txt")
    unbuilt = [folder for folder in systems.values() if not (folder / "translations.txt").exists()]
    os.environ["OMP_NUM_THREADS"] = "1"  # Thot builds on one core, so two systems run at a time
    with ProcessPoolExecutor(2, get_context("spawn"), max_tasks_per_child=1) as pool:
        list(pool.map(_translate, repeat(corpus), unbuilt, repeat(held_out)))
    _report(systems, flags.corpora / "hansards-last-347.gold", held_out)


if __name__ == "__main__":
    main()
