"""BOFiP's forms and its rivals, at equal evaluations as far as each can go."""

from functools import partial
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

from jbo_benchmarks.isolation import require
from jbo_benchmarks.problems.repeated import FUNCTIONS, instance
from jbo_benchmarks.report import Report, panels, plot_band, summary
from jbo_benchmarks.reproduce.bofip.methods import (
    EXACT_GP_BUDGET,
    METHODS,
    WHOLE_SPACE_METHODS,
    package,
    run,
)
from jbo_benchmarks.runner import Case, Runner, mark_stored_times

PER_DIM = 100
_DIMS = 20, 50, 100, 1000
# The subspace dimensions that did best in the paper's tables, by function and then by _DIMS.
_SUBSPACES = {
    "REMBO": ((6, 8, 12, 10), (3, 3, 2, 10), (2, 2, 2, 1)),
    "HeSBO": ((5, 8, 12, 25), (6, 6, 12, 5), (3, 2, 2, 1)),
}
_METHODS = *METHODS, "CMA-ES", *_SUBSPACES, *WHOLE_SPACE_METHODS


def _any_function(index: Any, instances: list[Any], x: Any) -> Any:
    """One compilation serves all three."""
    return jax.lax.switch(index, list(map(Partial, FUNCTIONS.values(), instances)), x)


def shown_evaluations(count: int) -> np.ndarray:
    return np.unique(np.geomspace(10, count, 200).astype(int))


def measure(method: str, name: str, dim: int, seed: int) -> dict[str, Any]:
    index = list(FUNCTIONS).index(name)
    instances = [instance(one, dim, seed) for one in FUNCTIONS]
    subspace = _SUBSPACES[method][index][_DIMS.index(dim)] if method in _SUBSPACES else 0
    task = Partial(_any_function, index, instances)
    found = run(method, task, dim, PER_DIM * dim, seed, subspace)
    return {
        "evaluations": len(found.curve),
        "gap": found.curve[-1],
        "early gap": found.curve[EXACT_GP_BUDGET - 1],
        "curve": found.curve[shown_evaluations(len(found.curve)) - 1],
        "seconds": found.seconds,
    }


def _problem(name: str, dim: int) -> str:
    return f"{name}, d={dim}"


def _cases(full: bool) -> list[Case]:
    runs = {dim: 20 if full else 4 if dim < 1000 else 2 for dim in _DIMS}
    return [
        Case(
            method,
            _problem(name, dim),
            partial(measure, method, name, dim),
            range(runs[dim]),
            package=package(method),
        )
        for dim in _DIMS[::-1]
        for method in _METHODS
        for name in FUNCTIONS
        if dim < 1000 or method not in WHOLE_SPACE_METHODS  # as in the paper
    ]


def main(report: Report, runner: Runner, full: bool) -> None:
    require("benchmarks", "cma")
    found = runner.run(_cases(full))
    rows = []
    figure, plots = panels(len(FUNCTIONS) * len(_DIMS), columns=len(_DIMS))
    for (name, dim), axes in zip([(n, d) for n in FUNCTIONS for d in _DIMS], plots, strict=True):
        for method in _METHODS:
            if (runs := found.get((method, _problem(name, dim)))) is None:
                continue
            evaluations = runs[0]["evaluations"]
            row = {"function": name, "d": dim, "method": method, "evaluations": evaluations}
            row |= summary("gap", runs.column("gap")) | {"s": runs[-1]["seconds"]}
            row[f"gap at {EXACT_GP_BUDGET}"] = runs.column("early gap").mean()
            rows.append(row | mark_stored_times(runs))
            plot_band(axes, shown_evaluations(evaluations), runs.column("curve"), method)
        axes.set(title=f"{name}, d = {dim}", xlabel="evaluations", ylabel="gap")
        axes.set(xscale="log", yscale="log")
    plots[0].legend()
    report.table("rivals", rows)
    report.figure("rivals", figure)
