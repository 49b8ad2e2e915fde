"""A request to train, from the command line or from Python: checked as a whole before any work starts."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from sparkalign import store
from sparkalign.corpus.stored import Corpus
from sparkalign.errors import SparkalignError
from sparkalign.files import Place
from sparkalign.links.gold import GoldOptions
from sparkalign.links.scores import warn_if_swapped
from sparkalign.options import Options, option
from sparkalign.parameters import Parameters
from sparkalign.run import Run
from sparkalign.settings import Decoding, Settings
from sparkalign.training.checkpoints import Checkpointing, Checkpoints
from sparkalign.training.loop import train
from sparkalign.training.plan import Choice, check_request
from sparkalign.training.validation import Validation


@dataclass(frozen=True)
class Tuning(Options):
    tune_threshold: bool = option(False, "gold links", "--gold is development data: store its best threshold")


TRAINING_OPTIONS: tuple[type[Options], ...] = (Choice, Settings, Decoding, GoldOptions, Tuning, Checkpointing)


@contextlib.contextmanager
def trained(
    run: Run, given: Mapping[str, Any], model_folder: Place | None, init: Parameters | None = None
) -> Iterator[tuple[Parameters, Corpus]]:
    """Train, and save to `model_folder`. The last checkpoint is kept until the body has succeeded too."""
    overwrite, gold, tuning = bool(given.get("overwrite")), GoldOptions.pick(given), Tuning.pick(given)
    if given.get("init") and not init:
        init = store.load(Place.of(given["init"]))
    request = check_request(given, init)
    if tuning.tune_threshold and not gold.gold:
        raise SparkalignError("--tune-threshold needs development links. Pass them with --gold.")
    if gold.gold and gold.gold != "-" and not Place.of(gold.gold).exists():
        raise SparkalignError(f"{gold.gold} does not exist. Check the path after --gold.")
    if model_folder:
        store.MODEL.check_replaceable(model_folder, overwrite)
    with _checkpoints(Checkpointing.pick(given), model_folder, overwrite) as checkpoints:
        corpus = run.corpus(given, init.reading if init else None)
        plan = request.plan(corpus.pairs, corpus.keep_case)
        validation = Validation(corpus, gold) if gold.gold else None
        parameters = train(run, corpus, plan, init, validation, checkpoints)
        if validation:
            warn_if_swapped(validation.links(parameters, parameters.decoding), validation.gold)
            parameters = validation.tuned(parameters) if tuning.tune_threshold else parameters
        if model_folder:
            with run.timed("save"):
                store.save(parameters, model_folder, overwrite)
        yield parameters, corpus


def _checkpoints(
    options: Checkpointing, model_folder: Place | None, overwrite: bool
) -> contextlib.AbstractContextManager[Checkpoints | None]:
    if options.checkpoint:
        return Checkpoints(Place.of(options.checkpoint), options).claimed(overwrite)
    if model_folder:
        return Checkpoints(model_folder.parent / f"{model_folder.name}.checkpoint", options).claimed(overwrite)
    if options.resume or options.checkpoint_every:
        raise SparkalignError("checkpoints need a place. Pass --save MODEL_DIR or --checkpoint DIR.")
    return contextlib.nullcontext()
