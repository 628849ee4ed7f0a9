"""All that is kept of a trial, and its row in the database."""

import json
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jbo.storage.curves import Curve, as_curve

COLUMNS = "number", "params", "status", "value", "standard_error", "note"
# From format 2 on.
LATER_COLUMNS = "metrics", "asked_at", "told_at", "earlier", "cost", "gradient", "curve"

# The note of a trial that `minimize` has pending begins so. The rest says which attempt it is.
ATTEMPT_NOTE = "asked for by minimize"


class Outcome(NamedTuple):
    """What an evaluation gave: its outputs and then its constraints, and any results by name."""

    values: list[float]
    errors: list[float] | None = None
    metrics: Mapping[str, Any] = {}
    cost: float | None = None
    gradient: Mapping[str, float] | None = None  # by parameter
    is_pruned: bool = False  # then its values are NaN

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
    curve: Curve = ()

    @property
    def status(self) -> str:
        if self.outcome is None:
            return "abandoned" if self.is_abandoned else "pending"
        if self.outcome.is_pruned:
            return "pruned"
        return "complete" if all(map(math.isfinite, self.outcome.values)) else "failed"

    def is_feasible(self, outputs: int) -> bool:
        constraints = self.outcome.values[outputs:] if self.outcome else ()
        return self.status == "complete" and all(value <= 0 for value in constraints)

    def ended(self, outcome: Outcome | None, note: str, at: float | None = None) -> "Record":
        """Told or, without an outcome, abandoned, by default now. An old result stays on record."""
        was_told = self.outcome is not None
        return self._replace(
            outcome=outcome,
            note=note,
            told_at=time.time() if at is None else at,
            is_abandoned=outcome is None,
            earlier=(*self.earlier, self._replace(earlier=())) if was_told else self.earlier,
        )


def checked_amount(name: str, value: Any) -> Any:
    """A cost or a step, as a Python number."""
    number = value.item() if getattr(value, "shape", None) == () else value
    if type(number) not in (int, float) or not 0 <= number < math.inf:
        raise ValueError(f"{name} must be a finite number of at least 0, not {value!r}.")
    return number


def is_attempt_note(note: str) -> bool:
    """Whether jbo wrote it, and not a user."""
    return note.startswith(ATTEMPT_NOTE)


def checked_note(note: Any) -> str:
    if not isinstance(note, str):
        raise TypeError(f"note must be text, not {note!r}.")
    return note.encode(errors="backslashreplace").decode()


def _as_text(values: list[float] | None) -> str | None:
    """JSON has no NaN or infinity, so those are text."""
    return json.dumps([v if math.isfinite(v) else str(v) for v in values]) if values else None


def _json(value: Any) -> str | None:
    return json.dumps(value) if value else None


def _numbers(text: str | None) -> list[float] | None:
    return None if text is None else list(map(float, json.loads(text)))


def to_row(record: Record) -> tuple[Any, ...]:
    """In the order of the columns."""
    values, errors, metrics, cost, gradient, _ = record.outcome or Outcome([])
    return (
        *(record.number, json.dumps(record.params), record.status),
        *(_as_text(values), _as_text(errors), record.note),
        *(_json(metrics), record.asked_at, record.told_at),
        _json(list(map(to_row, record.earlier))),
        *(cost, _json(gradient), _json(record.curve)),
    )


def from_row(row: Sequence[Any]) -> Record:
    number, params, status, value, error, note, metrics, asked_at, told_at, earlier = row[:10]
    cost, gradient, curve = row[10:] or (None, None, None)  # an earlier version's row may lack them
    values, outcome = _numbers(value), None
    if values is not None:
        extras = cost and float(cost), gradient and dict(json.loads(gradient)), status == "pruned"
        outcome = Outcome(values, _numbers(error), dict(json.loads(metrics or "{}")), *extras)
    before = tuple(map(from_row, json.loads(earlier or "[]")))
    rest = (
        note,
        asked_at,
        told_at,
        status == "abandoned",
        before,
        as_curve(json.loads(curve or "[]")),
    )
    record = Record(number, dict(json.loads(params)), outcome, *rest)
    if record.status != status:
        raise ValueError(f"its status {status!r} does not fit its value")
    return record
