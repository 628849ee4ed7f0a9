"""Taking one more point of a trial's learning curve."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from jbo.storage.goals import Goals, storable
from jbo.storage.records import Outcome, Record
from jbo.study.outcomes import reported_value
from jbo.study.pruning import Pruner, extended
from jbo.study.tracker import Tracker
from jbo.study.trial import Trial


def pruned(last: Outcome, goals: Goals | None) -> Outcome:
    """It has no value, but keeps the other metrics that came last, such as its cost."""
    metrics = {**last.metrics, goals.names[0]: math.nan} if goals and last.metrics else {}
    return Outcome([math.nan], None, metrics, is_pruned=True)


def _checked_step(step: Any, own: Record) -> float:
    if step is None:
        return own.curve[-1][0] + 1 if own.curve else 1
    step = step.item() if getattr(step, "shape", None) == () else step
    if (
        isinstance(step, bool)
        or not isinstance(step, numbers.Real)
        or not 0 <= float(step) < math.inf
    ):
        raise ValueError(f"step must be a number of at least 0, such as the epoch, not {step!r}.")
    return step  # type: ignore[return-value]


def report(tracker: Tracker, trial: Trial | int, value: Any, step: Any) -> Trial:
    tracker.settings.require_prunable("Call tell with the last value, and not report.")
    goals = tracker.settings.description.goals
    number = reported_value(value, goals.names[0] if goals else None)
    last = Outcome([number], None, storable(value) if isinstance(value, Mapping) else {})

    def reported(own: Record) -> Record:
        if own.status not in ("pending", "pruned"):
            raise ValueError(f"Trial {own.number} is {own.status}, so it takes no more reports.")
        at = _checked_step(step, own)
        earlier = tuple(one for one in own.curve if one[0] < at)  # a restart reports them again
        if str(curve := extended(earlier, at, number)) == str(own.curve):
            return own
        others = [one for one in tracker.trials if one.number != own.number]
        if Pruner.of(others, tracker.settings.signs[0]).stops(curve):
            return own._replace(curve=curve).ended(pruned(last, goals), own.note)
        if own.status == "pruned":  # it went on all the same, and may yet have a result
            own = own.ended(None, own.note)._replace(is_abandoned=False, told_at=None)
        return own._replace(curve=curve)

    return tracker.update(trial, reported)
