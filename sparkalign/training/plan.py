"""The plan of a training: its settings, where it starts, and its list of iterations."""

import hashlib
import json
import re
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from sparkalign.errors import SparkalignError
from sparkalign.model.alignment import MODELS
from sparkalign.model.parameters import Parameters
from sparkalign.model.refiner.refiner import Network
from sparkalign.model.settings import Decoding, Settings


class Start(NamedTuple):
    """The parameters that training begins with: uniform ones, random ones, or a saved model's."""

    is_random: bool = False
    model: Parameters | None = None

    @property
    def record(self) -> dict[str, Any] | None:
        """Return what the trained model stores of its start. Training is deterministic, so inputs identify a model."""
        if not (model := self.model):
            return {"from": "random", "iterations": 0} if self.is_random else None
        inputs = json.dumps([asdict(model.settings), model.sources, model.history, model.start], sort_keys=True)
        return {"from": hashlib.sha256(inputs.encode()).hexdigest()[:16], "iterations": model.iterations}


UNIFORM = Start()


class Step(NamedTuple):
    """One iteration of a plan."""

    model: str
    stage: int  # from 0
    iteration: int  # within its stage, from 0; a stage that carries on the --start model's own counts on from there
    agreement: bool
    sampled: bool
    pruned: bool  # whether its table holds only the word pairs that earn counts


class Plan(NamedTuple):
    """Everything that decides what a training computes, besides the corpus and any warm start."""

    settings: Settings
    decoding: Decoding
    unrefined: Decoding | None = None  # as in Parameters
    network: Network | None = None  # of the refiner, if the model is to have one
    start: Start = UNIFORM

    @property
    def steps(self) -> list[Step]:
        """Return the schedule's iterations in order, each with the ingredients that apply to it."""
        stages, settings, saved = parse_schedule(self.settings.schedule), self.settings, self.start.model
        steps: list[Step] = []
        # Joint Model 1 is a worse seed than independent Model 1: NULL takes what flat posteriors dispute, and keeps it.
        seeding = stages[0][1] if stages[0][0] == "ibm1" and len(stages) > 1 else 0
        warm_up = seeding if settings.warm_up is None else settings.warm_up
        for stage, (model, iterations) in enumerate(stages):
            is_last = stage == len(stages) - 1
            first = saved.iterations if saved and stage == 0 and saved.model_name == model else 0
            sampled = settings.sample > 0 and not is_last
            pruned = settings.prunes and not (is_last and stage > 0 and _gets_all_pairs_back(model, settings))
            for iteration in range(first, first + iterations):
                agreement = settings.agreement and len(steps) >= warm_up and not MODELS[model].by_gradient
                steps.append(Step(model, stage, iteration, agreement, sampled, pruned))
        return steps


def _gets_all_pairs_back(model: str, settings: Settings) -> bool:
    """Return whether a last stage of this model goes back to the full table.

    A convex model needs every word pair to reach its optimum, and a pair that pruning has dropped never returns.

    --prune and --sample only save time, so they give way. The other ingredients bound memory or change the objective.
    """
    is_changed = settings.agreement or settings.smoothing or replace(settings, prune=0, sample=0).prunes
    return MODELS[model].is_convex and not is_changed


def parse_schedule(schedule: str) -> list[tuple[str, int]]:
    """Return each stage's model and number of iterations, from text such as ibm1:5,hmm:5."""
    stages = []
    for stage in schedule.split(","):
        match = re.fullmatch(r"\s*([\w-]+)\s*:\s*0*([1-9]\d{0,5})\s*", stage)
        if not match:
            raise SparkalignError(
                f"'{stage}' in --schedule is not MODEL:ITERATIONS. Write it like ibm1:5,hmm:5.", option="schedule"
            )
        stages.append((match[1], int(match[2])))
    return stages
