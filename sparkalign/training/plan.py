"""From what the user asked for to settings and a list of iterations, with a warning for what none of them reads."""

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sparkalign.corpus.stored import Corpus
from sparkalign.decoding.choice import choose_decoding
from sparkalign.errors import SparkalignError, log
from sparkalign.models import MODEL_NAMES, MODELS
from sparkalign.models.power_mean import I2cr
from sparkalign.options import Arguments, Chosen, Options, flag, option
from sparkalign.parameters import Parameters
from sparkalign.refiner.refiner import SIZES, Network, size_for
from sparkalign.settings import Decoding, Settings
from sparkalign.training.recipe import RECIPE_DECODING, USUAL_RECIPE, continued, recipe

_USUAL_PRUNE = 0.001
_FIXED_BY_INIT = ("keep_case", "prefix_lengths", "wide_letters", "buckets", "jump_words")


@dataclass(frozen=True)
class Choice(Options):
    model: str | None = option(
        None, "model", "such as i2cr4 or hmm, as published; by default, the recipe", choices=MODEL_NAMES
    )
    iterations: int | None = option(None, "model", "iterations of the last stage", least=1)
    init: str | None = option(None, "model", "continue training this saved model", reads=True)
    dictionary: str | None = option(None, "model", "word pairs known to translate, with optional weights", reads=True)


@dataclass(frozen=True)
class Tuning(Options):
    tune_threshold: bool = option(False, "gold links", "--gold is development data: store its best threshold")


@dataclass(frozen=True)
class Refining(Options):
    refiner_size: str | None = option(
        None, "model", "of the refiner; by default, the larger the corpus the smaller", choices=tuple(SIZES)
    )
    fit_gold: bool = option(False, "gold links", "fit the refiner to --gold, and so to its way of linking")


class Step(NamedTuple):
    model: str
    iteration: int  # within its stage, from 0
    agreement: bool
    sampled: bool


class Plan(NamedTuple):
    settings: Settings
    decoding: Decoding
    unrefined: Decoding | None = None  # as in Parameters
    network: Network | None = None  # of the refiner, if the model is to have one

    @property
    def steps(self) -> list[Step]:
        stages, settings = parse_schedule(self.settings.schedule), self.settings
        steps: list[Step] = []
        # Joint Model 1 is a worse seed than independent Model 1: NULL takes what flat posteriors dispute, and keeps it.
        seeding = stages[0][1] if stages[0][0] == "ibm1" and len(stages) > 1 else 0
        warm_up = seeding if settings.warm_up is None else settings.warm_up
        for stage, (model, iterations) in enumerate(stages, start=1):
            for iteration in range(iterations):
                agreement = settings.agreement and len(steps) >= warm_up and not uses_gradient(model)
                steps.append(Step(model, iteration, agreement, settings.sample > 0 and stage < len(stages)))
        return steps


def uses_gradient(model: str) -> bool:
    return issubclass(MODELS[model], I2cr)


def parse_schedule(schedule: str) -> list[tuple[str, int]]:
    stages = []
    for stage in schedule.split(","):
        match = re.fullmatch(r"\s*([\w-]+)\s*:\s*0*([1-9]\d{0,5})\s*", stage)
        if not match:
            raise SparkalignError(f"'{stage}' in --schedule is not MODEL:ITERATIONS. Write it like ibm1:5,hmm:5.")
        stages.append((match[1], int(match[2])))
    return stages


@dataclass(frozen=True)
class Planner:
    """The user's settings, checked as far as they can be without the corpus."""

    chosen: Chosen[Settings]
    iterations: int | None
    continued: Settings | None  # of the --init model
    decoding: Decoding
    unrefined: Decoding | None = None
    refining: Refining = field(default_factory=Refining)
    network: Network | None = None  # of the --init model

    def plan(self, corpus: Corpus) -> Plan:
        if self.continued:
            usual = continued(self.continued, corpus.pairs, corpus.cells)
        else:
            usual = Settings() if "schedule" in self.chosen else recipe(corpus.pairs, corpus.cells)
            usual = replace(usual, keep_case=corpus.keep_case)
        return Plan(self.settings(usual), self.decoding, self.unrefined, self._network(corpus.pairs))

    def _network(self, pairs: int) -> Network:
        if self.network and not self.refining.refiner_size:
            return self.network
        return Network.shipped(self.refining.refiner_size or size_for(0 if self.refining.fit_gold else pairs))

    def settings(self, usual: Settings) -> Settings:
        settings = self.chosen.over(usual)
        stages = parse_schedule(settings.schedule)
        stages[-1] = stages[-1][0], self.iterations or stages[-1][1]
        needs_beam = settings.prunes and not settings.prune and "prune" not in self.chosen
        return replace(
            settings,
            schedule=",".join(f"{model}:{iterations}" for model, iterations in stages),
            prefix_lengths=tuple(sorted(set(settings.prefix_lengths) - {0}, reverse=True)),
            prune=_USUAL_PRUNE if needs_beam else settings.prune,
        )


def choose_planner(arguments: Arguments, init: Parameters | None) -> Planner:
    choice = arguments.of(Choice)
    if choice.model and "schedule" in arguments.chosen(Settings):
        raise SparkalignError("give either --model or --schedule, not both.")
    chosen = (arguments.changed(schedule=MODELS[choice.model].schedule) if choice.model else arguments).chosen(Settings)
    planner = Planner(chosen, choice.iterations, init.settings if init else None, Decoding())
    settings = planner.settings(planner.continued or (Settings() if "schedule" in chosen else USUAL_RECIPE))
    models = [model for model, _ in parse_schedule(settings.schedule)]
    _check(settings, models, init)
    decoding, unrefined = _decodings(arguments, init, "schedule" in chosen, models[-1])
    refining, network = arguments.of(Refining), init.refiner.network if init and init.refiner else None
    if refining.fit_gold and not decoding.refine:
        raise SparkalignError("--fit-gold fits the refiner. Drop --no-refine, --symmetrize, --rule and --combine.")
    if refining.refiner_size and not decoding.refine:
        log.warning("--refiner-size changes no link until the model is used with --refine.")
    if refining.refiner_size and init and init.refiner and len(init.refiner.fitted):
        log.warning("--refiner-size replaces the refiner that --fit-gold gave the --init model.")
    _warn_of_unread(chosen, Plan(settings, decoding), init)
    return replace(planner, decoding=decoding, unrefined=unrefined, refining=refining, network=network)


def _decodings(
    arguments: Arguments, init: Parameters | None, is_named: bool, model: str
) -> tuple[Decoding, Decoding | None]:
    """The new model's default, and if that refines, its default under --no-refine."""
    plain = init.plain_decoding if init else Decoding() if is_named else RECIPE_DECODING
    usual = init.decoding if init else plain if is_named else plain.refined()
    if arguments.of(Refining).fit_gold and "refine" not in arguments.chosen(Decoding):
        arguments = arguments.changed(refine=True)
    tuned = _with_a_threshold(arguments) if arguments.of(Tuning).tune_threshold else arguments
    decoding = choose_decoding(usual, plain, tuned.chosen(Decoding), model)
    if not decoding.refine:
        return decoding, None
    return decoding, choose_decoding(plain, plain, arguments.changed(refine=False).chosen(Decoding), model)


def _with_a_threshold(arguments: Arguments) -> Arguments:
    """Tuning needs posterior decoding, which is reached through whichever flag the user has left open."""
    chosen = arguments.chosen(Decoding)
    if not chosen.options.has_threshold and "rule" in chosen:
        log.warning(f"--tune-threshold is ignored: --rule {chosen.options.rule} has no threshold.")
        return arguments
    if "threshold" in chosen:
        log.warning("--threshold is ignored: --tune-threshold chooses it.")
    if chosen.options.has_threshold:
        return arguments
    return arguments.changed(**{"rule" if "symmetrize" in chosen else "symmetrize": "posterior"})


def _warn_of_unread(chosen: Chosen[Settings], plan: Plan, init: Parameters | None) -> None:
    settings, steps = plan.settings, plan.steps
    read = {"schedule", "keep_case"}.union(*(MODELS[model](settings).reads() for model in {s.model for s in steps}))
    reasons = {}
    if settings.agreement:
        read.add("warm_up")
    else:
        reasons["warm_up"] = "it needs --agreement"
    if any(step.agreement for step in steps):
        read |= {"agreement", "null_remainder"}
    else:
        reasons["null_remainder"] = "no iteration is trained by agreement"
        reasons["agreement"] = "--warm-up covers every EM iteration"
    if any(step.sampled for step in steps):
        read.add("sample")
    else:
        reasons["sample"] = "the last stage takes all pairs, and there is no other"
    if init and "tension" in init.positional[0]:
        read.discard("tension")
        reasons["tension"] = "the --init model's own goes on"
    for name in chosen.names:
        # Turning off what is not there is obeyed.
        if name not in read and (getattr(settings, name) or getattr(Settings(), name) not in (0, ())):
            reason = reasons.get(name, f"{settings.schedule} does not read it with these settings")
            log.warning(f"{flag(name)} is ignored: {reason}.")


def _check(settings: Settings, models: list[str], init: Parameters | None) -> None:
    for model in models:
        if model not in MODEL_NAMES:
            raise SparkalignError(f"--schedule names an unknown model '{model}'. Choose from {', '.join(MODEL_NAMES)}.")
    by_gradient = [model for model in models if uses_gradient(model)]
    if settings.buckets % 2 == 0:
        raise SparkalignError(f"--buckets must be odd, not {settings.buckets}.")
    if settings.d_exponent is not None and settings.beta + settings.d_exponent > 1 + 1e-9:
        raise SparkalignError("--beta and --d-exponent must sum to at most 1, or the objective is not concave.")
    if settings.agreement and by_gradient == models:
        raise SparkalignError(f"--agreement needs an EM model, and {models[0]} is trained by gradient. Try i2cr4.")
    if by_gradient and (settings.prunes or settings.smoothing or settings.spelling):
        raise SparkalignError(
            f"{by_gradient[0]} needs the plain, full table. Drop the recipe's pruning and back-off flags."
        )
    if settings.prunes and any(MODELS[model](settings).needs_dice for model in models):
        raise SparkalignError("--strict-beta 1-dice needs the full table. Drop the pruning flags.")
    if (settings.prefix_lengths or settings.spelling) and not (settings.smoothing or settings.leave_one_out):
        raise SparkalignError("--prefix-lengths and --spelling get no weight without --smoothing. Try --smoothing 3.")
    for name in _FIXED_BY_INIT:
        if init and getattr(settings, name) != getattr(init.settings, name):
            raise SparkalignError(f"--init keeps its model's {name.replace('_', '-')} setting. Drop that flag.")
