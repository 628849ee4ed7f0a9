"""Optuna's named constraints, as the fixed columns of finite numbers that jbo's models need.

In Optuna a trial is feasible if every constraint that it has set is at most 0. It may set any
constraints or none, and their values may be infinite.
"""

import collections
import math
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

# Each new column compiles a larger model, and a study may invent new names without end.
_MOST_OPTIONAL_COLUMNS = 8
# Later values crowd around 0, as the search closes in on the feasibility boundary.
_VALUES_FOR_MAGNITUDE = 5

Constraints = Mapping[str, float]


class ConstraintColumns(NamedTuple):
    """How to turn a trial's constraints into a row that is feasible exactly if the trial is.

    Attributes:
        names: the constraints that have a column of their own.
        has_shared_column: whether a last column holds the largest value of all the others.
        magnitudes: for each column, the size of the stand-in for a missing or infinite value.
    """

    names: tuple[str, ...]
    has_shared_column: bool
    magnitudes: tuple[float, ...]

    @classmethod
    def of(cls, trials: Sequence[Constraints]) -> "ConstraintColumns":
        """The columns for the constraints of a study's complete trials, given oldest first."""
        counts = collections.Counter(name for trial in trials for name in trial)
        always_set = [name for name in counts if counts[name] == len(trials)]
        optional = [name for name in counts if counts[name] < len(trials)]
        names = tuple(sorted(always_set + optional[:_MOST_OPTIONAL_COLUMNS]))
        has_shared_column = len(optional) > _MOST_OPTIONAL_COLUMNS
        rows = [_row_with_infinities(trial, names, has_shared_column) for trial in trials]
        magnitudes = tuple(_stand_in_magnitude(column) for column in zip(*rows, strict=True))
        return cls(names, has_shared_column, magnitudes)

    @property
    def width(self) -> int:
        return len(self.magnitudes)

    def row(self, trial: Constraints) -> list[float]:
        values = _row_with_infinities(trial, self.names, self.has_shared_column)
        return [
            value if math.isfinite(value) else math.copysign(magnitude, value)
            for value, magnitude in zip(values, self.magnitudes, strict=True)
        ]


def _row_with_infinities(
    trial: Constraints, names: Sequence[str], has_shared_column: bool
) -> list[float]:
    """A constraint that is not set is met, so it is −∞. NaN is not at most 0, so it is +∞."""
    values = {name: math.inf if math.isnan(value) else value for name, value in trial.items()}
    row = [values.get(name, -math.inf) for name in names]
    if has_shared_column:
        others = [value for name, value in values.items() if name not in names]
        row.append(max(others, default=-math.inf))
    return row


def _stand_in_magnitude(column: Sequence[float]) -> float:
    """A typical distance from 0, in the constraint's own unit.

    A stand-in of 0 would lie on the feasibility boundary, where a model rates a point as likely to
    be infeasible as not.
    """
    if all(map(math.isfinite, column)):
        # No stand-in is needed. A constant spares the sampler from rebuilding its state.
        return 1.0
    sizes = [abs(value) for value in column if math.isfinite(value) and value != 0]
    return statistics.median(sizes[:_VALUES_FOR_MAGNITUDE]) if sizes else 1.0
