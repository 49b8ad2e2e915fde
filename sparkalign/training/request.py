"""A request to train, from the command line or from Python: checked as a whole before any work starts."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from sparkalign import store
from sparkalign.corpus.stored import Corpus
from sparkalign.errors import SparkalignError, log
from sparkalign.files import Place
from sparkalign.links.gold import GoldOptions
from sparkalign.links.scores import warn_if_swapped
from sparkalign.options import Options, option
from sparkalign.parameters import Parameters
from sparkalign.run import Run
from sparkalign.settings import Decoding, Settings
from sparkalign.training.checkpoints import Checkpointing, Checkpoints, checkpoints_beside
from sparkalign.training.loop import train
from sparkalign.training.plan import Choice, Plan, check_request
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
        store.MODEL.check_replaceable(model_folder, overwrite or bool(given.get("resume")))
    with _checkpoints(Checkpointing.pick(given), model_folder, overwrite) as checkpoints:
        corpus = run.corpus(given, init.reading if init else None)
        plan = request.plan(corpus.pairs, corpus.keep_case)
        if model_folder and not overwrite:
            overwrite = bool(given.get("resume")) and _was_saved_by_this_run(model_folder, plan, corpus, init)
            store.MODEL.check_replaceable(model_folder, overwrite)
        validation = Validation(corpus, gold) if gold.gold else None
        parameters = train(run, corpus, plan, init, validation, checkpoints)
        if validation:
            warn_if_swapped(validation.links(parameters, parameters.decoding), validation.gold)
            parameters = _tuned(validation, parameters, given) if tuning.tune_threshold else parameters
        if model_folder:
            with run.timed("save"):
                store.save(parameters, model_folder, overwrite)
        yield parameters, corpus


def _was_saved_by_this_run(folder: Place, plan: Plan, corpus: Corpus, init: Parameters | None) -> bool:
    """As when the decoding failed after the training."""
    if not store.MODEL.holds(folder):
        return False
    saved = store.load(folder)
    return saved.settings == plan.settings and saved.sources == [*(init.sources if init else []), corpus.fingerprint]


def _tuned(validation: Validation, parameters: Parameters, given: Mapping[str, Any]) -> Parameters:
    """A threshold needs posterior decoding, which is reached through whichever flag the user has left open."""
    decoding = parameters.decoding
    if "posterior" not in (decoding.symmetrize, decoding.rule):
        if "rule" in given:
            log.warning(f"--tune-threshold is ignored: --rule {decoding.rule} has no threshold.")
            return parameters
        if "symmetrize" in given:
            decoding = replace(decoding, rule="posterior")
        else:
            decoding = replace(decoding, symmetrize="posterior")
    if "threshold" in given:
        log.warning("--threshold is ignored: --tune-threshold chooses it.")
    return validation.tuned(replace(parameters, decoding=decoding))


def _checkpoints(
    options: Checkpointing, model_folder: Place | None, overwrite: bool
) -> contextlib.AbstractContextManager[Checkpoints | None]:
    if options.checkpoint:
        return Checkpoints(Place.of(options.checkpoint), options).claimed(overwrite)
    if model_folder:
        return Checkpoints(checkpoints_beside(model_folder), options).claimed(overwrite)
    if options.resume or options.checkpoint_every:
        raise SparkalignError("checkpoints need a place. Pass --save MODEL_DIR or --checkpoint DIR.")
    return contextlib.nullcontext()
