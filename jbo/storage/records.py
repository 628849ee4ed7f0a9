"""A study's trials: in its database, and a copy that catches up with it."""

import contextlib
import json
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from jbo.spaces.space import Point, Space
from jbo.storage.database import Database, PatientConnection

View = TypeVar("View")


class Record(NamedTuple):
    """All that is kept of a trial."""

    number: int
    point: Point
    values: list[float] | None = None
    errors: list[float] | None = None
    note: str = ""

    @property
    def status(self) -> str:
        if self.values is None:
            return "pending"
        return "complete" if all(map(math.isfinite, self.values)) else "failed"


def _as_text(numbers: list[float] | None) -> str | None:
    """JSON has no NaN or infinity, so those are text."""
    return json.dumps([v if math.isfinite(v) else str(v) for v in numbers]) if numbers else None


class TrialStore(Generic[View]):
    """The copy takes in only what has been committed, so a failed write cannot spoil it."""

    def __init__(
        self, database: Database, space: Space, size: int, view: Callable[[Record], View]
    ) -> None:
        self.database, self._space, self._size, self._view = database, space, size, view
        self.trials: list[View] = []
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

    def read(self) -> list[View]:
        with self.current():
            return list(self.trials)

    def write(self, connection: PatientConnection, records: Sequence[Record]) -> list[View]:
        for record in records:
            params, numbers = json.dumps(self._space.named(record.point)), record[2:4]
            row = record.number, params, record.status, *map(_as_text, numbers), record.note
            statement = "INSERT OR REPLACE INTO trials VALUES (?, ?, ?, ?, ?, ?, ?)"
            connection.execute(statement, (*row, self._revision + 1))
        return list(map(self._view, records))

    def _take(
        self, number: int, params: str, status: str, value: Any, error: Any, note: str
    ) -> None:
        if not 0 <= number <= len(self.trials):
            raise ValueError("trials before it are missing")
        point = self._space.point(json.loads(params))
        record = Record(number, point, self._numbers(value), self._numbers(error), note)
        if record.status != status:
            raise ValueError(f"its status {status!r} does not fit its value")
        self.trials[number : number + 1] = [self._view(record)]

    def _numbers(self, text: str | None) -> list[float] | None:
        numbers = None if text is None else list(map(float, json.loads(text)))
        if numbers is not None and len(numbers) != self._size:
            raise ValueError(f"it has {len(numbers)} values, not {self._size}")
        return numbers
