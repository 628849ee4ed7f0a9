"""A study's trials: in its database, and a copy that catches up with it."""

import contextlib
import dataclasses
import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jbo.acquisition.objectives import Objective
from jbo.study.database import Database, PatientConnection
from jbo.study.space import Space
from jbo.study.trial import Trial, finished, pending


def _numbers_text(values: Any) -> str | None:
    """JSON has no NaN or infinity, so those are text."""
    if values is None:
        return None
    return json.dumps([v if math.isfinite(v) else str(v) for v in np.ravel(values).tolist()])


class Journal:
    """The copy takes in only what has been committed, so a failed write cannot spoil it."""

    def __init__(self, database: Database, space: Space, objective: Objective) -> None:
        self.database, self._space, self._objective = database, space, objective
        self.trials: list[Trial] = []
        self._revision = 0

    @contextlib.contextmanager
    def current(self, *, write: bool = False) -> Iterator[PatientConnection]:
        """A transaction, at whose start `trials` is up to date."""
        with self.database.transaction(write=write) as connection:
            query = "SELECT * FROM trials WHERE revision > ?"
            rows = sorted(connection.execute(query, (self._revision,)).fetchall())
            try:
                for *fields, _ in rows:
                    self._take(*fields)
            except (ValueError, TypeError) as error:
                raise self.database.damaged(f"trial {fields[0]}: {error}") from error
            self._revision = max((row[-1] for row in rows), default=self._revision)
            yield connection

    def read(self) -> list[Trial]:
        with self.current():
            return list(self.trials)

    def write(self, connection: PatientConnection, trials: Sequence[Trial]) -> None:
        for trial in trials:
            numbers = _numbers_text(trial.value), _numbers_text(trial.standard_error)
            row = trial.number, json.dumps(trial._params), trial.status, *numbers, trial.note
            statement = "INSERT OR REPLACE INTO trials VALUES (?, ?, ?, ?, ?, ?, ?)"
            connection.execute(statement, (*row, self._revision + 1))

    def _take(
        self, number: int, params: str, status: str, value: str, error: str | None, note: str
    ) -> None:
        if not 0 <= number <= len(self.trials):
            raise ValueError("trials before it are missing")
        trial = pending(number, self._space.point(json.loads(params)), self._space)
        if status != "pending":
            errors = None if error is None else self._numbers(error)
            trial = finished(trial, self._objective, self._numbers(value), errors, note)
        elif note:
            trial = dataclasses.replace(trial, note=note)
        if trial.status != status:
            raise ValueError(f"its status {status!r} does not fit its value")
        self.trials[number : number + 1] = [trial]

    def _numbers(self, text: str) -> list[float]:
        numbers = list(map(float, json.loads(text)))
        if len(numbers) != self._objective.size:
            raise ValueError(f"it has {len(numbers)} values, not {self._objective.size}")
        return numbers
