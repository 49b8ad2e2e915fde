"""Build a phrase-based translation system from given links, with Thot (pip install sil-thot), and tune it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sacrebleu.metrics import BLEU
from scipy.optimize import minimize
from thot import alignment, translation

from benchmarks.corpora import save
from sparkalign.links.links import Links

_ORDER = 3  # of the language model
_LONGEST_PHRASE, _TRANSLATIONS_A_PHRASE = 4, 20
# Files that Thot wants beside the tables: the phrase table's share against the word models', and its length models.
_SETTINGS = {"lambda": "0.7 0.7", "srcsegmlentable": "Uniform", "trgcutstable": "0.999", "trgsegmlentable": "Geometric"}
# Of Thot's features: words, the language model, target phrase length, jumps, source phrase length, p(t|s) and p(s|t).
# Its eighth is sentence length, which our word models do not learn.
_FIRST_WEIGHTS = np.array([-0.5, 1, 0.5, 1, 1, 1, 1])
_FEATURES = len(_FIRST_WEIGHTS)
_TUNING_ROUNDS, _N_BEST = 3, 50
_STEP_COST = 0.5  # in BLEU, of a squared change in the weights. It keeps them where the n-best lists can speak for them


class Pair(NamedTuple):
    target: tuple[str, ...]
    source: tuple[str, ...]


def write_language_model(pairs: Sequence[Pair], path: Path) -> None:
    """Write each n-gram with its history's count and its own. Words seen once stand for the unknown word."""
    seen, counts = Counter(word for pair in pairs for word in pair.target), Counter[tuple[str, ...]]()
    for pair in pairs:
        words = ("<s>", *(word if seen[word] > 1 else "<unk>" for word in pair.target), "</s>")
        counts[()] += len(words)
        counts.update(words[at : at + n] for n in range(1, _ORDER + 1) for at in range(len(words) - n + 1))
    ngrams = sorted(filter(None, counts), key=len)
    save(path, (f"{' '.join(ngram)} {counts[ngram[:-1]]} {counts[ngram]}" for ngram in ngrams))
    save(path.with_suffix(".weights"), [f"{_ORDER} 3 10" + " 0.5" * 3 * _ORDER])  # three buckets of counts, 10 wide


def write_translation_model(pairs: Sequence[Pair], links: Links, to_translate: Sequence[Pair], prefix: Path) -> None:
    """Write the phrase table and the word models that smooth it. Keep only the phrases that `to_translate` can use."""
    for suffix, value in _SETTINGS.items():
        save(prefix.with_suffix(f".{suffix}"), [value])
    by_pair = links.as_lists()  # target and source positions
    linked = [(pair.target[i], pair.source[j]) for pair, own in zip(pairs, by_pair, strict=True) for i, j in own]
    _write_word_model([words[::-1] for words in linked], f"{prefix}_invswm")
    _write_word_model(linked, f"{prefix}_swm")

    a3, table = prefix.with_suffix(".A3"), prefix.with_suffix(".ttable")
    save(a3, _a3(pairs, by_pair))
    model, parameters = translation.PhraseModel(), translation.PhraseExtractParameters()
    parameters.max_target_phrase_length, parameters.constrain_source_length = _LONGEST_PHRASE, True
    if not (model.build(str(a3), parameters, False) and model.print_phrase_table(str(table), _TRANSLATIONS_A_PHRASE)):
        raise SystemExit(f"Thot could not build {table}")
    sources, lengths = [pair.source for pair in to_translate], range(1, _LONGEST_PHRASE + 1)
    wanted = {" ".join(words[at : at + n]) for words in sources for at in range(len(words)) for n in lengths}
    with table.open(encoding="utf-8") as file:
        kept = [line.rstrip("\n") for line in file if line.split(" ||| ")[1] in wanted]
    save(table, kept)


def _write_word_model(linked: Sequence[tuple[str, str]], prefix: str) -> None:
    """One step of Model 1 on one-word sentences gives the links' relative frequencies."""
    model = alignment.Ibm1AlignmentModel()
    for given, generated in linked:
        model.add_sentence_pair([given], [generated])
    model.start_training()
    model.train()
    model.end_training()
    model.print(prefix)


def _a3(pairs: Sequence[Pair], links: Sequence[list[tuple[int, int]]]) -> Iterator[str]:
    """Our own A3 output keeps one link for each generated word, as GIZA++ does. Thot takes any number."""
    for pair, own in zip(pairs, links, strict=True):
        positions = [""] * len(pair.target)
        for i, j in own:
            positions[i] += f"{j + 1} "
        if own:
            words = (f"{word} ({{ {linked}}})" for word, linked in zip(pair.target, positions, strict=True))
            yield from ("# 1", " ".join(pair.source), " ".join(["NULL ({ })", *words]))


class System:
    def __init__(self, translation_model: Path, language_model: Path) -> None:
        self._model = model = translation.SmtModel(alignment.AlignmentModelType.IBM1)
        if not (
            model.load_translation_model(str(translation_model)) and model.load_language_model(str(language_model))
        ):
            raise SystemExit(f"Thot could not load {translation_model}")
        model.non_monotonicity, model.w, model.a, model.e, model.heuristic = 0, 10, _LONGEST_PHRASE, 3, 6
        self._weights = _FIRST_WEIGHTS

    def _decoder(self) -> translation.SmtDecoder:
        self._model.weights = [*self._weights, 0]
        decoder = translation.SmtDecoder(self._model)
        decoder.s, decoder.is_breadth_first = 10, True
        return decoder

    def translate(self, pairs: Sequence[Pair]) -> list[str]:
        found = self._decoder().translate_batch([" ".join(pair.source) for pair in pairs])
        return [" ".join(each.target) for each in found]

    def tune(self, pairs: Sequence[Pair]) -> None:
        """Set the weights for the best expected BLEU over n-best lists, which is steadier than the best BLEU."""
        bleu = BLEU(tokenize="none", effective_order=True)
        lists: list[dict[tuple[str, ...], list[float]]] = [{} for _ in pairs]
        for _ in range(_TUNING_ROUNDS):
            found = self._decoder().translate_n_batch([" ".join(pair.source) for pair in pairs], _N_BEST)
            for pair, known, hypotheses in zip(pairs, lists, found, strict=True):
                for each in hypotheses:
                    match = bleu.sentence_score(" ".join(each.target), [" ".join(pair.target)])
                    features = np.array(each.score_components[:_FEATURES])
                    known[tuple(each.target)] = [*features, *match.counts, *match.totals, match.ref_len]
            self._weights = _best_weights([np.array(list(known.values())) for known in lists], self._weights)


def _best_weights(lists: Sequence[np.ndarray], start: np.ndarray) -> np.ndarray:
    """A list has a row for each hypothesis: features, matches and n-grams by order, and the reference's length."""
    rows, lengths = np.concatenate(lists), np.array([len(each) for each in lists])
    starts = np.cumsum(lengths) - lengths
    features, statistics = rows[:, :_FEATURES].copy(), rows[:, _FEATURES:].copy()

    def loss(weights: np.ndarray) -> float:
        scores = features @ weights
        odds = np.exp(scores - np.maximum.reduceat(scores, starts).repeat(lengths))
        expected = odds / np.add.reduceat(odds, starts).repeat(lengths) @ statistics
        matches, ngrams, reference = expected[:4], expected[4:8], expected[8]
        bleu = 100 * np.exp(np.log(matches / ngrams).mean() + min(1 - reference / ngrams[0], 0))
        return _STEP_COST * np.square(weights - start).sum() - bleu

    return minimize(loss, start).x
