"""From what the user asked for to settings and a list of iterations, with a warning for what none of them reads."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from sparkalign.decoding.decoder import choose_decoding
from sparkalign.errors import SparkalignError, log
from sparkalign.models import MODEL_NAMES, MODELS
from sparkalign.models.power_mean import I2cr
from sparkalign.options import Arguments, Chosen, Options, flag, option
from sparkalign.parameters import Parameters
from sparkalign.settings import Decoding, Settings
from sparkalign.training.recipe import RECIPE_DECODING, recipe

_USUAL_PRUNE = 0.001
_FIXED_BY_INIT = ("keep_case", "prefix_lengths", "buckets", "jump_words")


@dataclass(frozen=True)
class Choice(Options):
    model: str | None = option(None, "model", "a model, as published; by default, the recipe", choices=MODEL_NAMES)
    iterations: int | None = option(None, "model", "iterations of the last stage", least=1)
    init: str | None = option(None, "model", "continue training this saved model", reads=True)


@dataclass(frozen=True)
class Tuning(Options):
    tune_threshold: bool = option(False, "gold links", "--gold is development data: store its best threshold")


class Step(NamedTuple):
    model: str
    iteration: int  # within its stage, from 0
    agreement: bool
    sampled: bool


class Plan(NamedTuple):
    settings: Settings
    decoding: Decoding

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

    def plan(self, pairs: int, keep_case: bool = False) -> Plan:
        """For a corpus of this size, which was prepared with or without --keep-case."""
        return Plan(self.settings(pairs, keep_case), self.decoding)

    def settings(self, pairs: int, keep_case: bool = False) -> Settings:
        if self.continued:
            base = replace(self.continued, schedule=self.continued.schedule.split(",")[-1], warm_up=0)
        else:
            base = replace(Settings() if "schedule" in self.chosen else recipe(pairs), keep_case=keep_case)
        settings = self.chosen.over(base)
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
    usual = init.decoding if init else Decoding() if "schedule" in chosen else RECIPE_DECODING
    planner = Planner(chosen, choice.iterations, init.settings if init else None, usual)
    settings = planner.settings(pairs=0)  # the smallest corpus has every ingredient of the recipe
    models = [model for model, _ in parse_schedule(settings.schedule)]
    _check(settings, models, init)
    if arguments.of(Tuning).tune_threshold:
        arguments = _with_a_threshold(arguments)
    planner = replace(planner, decoding=choose_decoding(usual, arguments.chosen(Decoding), models[-1]))
    _warn_of_unread(chosen, Plan(settings, planner.decoding), init)
    return planner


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
