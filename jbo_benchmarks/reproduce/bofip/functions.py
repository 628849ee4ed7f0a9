"""Tables 1 to 3: both forms against the paper's best figures, in 1 % of the paper's time."""

import os
from functools import partial
from typing import Any

import numpy as np
from jax.tree_util import Partial

from jbo_benchmarks.isolation import peak_memory_mb
from jbo_benchmarks.problems.repeated import FUNCTIONS, distance, instance
from jbo_benchmarks.report import Report, panels, plot_band, summary
from jbo_benchmarks.reproduce.bofip.methods import run
from jbo_benchmarks.runner import Case, Results, Runner, mark_stored_times

EVALUATIONS_PER_DIM = 200
_DRAWN_DIM = 100
_SECONDS = {20: 18, 50: 36, 100: 90, 1000: 840}
_RUNS = {"BOFiP": dict.fromkeys((20, 50, 100), 20), "BOFiP, paper": {100: 5}}
_PAPERS_BEST = {
    "branin": (0.005, 0.51, 1.42, 4.78),  # the first is printed as 0.00
    "hartmann": (0.66, 0.95, 1.16, 1.50),
    "ackley": (15.04, 17.43, 18.46, 18.47),
}


def _shown_evaluations(dim: int) -> np.ndarray:
    return np.unique(np.geomspace(dim, EVALUATIONS_PER_DIM * dim, 100).astype(int))


def measure(method: str, name: str, dim: int, seed: int) -> dict[str, Any]:
    os.environ["JBO_CACHE"] = "off"  # so that compilation is always timed
    drawn = instance(name, dim, seed)
    found = run(method, Partial(FUNCTIONS[name], drawn), dim, EVALUATIONS_PER_DIM * dim, seed)
    assert found.x is not None
    return {
        "gap": found.curve[-1],
        "distance": distance(name, drawn, found.x),
        "curve": found.curve[_shown_evaluations(dim) - 1],
        "seconds": found.seconds,
        "peak_mb": peak_memory_mb(),
    }


def _row(method: str, name: str, dim: int, runs: Results) -> dict[str, Any]:
    """Each case has a new process, so its first run includes compilation."""
    row: dict[str, Any] = {"method": method, "function": name, "d": dim, "runs": len(runs)}
    row["evaluations"] = EVALUATIONS_PER_DIM * dim
    row |= summary("gap", runs.column("gap")) | summary("distance", runs.column("distance"))
    row["the paper's best"] = dict(zip(_SECONDS, _PAPERS_BEST[name], strict=True))[dim]
    seconds = runs.column("seconds")
    row |= {"first s": seconds[0], "later s": np.mean(seconds[1:]), "1 % s": _SECONDS[dim]}
    row["peak_mb"] = runs.column("peak_mb").max()
    return row | mark_stored_times(runs)


def main(report: Report, runner: Runner, full: bool) -> None:
    cases = {
        (method, name, dim): Case(
            method, f"{name}, d={dim}", partial(measure, method, name, dim), range(runs)
        )
        for method, plan in _RUNS.items()
        for name in FUNCTIONS
        for dim, runs in (dict.fromkeys(_SECONDS, 100) if full else plan).items()
    }
    found = runner.run(cases.values(), alone=True)
    rows = []
    figure, plots = panels(len(FUNCTIONS), columns=3)
    for (method, name, dim), results in zip(cases, found.values(), strict=True):
        rows.append(_row(method, name, dim, results))
        if dim == _DRAWN_DIM:
            axes = plots[list(FUNCTIONS).index(name)]
            plot_band(axes, _shown_evaluations(dim) / dim, results.column("curve"), method)
    for (name, best), axes in zip(_PAPERS_BEST.items(), plots, strict=True):
        axes.axhline(best[list(_SECONDS).index(_DRAWN_DIM)], color="0.4", ls=":", label="published")
        axes.set(title=f"{name}, d = {_DRAWN_DIM}", xlabel="evaluations / d", ylabel="mean gap")
        axes.set(xscale="log", yscale="log")
    plots[0].legend()
    report.table("functions", rows)
    report.figure("functions", figure)
