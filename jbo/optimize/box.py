"""Points in a plain box, one after another, with the least work between them."""

import contextlib
from typing import Any

import numpy as np

from jbo._domain import Domain
from jbo.compiled.arguments import checked_bounds, seed_or_random, to_user_units
from jbo.compiled.history import MARK_WIDTH, checked_history, kept_rows, marks
from jbo.compiled.result import Result
from jbo.compiled.stepper import Stepper
from jbo.models.data import Dataset, on_host
from jbo.study.results import as_returned


class BoxSource:
    """It keeps arrays in place of trials, and so serves a million evaluations."""

    def __init__(self, call: Any, budget: int, signs: np.ndarray) -> None:
        self._bounds, self._signs, self._count = checked_bounds(call.space), signs, 0
        domain = Domain(len(self._bounds), noisy=bool(call.noisy), dtype=call.dtype)
        objective = call.algorithm.objective
        self._keep_every = checked_history(budget, domain.dim, objective, call.keep_every)
        call.algorithm.check(domain, budget)
        self._stepper = Stepper(call.algorithm, domain)
        self._state = self._stepper.start(seed_or_random(call.seed), budget)
        self._rows = self._stepper.no_rows  # the last batch, whose rows become active when told
        self._queue: list[int] = []
        self._points = np.zeros((kept_rows(budget, self._keep_every), domain.dim), domain.dtype)
        self._marks = np.zeros((budget, MARK_WIDTH), domain.dtype)
        self._results = np.full((budget, 2, len(signs)), np.nan)  # losses, and their errors
        self._x = slice(1, 1 + domain.dim)
        self._stepper.prepare(self._state, self._dataset(), self._points, self._keep_every)

    def resumed(self) -> Any:
        return contextlib.nullcontext([])

    def ask(self, is_busy: bool) -> tuple[int, np.ndarray] | None:
        if not self._queue:
            batch, state = self._stepper.ask(self._state, self._rows)
            rows = np.full_like(self._rows, np.nan)
            rows[:, 0], rows[:, self._x] = 0, batch.x
            self._state, self._rows = state, rows
            self._queue = batch.active.nonzero()[0].tolist()[::-1]
        if not self._queue:
            return None
        row = self._queue.pop()
        return row, to_user_units(self._rows[row, self._x], self._bounds)

    def tell(self, row: int, value: Any, standard_error: Any, note: str) -> None:
        result, x = self._results[self._count], self._rows[row, self._x]
        result[0], result[1] = self._signs * value, standard_error
        self._rows[row, 0], self._rows[row, self._x.stop :] = 1, result.ravel()
        if self._count % self._keep_every == 0:
            self._points[self._count // self._keep_every] = x
        if self._keep_every > 1:
            self._marks[self._count] = marks(x[None])[0]
        self._count += 1

    def history(self) -> tuple[Any, np.ndarray]:
        kept = self._points[: kept_rows(self._count, self._keep_every)]
        ys = self._signs * self._results[: self._count, 0]
        return to_user_units(kept, self._bounds), ys[:, 0] if len(self._signs) == 1 else ys

    def result(self) -> Result:
        history = self._dataset(), to_user_units(self._points, self._bounds)
        every = self._keep_every
        result = self._stepper.conclude(self._state, self._rows, *history, keep_every=every)
        x = result.x if every == 1 else to_user_units(result.x, self._bounds)
        return as_returned(result.replace(x=x, bounds=self._bounds), self._signs, *self.history())

    def _dataset(self) -> Dataset:
        points = self._points if self._keep_every == 1 else self._marks
        return on_host(points, self._results.astype(points.dtype), self._count)
