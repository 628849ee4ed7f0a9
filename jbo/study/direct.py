"""`minimize` in a box, one call after another, with the least work between them."""

import secrets
from typing import Any

import numpy as np

from jbo._domain import Batch, Domain
from jbo.compiled.arguments import checked_bounds, checked_seed, read_outcome, to_user_units
from jbo.compiled.history import MARK_WIDTH, checked_history, kept_rows, marks
from jbo.compiled.loop import within_budget
from jbo.compiled.result import Result
from jbo.models.data import Dataset
from jbo.study.driver import Driver, Request, as_returned
from jbo.study.stepper import Stepper


class Direct(Driver):
    def __init__(self, request: Request, bounds: Any, keep_every: int, dtype: Any) -> None:
        super().__init__(request)
        self.bounds, budget = checked_bounds(bounds), request.budget
        dim = len(self.bounds)
        self.keep_every = checked_history(budget, dim, self.objective, keep_every)
        domain = Domain(dim, noisy=bool(request.noisy), dtype=dtype)
        seed = secrets.randbits(32) if request.seed is None else checked_seed(request.seed)
        request.algorithm.check(domain, budget)
        self.stepper = Stepper(request.algorithm, domain, budget, seed)
        self.unit_xs = np.zeros((kept_rows(budget, self.keep_every), dim), domain.dtype)
        self.marks = np.zeros((budget, MARK_WIDTH), domain.dtype)
        self.ys = np.full((budget, *self.sign.shape), np.nan)
        self.errors = self.ys.copy()
        self.stepper.prepare(self._dataset(), self.unit_xs, self.keep_every)

    def _evaluate_all(self) -> None:
        while self.count < self.request.budget and self._round():
            pass

    def _round(self) -> bool:
        batch = within_budget(self.stepper.ask(), self.request.budget - self.count)
        y, errors = np.full((2, len(batch.x), *self.sign.shape), np.nan)
        told = np.zeros(len(batch.x), bool)
        try:
            for row in batch.active.nonzero()[0]:
                y[row], errors[row] = self._evaluate(batch.x[row])
                told[row] = True
                self._record(batch.x[row], y[row], errors[row])
        finally:
            self.stepper.tell(Batch(batch.x, told), y, errors)  # type: ignore[arg-type]
        return bool(told.any())

    def _record(self, unit_x: Any, y: Any, error: Any) -> None:
        self.ys[self.count], self.errors[self.count] = y, error
        if self.count % self.keep_every == 0:
            self.unit_xs[self.count // self.keep_every] = unit_x
        if self.keep_every > 1:
            self.marks[self.count] = marks(unit_x[None])[0]
        self._note(y)

    def _evaluate(self, unit_x: Any) -> tuple[Any, Any]:
        try:
            outcome = self.request.function(to_user_units(unit_x, self.bounds))
        except self.request.catch as error:
            self._warn_of(error)
            return np.nan, np.nan
        if isinstance(outcome, float) and self.objective.size == 1:  # the usual case, quickly
            return self.sign * outcome, np.nan
        value, standard_error = read_outcome(outcome, self.objective.size, np, float)
        self.has_errors |= bool(np.any(standard_error > 0))
        return self.sign * value, standard_error

    def _history(self) -> tuple[Any, np.ndarray]:
        kept = self.unit_xs[: kept_rows(self.count, self.keep_every)]
        return to_user_units(kept, self.bounds), self.sign * self.ys[: self.count]

    def _dataset(self) -> Dataset:
        ys, errors = (values.astype(self.unit_xs.dtype) for values in (self.ys, self.errors))
        points = self.unit_xs if self.keep_every == 1 else self.marks
        return Dataset(points, ys, errors, np.int32(self.count))  # type: ignore[arg-type]

    def _result(self) -> Result:
        xs = to_user_units(self.unit_xs, self.bounds)
        result = self.stepper.conclude(self._dataset(), xs, self.keep_every)
        result = result.replace(bounds=self.bounds)
        if self.keep_every > 1:
            result = result.replace(x=to_user_units(result.x, self.bounds))
        return as_returned(result, self.sign, *self._history())
