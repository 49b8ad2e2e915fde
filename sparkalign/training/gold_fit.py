"""--fit-gold: fit the refiner to the user's links, and say what that gains on lines that a fit has not seen."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.decoder import Decoder
from sparkalign.errors import SparkalignError, log
from sparkalign.kernels.lanes import WIDTH
from sparkalign.links.bootstrap import chance_of_gain
from sparkalign.links.gold import Gold
from sparkalign.links.links import Links
from sparkalign.links.scores import link_counts, scores_of
from sparkalign.model.parameters import Parameters
from sparkalign.model.refiner.fitting import OptimizerSettings, TrainingExample, fitted, training_example
from sparkalign.training.gradient import shuffled
from sparkalign.training.validation import CHANCE_OF_THE_BEST, Validation, best_threshold

FITTED_THRESHOLD = 0.5
_POSSIBLE_WEIGHT = 0.03  # such links hardly move AER, and a few pairs' worth of them only mislead
_FOLDS = 5
_CHANCE = 0.1  # at most, for a gain to count. A fit is gentle, so one that is kept by chance costs little
_EPOCHS, _LEAST_STEPS, _MOST_STEPS = 10, 20, 1500
_RATE, _OWN_WORDS_FACTOR = 4e-4, 20


def _training_examples(decoder: Decoder, tokens: Tokens, gold: Gold) -> list[TrainingExample]:
    """Return a training example for each batch of usable rows. Row k of `tokens` is the gold's sentence k."""
    pairs, features = decoder.numbered(tokens)
    examples = []
    for batch in pairs.padded_batches():
        own = decoder.evidence(views := decoder.views(batch, features))
        grids = decoder.encoder_evidence(batch, features, views, own)[:2] if decoder.encoder else (own, None)
        graph, candidates = decoder.refiner.network.graph(batch, features.word_features, *grids)
        examples.append(training_example(graph, candidates, gold, tokens.usable[batch.rows], _POSSIBLE_WEIGHT))
    return examples


def check_enough(validation: Validation) -> None:
    """Raise an error if too few sentence pairs have gold links for one to be held out in each fold."""
    if (pairs := len(validation.labelled)) < _FOLDS:
        raise SparkalignError(
            f"--fit-gold needs links for at least {_FOLDS} sentence pairs, not {pairs}. 100 do well.", option="gold"
        )


def is_fitted(parameters: Parameters, validation: Validation) -> bool:
    """Return whether the model's refiner has been fitted to all of the gold's pairs."""
    hashes = validation.tokens._replace(usable=validation.labelled).hashes()
    return bool(np.isin(hashes, Decoder(parameters, parameters.decoding).refiner.fitted).all())


def fitted_to_gold(parameters: Parameters, validation: Validation, thresholds: Sequence[float]) -> Parameters | None:
    """Return the fitted model with the threshold that is best on held-out lines, or None if they show no real gain."""
    rows, gold, decoding = validation.labelled, validation.gold, parameters.decoding
    folds = np.array_split(rows, _FOLDS)
    fold_models = [_fitted(parameters, validation, np.setdiff1d(rows, fold)) for fold in folds]

    def held_out(models: Sequence[Parameters], threshold: float) -> np.ndarray:
        decoders = (Decoder(model, replace(decoding, threshold=threshold)) for model in models)
        links = [
            decoder.decode_tokens(validation.tokens._replace(usable=fold)).links.take(fold)
            for decoder, fold in zip(decoders, folds, strict=True)
        ]
        return link_counts(Links.concatenate(links), gold.take(rows))

    counts = {threshold: held_out(fold_models, threshold) for threshold in thresholds}
    threshold, is_tuned = best_threshold(counts, FITTED_THRESHOLD), len(thresholds) > 1
    if is_tuned and chance_of_gain(counts[FITTED_THRESHOLD], counts[threshold]) > CHANCE_OF_THE_BEST:
        threshold = FITTED_THRESHOLD
    before, after = held_out([parameters] * _FOLDS, decoding.threshold), counts[threshold]
    log.info(
        f"fitted the refiner to {len(rows):,} pairs of {gold.name}. With each fifth held out in turn: "
        f"AER {scores_of(before).aer:.4f} before, {scores_of(after).aer:.4f} after"
        + (f", at threshold {threshold:g}" if is_tuned else "")
    )
    log.debug(f"a gain as large comes by chance with probability {(chance := chance_of_gain(before, after)):.3f}")
    if chance > _CHANCE:
        log.warning("--fit-gold shows no gain beyond chance, so the refiner stays as it was. Give it more links.")
        return None
    return replace(_fitted(parameters, validation, rows), decoding=replace(decoding, threshold=threshold))


def _fitted(parameters: Parameters, validation: Validation, rows: np.ndarray) -> Parameters:
    decoder, tokens = Decoder(parameters, parameters.decoding), validation.tokens._replace(usable=rows)
    refiner, examples = decoder.refiner, _training_examples(decoder, tokens, validation.gold)
    steps = min(max(_EPOCHS * len(rows) // WIDTH, _LEAST_STEPS), _MOST_STEPS)
    optimizer = OptimizerSettings(steps, _RATE, frequent_words=_OWN_WORDS_FACTOR)
    network = fitted(refiner.network, _mini_batches(examples), optimizer)
    return decoder.with_refiner(replace(refiner, network=network, fitted=np.union1d(refiner.fitted, tokens.hashes())))


def _mini_batches(examples: Sequence[TrainingExample]) -> Iterator[list[TrainingExample]]:
    for epoch in itertools.count():
        yield from ([examples[number]] for number in shuffled(0, epoch, 0, len(examples)))
