"""Points from a study: for names, input constraints, `x0`, a file or an executor."""

import contextlib
import math
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jbo.algorithms.bofip.algorithm import BOFiP
from jbo.compiled.arguments import seed_or_random
from jbo.compiled.result import Result
from jbo.optimize.curves import Follower, yields
from jbo.spaces.choices import key_of, restored
from jbo.spaces.sampling import SpaceExhausted
from jbo.storage.database import Database
from jbo.storage.locks import Attendance
from jbo.storage.records import Curve, Outcome
from jbo.study import results
from jbo.study.outcomes import outcome_of, with_extras
from jbo.study.pruning import Pruner
from jbo.study.settings import Given
from jbo.study.tracker import Tracker
from jbo.study.trial import Trial, finished

_OWN_NOTE = "asked for by minimize"


def _is_under_way(trial: Trial) -> bool:
    return (trial.status, trial.note) == ("pending", _OWN_NOTE)


def _keys(stored: Mapping[str, Any]) -> set[tuple[str, str]]:
    return {(name, key_of(restored(value))) for name, value in stored.items()}


class StudySource:
    def __init__(self, call: Any, budget: int, workers: int, maximize: bool | None) -> None:
        if call.keep_every != 1 or np.dtype(call.dtype) != np.float64:
            raise ValueError(
                "Unless minimize has only a plain function and plain bounds, every point is kept, "
                "in float64. Leave keep_every and dtype out."
            )
        if call.space is None:
            raise TypeError("space must be a dict of parameters, or a list of (low, high) pairs.")
        own = vars(call) | {"maximize": maximize, "gradients": bool(call.jac) or None}
        given = Given(**{name: own[name] for name in Given._fields})
        self._prunes, self._has_gradient = call.prune, call.jac
        self._budget, self._waits = budget, isinstance(call.algorithm, BOFiP)  # for a whole batch
        options = seed_or_random(call.seed), budget, 0 if self._waits else workers - 1
        self._tracker = tracker = Tracker(Database(call.path), given, *options, call.max_cost)
        description, _, algorithm = tracker.settings
        self.objective, self.signs = algorithm.objective, tracker.settings.signs
        self.goals, self.is_exhausted = description.goals, False
        if yields(call.function):
            self.follower()  # it may refuse
        self._first = self._checked_first(call.x0)
        self._begun: set[int] = set()
        self._orphans: list[Trial] = []  # left pending by a run that has ended
        self._done: dict[int, Trial] = {}  # kept here too, in case the file cannot be written

    @contextlib.contextmanager
    def resumed(self) -> Iterator[list[Trial]]:
        with contextlib.closing(Attendance(self._tracker.store.database.path)) as self._attendance:
            self._adopt_orphans()
            self._enqueue_first()
            trials = self._tracker.trials
            if idle := [t.number for t in trials if t.status == "pending" and not _is_under_way(t)]:
                warnings.warn(
                    f"The trials {idle} are pending, and do not count towards the budget. If their "
                    "workers have died, evaluate and tell them, or abandon them, in a Study.",
                    stacklevel=6,
                )
            yield sorted(self._finished(), key=lambda trial: trial._record.told_at or 0)

    def ask(self, is_busy: bool) -> tuple[Trial, Any] | None:
        plan, trials = self._tracker.plan, []
        if self._waits and is_busy and not self._orphans and (plan is None or not len(plan.queue)):
            return None
        if not self._orphans:
            try:
                trials, self.is_exhausted = self._tracker.ask(self._wanted, note=_OWN_NOTE), False
            except SpaceExhausted:
                self.is_exhausted = True
            if not trials:  # another run may have died meanwhile
                self._adopt_orphans()
        if not (trials := trials or self._orphans):
            return None
        self._begun.add((trial := trials.pop(0)).number)
        return trial, trial.params

    def follower(self) -> Follower:
        metric = self.goals.names[0] if self.goals else None
        if not self._prunes:
            return Follower(Pruner(), metric)
        self._tracker.settings.require_prunable("Pass prune=False to run every curve to its end.")
        return Follower(Pruner.of(self._tracker.trials, self.signs[0]), metric)

    def read(self, returned: Any) -> Outcome:
        gradient = None
        if self._has_gradient and not (isinstance(returned, float) and not math.isfinite(returned)):
            if type(returned) not in (tuple, list) or len(returned) != 2:
                raise TypeError("With jac=True, function must return (value, gradient).")
            returned, gradient = returned
        outcome = outcome_of(returned, None, self.objective, self.goals)
        return with_extras(outcome, None, gradient, self._tracker.settings)

    def tell(self, trial: Trial, outcome: Outcome, note: str, curve: Curve) -> None:
        record = trial._record._replace(curve=curve).ended(outcome, note)
        self._done[trial.number] = self._last = self._tracker.trial(record)
        self._tracker.tell(trial, outcome, note, curve)
        del self._done[trial.number]

    def standing(self, trial: Trial) -> tuple[float, bool]:
        return self._last.cost, self._last._is_below_top

    def trial(self, told: Trial, outcome: Outcome, note: str) -> Trial:
        return self._tracker.trials[told.number]

    def history(self) -> tuple[Any, np.ndarray]:
        return results.history(self._tracker.settings, self._finished())

    def result(self) -> Result:
        plan, done = self._tracker.latest_plan(), self._finished()
        concluded = self._tracker.planner.conclude(plan, done)
        return results.result_of(self._tracker.settings, concluded, done)

    def _wanted(self, trials: Sequence[Trial]) -> int:
        return int(len(finished(trials)) + sum(map(_is_under_way, trials)) < self._budget)

    def _checked_first(self, x0: Any) -> list[dict[str, Any]]:
        if x0 is None:
            return []
        if not isinstance(x0, Mapping | list | tuple) and not np.ndim(x0):
            raise TypeError(f"x0 must be a point, or a list of points, not {x0!r}.")
        is_one = isinstance(x0, Mapping) or any(
            np.ndim(one) == 0 and not isinstance(one, Mapping) for one in x0
        )
        if len(points := [x0] if is_one else list(x0)) > self._budget:
            raise ValueError(
                f"x0 has {len(points)} points, more than the budget of {self._budget}."
            )
        try:
            return [self._tracker.settings.space.stored(self._tracker.wish(one)) for one in points]
        except (TypeError, ValueError) as error:
            raise type(error)(f"x0: {error}") from error

    def _enqueue_first(self) -> None:
        """A resumed run has them already, as trials or in its queue."""
        if not self._first:
            return
        with self._tracker.transaction(write=True) as transaction:
            store = self._tracker.store
            known = [*map(_keys, (*(one.params for one in store.records), *store.queue.values()))]
            for params in filter(None, self._first):
                if (same := next(filter(_keys(params).issubset, known), None)) is None:
                    transaction.enqueue(params)
                else:
                    known.remove(same)

    def _adopt_orphans(self) -> None:
        tracker, now = self._tracker, time.time()
        with tracker.transaction(write=True) as transaction:
            left = filter(_is_under_way, tracker.trials if self._attendance.is_alone() else ())
            fits = {t.number: self._still_fits(t) for t in left if t.number not in self._begun}
            for number, is_fit in fits.items():
                own = tracker.store.records[number]
                given_up = own.ended(None, "it lies outside the changed space")
                transaction.put([own._replace(asked_at=now) if is_fit else given_up])
        self._orphans = [tracker.trials[number] for number, is_fit in fits.items() if is_fit]
        if outside := [number for number, is_fit in fits.items() if not is_fit]:
            warnings.warn(f"The trials {outside} no longer fit the space: abandoned.", stacklevel=2)

    def _still_fits(self, trial: Trial) -> bool:
        try:
            return bool(self._tracker.wish(trial.params))
        except (TypeError, ValueError):
            return False

    def _finished(self) -> list[Trial]:
        """With those of other processes, as far as they have been read."""
        known = {trial.number: trial for trial in finished(self._tracker.trials)}
        return [trial for _, trial in sorted((self._done | known).items())]
