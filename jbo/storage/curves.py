"""Learning curves, as they are kept.

A report is a step and then the results at that step, as the user gave them. With named objectives
those are the metrics in the order of `Goals.names`, and otherwise the outputs and then the
constraints. A result that was not reported is None, or is left out at the end of the report. So a
curve of format 2, which has pairs of a step and the first objective, is a curve of this kind too.
"""

import bisect
from collections.abc import Iterable, Sequence
from typing import Any

Report = tuple[float, *tuple[float | None, ...]]
Curve = tuple[Report, ...]  # by increasing step
Series = tuple[tuple[float, float], ...]  # the steps and the values of one result

# A cell of a spreadsheet holds no longer series.
_MOST_REPORTS = 600
_REPORTS_NEVER_THINNED = 200


def as_report(step: float, results: Iterable[float | None]) -> Report:
    kept = list(results)
    while kept and kept[-1] is None:
        kept.pop()
    return step, *kept


def as_curve(rows: Any) -> Curve:
    """From JSON. Raises TypeError or ValueError if it is no curve."""
    curve = []
    for step, *results in rows:
        if all(result is None for result in results):
            raise ValueError(f"step {step!r} has no value")
        numbers = (None if result is None else float(result) for result in results)
        curve.append(as_report(_as_step(step), numbers))
    return tuple(curve)


def as_series(pairs: Any) -> Series:
    """From JSON. Raises TypeError or ValueError if it is no series."""
    return tuple((_as_step(step), float(value)) for step, value in pairs)


def _as_step(step: Any) -> float:
    """An integer stays one."""
    if not isinstance(step, int | float):
        raise TypeError(f"a step must be a number, not {step!r}")
    return step


def next_step(curve: Curve) -> float:
    return curve[-1][0] + 1 if curve else 1


def extended(curve: Curve, step: float, results: Iterable[float | None]) -> Curve:
    """With one more report. A long curve is thinned after its start."""
    if len(curve) >= _MOST_REPORTS:
        curve = curve[:_REPORTS_NEVER_THINNED] + curve[_REPORTS_NEVER_THINNED + 1 :: 2]
    return *curve, as_report(step, results)


def _result(report: Report, index: int) -> float | None:
    return report[index + 1] if index + 1 < len(report) else None


def series_of(curve: Curve, index: int) -> Series:
    """The result with that index, at the steps at which it was reported."""
    pairs = ((report[0], _result(report, index)) for report in curve)
    return tuple((step, value) for step, value in pairs if value is not None)


def joined(series: Sequence[Series]) -> Curve:
    """The inverse of `series_of`, from one series for each result."""
    by_step = [dict(one) for one in series]
    steps = sorted(set().union(*by_step))
    return tuple(as_report(step, (values.get(step) for values in by_step)) for step in steps)


def results_at(curve: Curve, step: float, count: int) -> list[float | None]:
    """The first `count` results, as they stood at the first report at that step or after it.

    A result holds until it is reported again, since some never change, such as a model's size.
    All are None if the curve ends before the step.
    """
    place = bisect.bisect_left(curve, step, key=lambda report: report[0])
    if place == len(curve):
        return [None] * count

    def latest(index: int) -> float | None:
        for earlier in range(place, -1, -1):
            if (value := _result(curve[earlier], index)) is not None:
                return value
        return None

    return [latest(index) for index in range(count)]
