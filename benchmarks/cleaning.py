"""How well the score tells held-out pairs from faulty ones, and what `filter` does with each kind by default."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.stats import mannwhitneyu

import sparkalign
from benchmarks.corpora import Pairs, pairs_of
from benchmarks.measure import folders, table
from sparkalign.decoding.pair_scores import DEFAULT_MIN_SCORE

_RUN = 50  # lines are held out in runs, so that a line's neighbour is held out too


def held_out(corpus: Path, count: int) -> tuple[Pairs, Pairs]:
    """The pairs to train on, and `count` others from all over the corpus, in order."""
    pairs = [pair for pair in pairs_of(corpus) if all(pair) and max(len(side.split()) for side in pair) <= 1024]
    period = len(pairs) // (count // _RUN)
    is_held = [at % period >= period - _RUN for at in range(len(pairs))]
    training, tests = (
        [pair for pair, held in zip(pairs, is_held, strict=True) if held == own] for own in (False, True)
    )
    return training, tests


def faulty(pairs: Pairs) -> dict[str, Pairs]:
    def half(sentence: str) -> str:
        return " ".join(sentence.split()[: max(len(sentence.split()) // 2, 1)])

    return {
        "the neighbour's translation": [(left, pairs[at - 1][1]) for at, (left, _) in enumerate(pairs)],
        "a copy of the source": [(left, left) for left, _ in pairs],
        "half the translation": [(left, half(right)) for left, right in pairs],
    }


def area(higher: Sequence[float], lower: Sequence[float]) -> float:
    """Under the ROC curve. A tie counts half."""
    return float(mannwhitneyu(higher, lower).statistic) / len(higher) / len(lower)


def _scores(model: sparkalign.Aligner, pairs: Pairs) -> list[float]:
    return [found.score or 0.0 for found in model.score_many(pairs)]


def areas(model: sparkalign.Aligner, pairs: Pairs) -> dict[str, float]:
    real = _scores(model, pairs)
    return {name: area(real, _scores(model, own)) for name, own in faulty(pairs).items()}


def main() -> None:
    flags, separated, kept = folders(__doc__).parse_args(), [], []
    for name in ("hansards-full", "hansards-10k", "ro-en", "ja-en"):
        training, tests = held_out(flags.corpora / f"{name}.txt", 2000)
        model = sparkalign.train(training)
        separated.append([name, *areas(model, tests).values()])
        kinds = (np.array(_scores(model, pairs)) for pairs in (tests, *faulty(tests).values()))
        kept.append([name, *(f"{np.mean(scores >= DEFAULT_MIN_SCORE):.1%}" for scores in kinds)])
    table(["AUC against", *faulty([])], separated)
    table(["kept by default", "real pairs", *faulty([])], kept)


if __name__ == "__main__":
    main()
