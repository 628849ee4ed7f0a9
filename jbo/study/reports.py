"""Taking one more point of a trial's learning curve."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

from jbo.storage.goals import Goals, storable
from jbo.storage.records import Outcome, Record, checked_amount
from jbo.study.outcomes import reported_value
from jbo.study.pruning import Pruner, extended, next_step
from jbo.study.tracker import Tracker
from jbo.study.trial import Trial


def pruned(last: Outcome, goals: Goals | None) -> Outcome:
    """It has no value, but keeps the other metrics that came last, such as its cost."""
    metrics = {**last.metrics, goals.names[0]: math.nan} if goals and last.metrics else {}
    return Outcome([math.nan], None, metrics, is_pruned=True)


def report(tracker: Tracker, trial: Trial | int, value: Any, step: Any) -> Trial:
    tracker.settings.require_prunable("Call tell with the last value, and not report.")
    goals = tracker.settings.description.goals
    number = reported_value(value, goals.names[0] if goals else None)
    last = Outcome([number], None, storable(value) if isinstance(value, Mapping) else {})
    replaced: list[float] = []  # the steps whose values this report takes away

    def reported(own: Record) -> Record:
        if own.status not in ("pending", "pruned"):
            raise ValueError(f"Trial {own.number} is {own.status}, so it takes no more reports.")
        at = next_step(own.curve) if step is None else checked_amount("step", step)
        earlier = tuple(one for one in own.curve if one[0] < at)  # a restart reports them again
        if str(curve := extended(earlier, at, number)) == str(own.curve):
            return own
        replaced.extend(old for old, _ in own.curve[len(earlier) :])
        others = [one for one in tracker.trials if one.number != own.number]
        if Pruner.of(others, tracker.settings.signs[0]).stops(curve):
            return own._replace(curve=curve).ended(pruned(last, goals), own.note)
        if own.status == "pruned":  # it went on all the same, and may yet have a result
            own = own.ended(None, own.note)._replace(is_abandoned=False, told_at=None)
        return own._replace(curve=curve)

    updated = tracker.update(trial, reported)
    if replaced:
        warnings.warn(
            f"Trial {updated.number} reported step {step} again, or out of order, after step "
            f"{replaced[-1]}. Its curve from step {step} on is replaced, as suits a restart. For "
            "several folds, report their mean at each step, or keep counting the steps upwards.",
            stacklevel=3,
        )
    return updated
