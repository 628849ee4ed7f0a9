"""Turning what a benchmark measured into the manual's rows."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jbo_benchmarks.manual.rows import Rows
from jbo_benchmarks.peers import stored
from jbo_benchmarks.runner import Case, Runner
from jbo_benchmarks.runner.case import Name
from jbo_benchmarks.runner.keys import jbo_source, portable_fingerprint

_CURVE_POINTS = 12
_CURVE_DIGITS = 4


def _plain(result: Any) -> Any:
    if isinstance(result, dict):
        return {name: _plain(value) for name, value in result.items()}
    return np.asarray(result).tolist()


def of_cases(
    runner: Runner, cases: Iterable[Case], keep: Callable[[Any], Any] = lambda result: result
) -> Rows:
    """Make the runs that are missing. `keep` picks the part of a result that the manual needs."""
    cases = list(cases)
    entries = {}
    for case, results in zip(cases, runner.run(cases).values(), strict=True):
        entries[case.method, case.problem] = stored.Entry(
            [_plain(keep(result)) for result in results],
            results.source,
            case.seeds[0],
            portable_fingerprint(case.run),
        )
    return Rows(entries)


def of_repeats(measured: Mapping[Name, Sequence[Any]]) -> Rows:
    """For results that did not come from the runner one by one, such as times."""
    return Rows(
        {
            name: stored.Entry(list(map(_plain, results)), jbo_source(), 0, "")
            for name, results in measured.items()
        }
    )


def thinned(curve: Any, first: int = 1, logarithmic: bool = False) -> dict[str, Any]:
    """A few points of a curve, from its `first` evaluation to its last. They suffice to draw it."""
    spacing = np.geomspace if logarithmic else np.linspace
    counts = np.unique(spacing(first, len(curve), _CURVE_POINTS).round().astype(int))
    return {"at": counts, "curve": [float(f"{curve[n - 1]:.{_CURVE_DIGITS}g}") for n in counts]}
