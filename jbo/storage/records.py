"""All that is kept of a trial, and its row in the database."""

import json
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

COLUMNS = "number", "params", "status", "value", "standard_error", "note"
LATER_COLUMNS = "metrics", "asked_at", "told_at", "earlier"  # from format 2 on


class Outcome(NamedTuple):
    """What an evaluation gave: its outputs and then its constraints, and any results by name."""

    values: list[float]
    errors: list[float] | None = None
    metrics: Mapping[str, Any] = {}

    def is_same(self, other: "Outcome | None") -> bool:
        """By text, as NaN equals nothing."""
        return json.dumps(self, sort_keys=True) == json.dumps(other, sort_keys=True)


class Record(NamedTuple):
    """`params` are in their stored form, and include any that the space no longer has."""

    number: int
    params: Mapping[str, Any]
    outcome: Outcome | None = None
    note: str = ""
    asked_at: float | None = None  # in seconds since 1970
    told_at: float | None = None
    is_abandoned: bool = False
    earlier: tuple["Record", ...] = ()  # as it was before each correction

    @property
    def status(self) -> str:
        if self.outcome is None:
            return "abandoned" if self.is_abandoned else "pending"
        return "complete" if all(map(math.isfinite, self.outcome.values)) else "failed"

    def is_feasible(self, outputs: int) -> bool:
        constraints = self.outcome.values[outputs:] if self.outcome else ()
        return self.status == "complete" and all(value <= 0 for value in constraints)

    def ended(self, outcome: Outcome | None, note: str) -> "Record":
        """Told now or, without an outcome, abandoned. A result that it had stays on record."""
        earlier = self.earlier + (self._replace(earlier=()),) * (self.outcome is not None)
        now = time.time()
        return Record(*self[:2], outcome, note, self.asked_at, now, outcome is None, earlier)


def checked_note(note: Any) -> str:
    if not isinstance(note, str):
        raise TypeError(f"note must be text, not {note!r}.")
    return note.encode(errors="backslashreplace").decode()


def _as_text(numbers: list[float] | None) -> str | None:
    """JSON has no NaN or infinity, so those are text."""
    return json.dumps([v if math.isfinite(v) else str(v) for v in numbers]) if numbers else None


def _numbers(text: str | None) -> list[float] | None:
    return None if text is None else list(map(float, json.loads(text)))


def to_row(record: Record) -> tuple[Any, ...]:
    """In the order of the columns."""
    values, errors, metrics = record.outcome or (None, None, None)
    return (
        *(record.number, json.dumps(record.params), record.status),
        *(_as_text(values), _as_text(errors), record.note),
        *(json.dumps(metrics) if metrics else None, record.asked_at, record.told_at),
        json.dumps(list(map(to_row, record.earlier))) if record.earlier else None,
    )


def from_row(row: Sequence[Any]) -> Record:
    number, params, status, value, error, note, metrics, asked_at, told_at, earlier = row
    values, outcome = _numbers(value), None
    if values is not None:
        outcome = Outcome(values, _numbers(error), dict(json.loads(metrics or "{}")))
    before = tuple(map(from_row, json.loads(earlier or "[]")))
    rest = note, asked_at, told_at, status == "abandoned", before
    record = Record(number, dict(json.loads(params)), outcome, *rest)
    if record.status != status:
        raise ValueError(f"its status {status!r} does not fit its value")
    return record
