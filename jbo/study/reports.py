"""Taking one more point of a trial's learning curve."""

import warnings
from typing import Any

from jbo.storage.curves import extended, next_step
from jbo.storage.records import Record, checked_amount
from jbo.study.outcomes import pruned_outcome, reported_results
from jbo.study.pruning import Pruner
from jbo.study.tracker import Tracker
from jbo.study.trial import Trial


def report(tracker: Tracker, trial: Trial | int, value: Any, step: Any) -> Trial:
    tracker.settings.require_prunable("Call tell with the last value, and not report.")
    description = tracker.settings.description
    results = reported_results(value, description.size, description.goals)
    replaced: list[float] = []  # the steps whose values this report takes away

    def reported(own: Record) -> Record:
        if own.status not in ("pending", "pruned"):
            raise ValueError(f"Trial {own.number} is {own.status}, so it takes no more reports.")
        at = next_step(own.curve) if step is None else checked_amount("step", step)
        earlier = tuple(one for one in own.curve if one[0] < at)  # a restart reports them again
        if str(curve := extended(earlier, at, results)) == str(own.curve):
            return own
        replaced.extend(old[0] for old in own.curve[len(earlier) :])
        others = [one for one in tracker.trials if one.number != own.number]
        pruner = Pruner.of(others, tracker.settings.signs, description.outputs, description.goals)
        if pruner.stops(curve):
            outcome = pruned_outcome(value, description.size, description.goals)
            return own._replace(curve=curve).ended(outcome, own.note)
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
