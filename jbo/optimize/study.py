"""Points from a `Study`: for named spaces, input constraints, a file or an executor."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from jbo.algorithms.bofip.algorithm import BOFiP
from jbo.compiled.result import Result
from jbo.spaces.sampling import SpaceExhausted
from jbo.storage.locks import attending
from jbo.storage.records import Record
from jbo.study import results
from jbo.study.study import Study
from jbo.study.trial import Trial, read_result


class _BudgetedStudy(Study):
    _pending_note = "asked for by minimize"

    def __init__(self, budget: int, most_pending: int, space: Any, **options: Any) -> None:
        self._budget, self._most_pending = budget, most_pending
        super().__init__(space, **options)


class StudySource:
    def __init__(self, call: Any, budget: int, workers: int, maximize: bool) -> None:
        if call.keep_every != 1 or np.dtype(call.dtype) != np.float64:
            raise ValueError(
                "With named parameters, constraints, a path or an executor, every point is kept, "
                "in float64. Leave keep_every and dtype out."
            )
        if call.space is None:
            raise TypeError("space must be a dict of parameters, or a list of (low, high) pairs.")
        options = {k: vars(call)[k] for k in ("algorithm", "constraints", "noisy", "seed", "path")}
        self._waits = isinstance(call.algorithm, BOFiP)  # a reply needs its whole batch
        most_pending = 0 if self._waits else workers - 1
        self._study = _BudgetedStudy(budget, most_pending, call.space, maximize=maximize, **options)
        self._store, self._planner = self._study._store, self._study._planner
        self._orphans: list[Trial] = []  # left pending by a run that has ended
        self._done: dict[int, Trial] = {}  # kept here too, in case the file cannot be written

    @contextlib.contextmanager
    def resumed(self) -> Iterator[list[tuple[Any, Any]]]:
        with contextlib.ExitStack() as stack:
            with self._store.current(write=True):
                is_alone = stack.enter_context(attending(self._store.database.path))
            own = "pending", self._study._pending_note
            self._orphans = [
                t for t in self._store.trials if is_alone and (t.status, t.note) == own
            ]
            yield [(trial.value, trial.standard_error) for trial in self._finished()]

    def ask(self, is_busy: bool) -> tuple[Trial, Any] | None:
        plan, trials = self._study._plan, []
        if self._orphans:
            trials = [self._orphans.pop(0)]
        elif not (self._waits and is_busy) or (plan is not None and len(plan.queue)):
            with contextlib.suppress(SpaceExhausted):
                trials = self._study._ask(1)
        return (trials[0], trials[0].params) if trials else None

    def tell(self, trial: Trial, value: Any, standard_error: Any, note: str) -> None:
        result = read_result(value, standard_error, len(self._planner.signs))
        self._done[trial.number] = self._planner.trial(Record(trial.number, trial._point, *result))
        self._study.tell(trial, value, standard_error=standard_error, note=note)

    def history(self) -> tuple[Any, np.ndarray]:
        return results.history(self._planner, self._finished())

    def result(self) -> Result:
        plan, done = self._study._snapshot()[1], self._finished()
        return results.result_of(self._planner, self._planner.conclude(plan, done), done)

    def _finished(self) -> list[Trial]:
        """With those of other processes, as far as they have been read."""
        known = {t.number: t for t in self._store.trials if t.status != "pending"}
        return [trial for _, trial in sorted((self._done | known).items())]
