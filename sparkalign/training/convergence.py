"""Watch the objective: end a stage once it meets --tolerance, and warn if it falls where EM cannot lower it."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sparkalign.errors import log
from sparkalign.model.alignment import MODELS
from sparkalign.model.lexicon.table import DIRECTIONS
from sparkalign.training.plan import Plan, Step

_ROUNDING = 1e-5  # of the objective's size, or of 1 if that is more: a fall that float32 explains


class _Change(NamedTuple):
    """What one M-step did to the objective, which the iteration after it finds out."""

    step: Step
    before: Sequence[float]  # forward, reverse
    after: Sequence[float]

    @property
    def rise(self) -> float:
        """Return the larger of the two directions' rises, as a share of the objective's size."""
        return max((new - old) / max(abs(old), 1e-30) for old, new in zip(self.before, self.after, strict=True))


class Convergence:
    """The steps that have yet to run. They follow from the history alone, so a resumed run finds the same ones."""

    def __init__(self, plan: Plan, history: Sequence[Mapping[str, Any]], has_prior_counts: bool) -> None:
        self.remaining = deque(plan.steps)
        self.latest_step: Step | None = None
        self._settings, self._has_prior_counts = plan.settings, has_prior_counts
        self._last_steps = {step.stage: step for step in self.remaining}
        self._objective: Sequence[float] = ()
        self._change: _Change | None = None
        self._warned_stage: int | None = None
        for entry in history:
            self.record(entry["objective"])

    def record(self, objective: Sequence[float]) -> int:
        """Take the objective that the first remaining step found. Return how many later steps it makes needless."""
        previous, step = self.latest_step, self.remaining.popleft()
        self._change = None
        if previous and previous.stage == step.stage:
            self._change = _Change(previous, self._objective, objective)
        self.latest_step, self._objective = step, objective
        needless = self._last_steps[step.stage].iteration - step.iteration if self._has_converged() else 0
        for _ in range(needless):
            self.remaining.popleft()
        return needless

    def report(self) -> None:
        """Say what the latest objective means, if anything."""
        if not (change := self._change):
            return
        self._warn_of_fall(change)
        model, tolerance = change.step.model, self._settings.tolerance
        moved = f"its objective {'fell' if change.rise < 0 else 'rose'} by a share of {abs(change.rise):.2g}"
        if self._has_converged():
            log.info(f"{model} ends here, by --tolerance {tolerance:g}: {moved}")
        elif tolerance and not self.remaining:
            log.info(f"{model} has run out of iterations before meeting --tolerance {tolerance:g}: {moved}")

    def _has_converged(self) -> bool:
        if not (self._change and self._settings.tolerance):
            return False
        step = self._change.step
        is_warming_up = step.agreement != self._last_steps[step.stage].agreement
        return not is_warming_up and self._change.rise < self._settings.tolerance

    def _warn_of_fall(self, change: _Change) -> None:
        step, settings = change.step, self._settings
        is_plain_em = not (step.agreement or step.pruned or settings.smoothing or self._has_prior_counts)
        if not (is_plain_em and MODELS[step.model](settings).never_falls) or step.stage == self._warned_stage:
            return
        for direction, before, after in zip(DIRECTIONS, change.before, change.after, strict=True):
            if before - after > _ROUNDING * max(abs(before), 1):
                log.warning(
                    f"the {direction} objective of {step.model} fell from {before:.6f} to {after:.6f}, which EM "
                    "cannot do in exact arithmetic. Distrust this model, and try less extreme settings."
                )
                self._warned_stage = step.stage
