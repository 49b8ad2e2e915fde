"""A request to train, from the command line or from Python: checked as a whole before any work starts."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from sparkalign.corpus.deduplication import deduplicated
from sparkalign.corpus.opening import choose_reading, open_or_prepare
from sparkalign.corpus.stored import Corpus
from sparkalign.decoding.choice import chosen_encoder, encoder_decoding
from sparkalign.decoding.decoder import Decoder
from sparkalign.decoding.encoder.encoder import encoder_named
from sparkalign.decoding.language_check import check_languages, excerpt
from sparkalign.engine.precompile import precompile
from sparkalign.engine.run import Run
from sparkalign.errors import SparkalignError, log
from sparkalign.links.gold import GoldOptions
from sparkalign.model import store
from sparkalign.model.parameters import Parameters
from sparkalign.model.settings import Decoding, Settings
from sparkalign.readers.reading import KeepingReading, Reading
from sparkalign.runtime.options import Arguments, Options, flag
from sparkalign.storage.locations import Location
from sparkalign.training.checkpoints import Checkpointing, Checkpoints
from sparkalign.training.dictionary import Dictionary
from sparkalign.training.gold_fit import FITTED_THRESHOLD, check_enough, fitted_to_gold, is_fitted
from sparkalign.training.loop import train
from sparkalign.training.plan import Plan, Start
from sparkalign.training.planner import START_KEYWORDS, Choice, Planner, Tuning, choose_planner
from sparkalign.training.repeated_text import is_repeated
from sparkalign.training.validation import THRESHOLDS, Validation
from sparkalign.training.warm_start import WarmStart

TRAINING_OPTIONS: tuple[type[Options], ...] = (Choice, Settings, Decoding, GoldOptions, Tuning, Checkpointing)


@dataclass(frozen=True)
class Training:
    """A checked request to train, with the saved models and the dictionary that it names already loaded."""

    arguments: Arguments
    reading: Reading
    planner: Planner
    warm_start: WarmStart
    encoder: str | None

    @classmethod
    def of(cls, arguments: Arguments, init: Parameters | None = None, start: Parameters | None = None) -> "Training":
        """Check the arguments and load what they name. `init` and `start` stand in for those flags' models."""
        choice, gold, tuning = arguments.of(Choice), arguments.of(GoldOptions), arguments.of(Tuning)
        if choice.init:
            init = store.load(Location.of(choice.init))
        if choice.start not in START_KEYWORDS:
            start = _start_model(choice.start)
        planner = choose_planner(arguments, init, Start(choice.start == "random", start))
        if tuning.tune_threshold and not gold.gold:
            raise SparkalignError("--tune-threshold needs development links. Pass them with --gold.", option="gold")
        if tuning.fit_gold and not gold.gold:
            raise SparkalignError("--fit-gold needs links to learn from. Pass them with --gold.", option="gold")
        gold.check()
        saved = init or start
        reading = choose_reading(arguments.chosen(KeepingReading), saved.reading if saved else None)
        dictionary = Dictionary.read(choice.dictionary, reading) if choice.dictionary else None
        if dictionary and init and dictionary.fingerprint in init.sources:
            log.warning("the --init model already holds this --dictionary, so it is not added again.")
            dictionary = None
        if encoder := chosen_encoder(arguments.chosen(Decoding)):
            encoder_named(encoder)  # or a wrong name would show only after the training
        return cls(arguments, reading, planner, WarmStart(init, dictionary), encoder)

    def decoding_of(self, parameters: Parameters) -> Decoding:
        """Return the decoding that the arguments ask for, given the trained model."""
        return encoder_decoding(parameters, self.encoder) if self.encoder else parameters.decoding


def subject_of(arguments: Arguments) -> str:
    """Return in a few words what the arguments would train, for the name of a Spark application."""
    choice, settings = arguments.of(Choice), arguments.chosen(Settings)
    if choice.model or "schedule" in settings:
        return choice.model or settings.options.schedule
    return "a saved model" if choice.init or choice.start not in START_KEYWORDS else "the recipe"


def _start_model(location: str) -> Parameters:
    if not location or not Location.of(location).exists():
        raise SparkalignError(
            f"--start takes uniform, random or a saved model's folder, and '{location}' is none.", option="start"
        )
    return store.load(Location.of(location))


@contextlib.contextmanager
def trained(
    run: Run, training: Training, model_folder: Location | None = None, overwrite: bool = False, is_kept: bool = True
) -> Iterator[tuple[Parameters, Corpus]]:
    """Train, and save to `model_folder`. The last checkpoint is kept until the body has succeeded too.

    A first model is saved at once. An old one is replaced only after the body, which may write its links.
    A model that is not kept needs a refiner only if its own decoding does.
    """
    arguments, warm_start = training.arguments, training.warm_start
    gold, checkpointing = arguments.of(GoldOptions), arguments.of(Checkpointing)
    if model_folder:
        store.MODEL.check_replaceable(model_folder, overwrite or checkpointing.resume)
        _try_writing_beside(model_folder)
    with _checkpoints(checkpointing, model_folder, overwrite) as checkpoints:
        precompile(training.planner.kernel_families)  # before the text is read, so that its kernels are among them
        corpus = open_or_prepare(run, training.reading)
        evidence = deduplicated(run, corpus) if training.planner.deduplicates else corpus
        plan = training.planner.plan(evidence)
        plan = plan if is_kept or plan.decoding.refine or training.encoder else plan._replace(network=None)
        init, sample = warm_start.init, corpus.sample(lambda *job: run.engine().map(*job))
        unchanged = init if init and is_repeated(init, evidence, sample) else None
        if model_folder and not overwrite:
            made_from = plan.settings, warm_start.sources(corpus), plan.start.record
            if unchanged:
                made_from = unchanged.settings, unchanged.sources, unchanged.start
            overwrite = checkpointing.resume and _is_from_this_run(model_folder, *made_from)
            store.MODEL.check_replaceable(model_folder, overwrite)
        validation = Validation(corpus, gold) if gold.gold else None
        if validation and arguments.of(Tuning).fit_gold:
            check_enough(validation)
        if unchanged:
            _warn_of_unused(unchanged, plan, training)
            parameters = replace(unchanged, decoding=plan.decoding, unrefined=plan.unrefined)
        else:
            if init:
                check_languages(init, excerpt(corpus), "the --init model")
            parameters = train(run, evidence, plan, warm_start, validation, checkpoints)
            parameters = replace(parameters, samples=(*(init.samples if init else ()), sample))
        run.summary |= {"added": not unchanged, "iterations": [] if unchanged else parameters.history}
        if training.encoder and "threshold" in arguments.chosen(Decoding):
            decoding = arguments.chosen(Decoding).over(training.decoding_of(parameters))
            parameters = _with_default(parameters, Decoder(parameters, decoding))
        if validation:
            with run.timed("gold"):
                validation.check_gold(parameters, corpus)
                parameters = _with_gold(parameters, validation, training, is_new=not unchanged)
        with contextlib.ExitStack() as stack:
            if model_folder:
                with run.timed("save"):
                    stack.enter_context(store.saving(parameters, model_folder, overwrite))
                    if not model_folder.exists():
                        stack.close()
            yield parameters, corpus


def _is_from_this_run(folder: Location, settings: Settings, sources: list[str], start: dict[str, Any] | None) -> bool:
    """Return whether an earlier try left the folder, as when the decoding failed after the training."""
    is_same = store.MODEL.holds(folder) and not store.mismatch(folder, settings, sources, start)
    return is_same or store.MODEL.is_half_copied(folder)


def _warn_of_unused(unchanged: Parameters, plan: Plan, training: Training) -> None:
    """Name the flags that would have changed the --init model, if there had been text to add."""
    arguments, choice = training.arguments, training.arguments.of(Choice)
    names = [
        name
        for name in arguments.chosen(Settings).names
        if getattr(plan.settings, name) != getattr(unchanged.settings, name)
    ]
    if plan.settings.schedule != unchanged.settings.schedule:
        names += [name for name in ("model", "iterations") if getattr(choice, name)]
    if training.warm_start.dictionary:
        names.append("dictionary")
    if names:
        log.warning(f"no iteration is run, so these are ignored: {', '.join(map(flag, names))}.")


def _try_writing_beside(folder: Location) -> None:
    """Have a store that would refuse the model say so before the training. Only a write can tell."""
    if not folder.is_local:
        trial = folder.hidden_sibling()
        trial.write(b"")
        trial.discard()


def _with_default(parameters: Parameters, decoder: Decoder) -> Parameters:
    """Return the model with this decoder's threshold and network as its defaults for the decoder's encoder."""
    return replace(decoder.with_refiner(decoder.refiner), decoding=parameters.decoding)


def _with_gold(parameters: Parameters, validation: Validation, training: Training, is_new: bool) -> Parameters:
    """Score, tune or fit the model on the gold. What is learned with an encoder is kept beside the model's own."""
    if not training.encoder:
        return _learned(parameters, validation, training.arguments, is_new)
    with encoder_named(training.encoder).remembering():
        before = replace(parameters, decoding=training.decoding_of(parameters))
        after = _learned(before, validation, training.arguments, is_new)
    return parameters if after is before else _with_default(parameters, Decoder(after, after.decoding))


def _learned(parameters: Parameters, validation: Validation, arguments: Arguments, is_new: bool) -> Parameters:
    tuning, decoding = arguments.of(Tuning), parameters.decoding
    if not is_new and tuning.fit_gold and is_fitted(parameters, validation):
        return parameters
    validation.warn_of_fitted(parameters, decoding)
    tunes = tuning.tune_threshold and decoding.has_threshold
    if (tunes or tuning.fit_gold) and validation.measures_recall():
        threshold = decoding.threshold if "threshold" in arguments.chosen(Decoding) else FITTED_THRESHOLD
        thresholds = THRESHOLDS if tunes else [threshold]
        if tuning.fit_gold and (fitted := fitted_to_gold(parameters, validation, thresholds)):
            return fitted
        if tunes:
            return validation.tuned(parameters)
    if decoding.refine:
        validation.report_refined(parameters)
    return parameters


def _checkpoints(
    options: Checkpointing, model_folder: Location | None, overwrite: bool
) -> contextlib.AbstractContextManager[Checkpoints | None]:
    if folder := options.folder(model_folder):
        return Checkpoints(folder, options).claimed(overwrite)
    if options.resume or options.checkpoint_every:
        raise SparkalignError(
            "checkpoints need a place. Pass --checkpoint DIR, or pass --save MODEL_DIR.", option="checkpoint"
        )
    return contextlib.nullcontext()
