"""One evaluation, asked for or done."""

import copy
import dataclasses
import datetime
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jbo.spaces.choices import plain, restored
from jbo.spaces.encoding import Point
from jbo.spaces.space import Space
from jbo.storage.curves import results_at, series_of
from jbo.storage.goals import Goals
from jbo.storage.records import Outcome, Record

_STALE_FACTOR, _STALE_AT_LEAST, _STALE_WITHOUT_MEASURE = 3, 60.0, 86_400.0  # seconds


@dataclasses.dataclass(frozen=True, repr=False)
class Trial:
    """One evaluation in a study: its parameters, its status and its result, if it has one.

    A `Trial` is an immutable snapshot, which you can send to another process. It does not change
    when you tell its result. For the current state, use the trial that `tell` returns, or
    `Study.trials`.

    Attributes:
        number: its index in the study, counted from 0.
        status: "pending", "complete", "pruned", "abandoned" or "failed". A trial has failed if a
            value that was told for it is not finite.
        value: the result as it was told: a float, or a tuple of the outputs followed by the outcome
            constraints. With named `objectives`, it holds only the objectives. It is None if the
            trial has no result or was pruned.
        standard_error: the standard error that was told, in the shape of `value`, or None.
        feasible: whether the trial is complete and meets every constraint and limit.
        note: text that is stored with the trial, such as the reason why it failed.
    """

    number: int
    _point: Point  # empty if the space has changed so that it has no place for it
    _params: dict[str, Any]
    _is_named: bool
    status: str = "pending"
    value: Any = None
    standard_error: Any = None
    feasible: bool = False
    note: str = ""
    _record: Record = dataclasses.field(default=Record(-1, {}), compare=False)
    _fidelity: float | None = None
    _is_below_top: bool = False
    _named_cost: Any = None
    _breaks_constraint: bool = False  # one on the inputs
    _goals: Goals | None = dataclasses.field(default=None, compare=False)

    @property
    def params(self) -> Any:
        """The point to evaluate, as a dict in the order of the space's parameters.

        For plain bounds, it is a NumPy vector. Each access returns a new dict or vector.
        """
        return dict(self._params) if self._is_named else np.array(list(self._params.values()))

    @property
    def metrics(self) -> dict[str, Any]:
        """The dict of metrics that was told as the result. It is empty if none was told."""
        return copy.deepcopy(dict(self._record.outcome.metrics)) if self._record.outcome else {}

    @property
    def curve(self) -> dict[float, float]:
        """The learning curve, as a dict from each step to the first objective's reported value."""
        return dict(series_of(self._record.curve, 0))

    @property
    def gradient(self) -> Any:
        """The gradient that was told, as a dict or a vector like `params`, or None."""
        told = self._record.outcome and self._record.outcome.gradient
        if not told or self._is_named:
            return dict(told) if told else None
        return np.array([told.get(name, np.nan) for name in self._params])

    @property
    def cost(self) -> float:
        """The cost of the evaluation.

        This is the first of these that exists: the `cost` that was told, a metric "cost" that is in
        neither `objectives` nor `limits`, the value of the `Fidelity`, and the last step of the
        learning curve. Otherwise it is 1.
        """
        outcome, curve = self._record.outcome, self._record.curve
        known = outcome and outcome.cost, self._named_cost, self._fidelity
        return next((one for one in known if one is not None), curve[-1][0] if curve else 1)

    @property
    def asked_at(self) -> datetime.datetime | None:
        """When `ask` handed the trial out, in UTC.

        It is None for a trial that was added without `ask`, or stored in file format 1.
        """
        return _moment(self._record.asked_at)

    @property
    def told_at(self) -> datetime.datetime | None:
        """When the trial got its current result or was abandoned, in UTC. None while pending."""
        return _moment(self._record.told_at)

    @property
    def earlier_values(self) -> list[Any]:
        """The trial's former results, which were corrected or withdrawn, oldest first.

        Each is a dict of metrics if the study names its results, and otherwise has the form of
        `value`.
        """
        outcomes = [
            one.outcome for one in self._record.earlier if one.outcome and one.status != "pruned"
        ]
        return [copy.deepcopy(one.metrics) or _shaped(one.values) for one in outcomes]

    @property
    def _sides(self) -> Any:
        """For each value of its outcome, −1 if it was measured below its target, and else 1."""
        goals, record = self._goals, self._record
        if goals is None or not goals.targets or record.outcome is None:
            return 1
        results: Any = list(goals.numbers(record.outcome.metrics).values())
        if record.outcome.is_pruned:
            results = np.array(results_at(record.curve, record.curve[-1][0], len(results)), float)
        return np.where(np.less(goals.deviations(results), 0) & goals.targeted, -1, 1)

    @property
    def _is_eligible(self) -> bool:
        """Whether its parameters let it be the best, whatever its result."""
        return bool(self._point) and not self._is_below_top and not self._breaks_constraint

    @property
    def _is_contender(self) -> bool:
        """Whether it can be the best, or on the front."""
        return self.feasible and self._is_eligible

    def __hash__(self) -> int:
        return hash((self.number, self._point))

    def __repr__(self) -> str:
        shown = {"number": self.number, "status": self.status, "params": self.params}
        shown |= {"value": self.value, "standard_error": self.standard_error}
        shown |= {"metrics": self.metrics or None, "note": self.note or None}
        return f"Trial({', '.join(f'{n}={v!r}' for n, v in shown.items() if v is not None)})"


def _moment(seconds: float | None) -> datetime.datetime | None:
    return None if seconds is None else datetime.datetime.fromtimestamp(seconds, datetime.UTC)


def _shaped(numbers: list[float] | None) -> Any:
    return (numbers[0] if len(numbers) == 1 else tuple(numbers)) if numbers else None


def _read(stored: Mapping[str, Any], space: Space) -> tuple[Point, dict[str, Any]]:
    codes = space.read(stored)
    params = {
        name: axis.value(codes[name]) if name in codes else restored(stored[name])
        for name, axis in space.axes.items()
        if name in stored and codes.get(name, 0) is not None
    }
    return tuple(map(codes.get, space.axes)) if len(codes) == len(space.axes) else (), params


def _named_cost(outcome: Outcome, goals: Goals | None) -> float | None:
    """A metric of that name, unless it is itself optimised or limited."""
    cost: Any = None if goals is None or "cost" in goals.names else outcome.metrics.get("cost")
    return cost if type(cost) in (int, float) and 0 <= cost < math.inf else None


def as_trial(record: Record, space: Space, outputs: int, goals: Goals | None = None) -> Trial:
    """With `goals`, its value leaves the constraints out."""
    (point, params), outcome = _read(record.params, space), record.outcome
    outcome = outcome if outcome and not outcome.is_pruned else Outcome([])
    value, error = (_shaped(one and one[: outputs if goals else None]) for one in outcome[:2])
    if goals and goals.targets and outcome.metrics:  # its values hold distances
        value = _shaped(list(goals.numbers(outcome.metrics).values())[:outputs])
    fidelity = params.get(space.fidelity or "") if point and space.fidelity else None
    top = space.axes[space.fidelity].parameter.high if space.fidelity else None
    breaks_constraint = bool(point) and not space.allows_trial(point)
    return Trial(
        number=record.number,
        _point=point,
        _params=params,
        _is_named=space.is_named,
        status=record.status,
        value=value,
        standard_error=error,
        feasible=record.is_feasible(outputs) and not breaks_constraint,
        note=record.note,
        _record=record,
        _fidelity=fidelity,
        _is_below_top=fidelity is not None and fidelity < top,
        _named_cost=_named_cost(record.outcome or outcome, goals),
        _breaks_constraint=breaks_constraint,
        _goals=goals,
    )


def is_version_of(trial: Trial, own: Trial) -> bool:
    """Its parameters may since have been added to, or rounded in a sheet."""
    then, now = trial._record, own._record
    if not then.params:  # a pickle of an earlier release
        return plain(list(trial._params.items())) == plain(list(own._params.items()))
    if then.asked_at is not None and then.asked_at == now.asked_at:
        return True
    return any(then.params.items() <= one.params.items() for one in (now, *now.earlier))


def finished(trials: Sequence[Trial]) -> list[Trial]:
    return [trial for trial in trials if trial._record.outcome is not None]


def placed(trials: Sequence[Trial]) -> list[Trial]:
    """Those that the search takes into account."""
    return [trial for trial in trials if trial._point and trial.status != "abandoned"]


def contenders(trials: Sequence[Trial]) -> list[Trial]:
    """Those that can be the best, if they are feasible."""
    return [trial for trial in trials if trial.status == "complete" and trial._is_eligible]


def stale(trials: Sequence[Trial]) -> list[Trial]:
    firsts = [(*trial._record.earlier, trial._record)[0] for trial in trials]
    took = [r.told_at - r.asked_at for r in firsts if r.outcome and r.asked_at and r.told_at]
    limit = max(_STALE_FACTOR * max(took), _STALE_AT_LEAST) if took else _STALE_WITHOUT_MEASURE
    before = time.time() - limit
    return [t for t in trials if t.status == "pending" and (t._record.asked_at or 0) < before]
