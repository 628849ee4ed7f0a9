"""One evaluation, asked for or done."""

import dataclasses
from typing import Any

import numpy as np

from jbo.compiled.arguments import Measurement, read_outcome
from jbo.spaces.space import Point, Space
from jbo.storage.records import Record


@dataclasses.dataclass(frozen=True, repr=False)
class Trial:
    """A snapshot, which can be sent to another process.

    Attributes:
        number: its place in the study, from 0.
        status: "pending", "complete", or "failed" if any value is not finite.
        value: as it was told: a float, or a tuple of outputs and then constraints. Else None.
        standard_error: in the shape of `value`, if it was told.
        feasible: whether it is complete, and meets every outcome constraint.
        note: text that was told with it, such as why it failed.
    """

    number: int
    _point: Point
    _params: dict[str, Any]
    _is_named: bool
    status: str = "pending"
    value: Any = None
    standard_error: Any = None
    feasible: bool = False
    note: str = ""

    @property
    def params(self) -> Any:
        """A new dict, in the order of the space; for plain bounds, a NumPy vector."""
        return dict(self._params) if self._is_named else np.array(self._point)

    @property
    def _record(self) -> Record:
        given = self.value, self.standard_error
        values, errors = (None if one is None else np.ravel(one).tolist() for one in given)
        return Record(self.number, self._point, values, errors, self.note)

    def __hash__(self) -> int:
        return hash((self.number, self._point))

    def __repr__(self) -> str:
        shown = {"number": self.number, "status": self.status, "params": self.params}
        shown |= {name: getattr(self, name) for name in ("value", "standard_error", "note")}
        given = {name: v for name, v in shown.items() if v is not None and not _is_blank(v)}
        return f"Trial({', '.join(f'{name}={value!r}' for name, value in given.items())})"


def _is_blank(value: Any) -> bool:
    return isinstance(value, str) and not value


def _shaped(numbers: list[float] | None) -> Any:
    return numbers and (numbers[0] if len(numbers) == 1 else tuple(numbers))


def as_trial(record: Record, space: Space, outputs: int) -> Trial:
    (number, point, values, errors, note), status = record, record.status
    feasible = status == "complete" and all(value <= 0 for value in (values or [])[outputs:])
    where = point, space.named(point), space.is_named
    return Trial(number, *where, status, _shaped(values), _shaped(errors), feasible, note)


def read_result(value: Any, standard_error: Any, size: int) -> tuple[list[float], Any]:
    """The values and, if any is known, the standard errors of what a user told."""
    if standard_error is not None:
        if isinstance(value, Measurement):
            raise TypeError("Give either a Measurement or standard_error, not both.")
        value = Measurement(value, standard_error)
    values, errors = read_outcome(value, size, np, float)
    if np.any(errors < 0):
        raise ValueError(f"standard_error must be at least 0, not {errors}.")
    return values.ravel().tolist(), None if np.isnan(errors).all() else errors.ravel().tolist()
