"""Tables 1 to 3: both forms against the paper's best figures, in 1 % of the paper's time."""

from typing import Any

import numpy as np
from jax.tree_util import Partial

from jbo_benchmarks.isolation import isolated
from jbo_benchmarks.problems.repeated import FUNCTIONS, distance, instance
from jbo_benchmarks.report import Report, panels, plot_band, summary
from jbo_benchmarks.reproduce.bofip.methods import run

EVALUATIONS_PER_DIM = 200
_DRAWN_DIM = 100
_SECONDS = {20: 18, 50: 36, 100: 90, 1000: 840}
_RUNS = {"BOFiP": dict.fromkeys((20, 50, 100), 20), "BOFiP, paper": {100: 5}}
_PAPERS_BEST = {
    "branin": (0.005, 0.51, 1.42, 4.78),  # the first is printed as 0.00
    "hartmann": (0.66, 0.95, 1.16, 1.50),
    "ackley": (15.04, 17.43, 18.46, 18.47),
}


def measure(method: str, name: str, dim: int, runs: int) -> dict[str, Any]:
    """In a new process, so the first run includes compilation."""
    budget = EVALUATIONS_PER_DIM * dim
    instances = [instance(name, dim, seed) for seed in range(runs)]
    curves, seconds, points = zip(
        *(
            run(method, Partial(FUNCTIONS[name], one), dim, budget, i)
            for i, one in enumerate(instances)
        ),
        strict=True,
    )
    row = {"method": method, "function": name, "d": dim, "runs": runs, "evaluations": budget}
    row |= summary("gap", [curve[-1] for curve in curves])
    row |= summary(
        "distance", [distance(name, *pair) for pair in zip(instances, points, strict=True)]
    )
    row["the paper's best"] = dict(zip(_SECONDS, _PAPERS_BEST[name], strict=True))[dim]
    shown = np.unique(np.geomspace(dim, budget, 100).astype(int))
    row["curves"] = shown / dim, np.array(curves)[:, shown - 1]
    return row | {"first s": seconds[0], "later s": np.mean(seconds[1:]), "1 % s": _SECONDS[dim]}


def main(report: Report, full: bool) -> None:
    rows = [
        isolated(measure, method, name, dim, runs, cores=1)
        for method, plan in _RUNS.items()
        for name in FUNCTIONS
        for dim, runs in (dict.fromkeys(_SECONDS, 100) if full else plan).items()
    ]
    figure, plots = panels(len(FUNCTIONS), columns=3)
    for row in rows:
        curves, axes = row.pop("curves"), plots[list(FUNCTIONS).index(row["function"])]
        if row["d"] == _DRAWN_DIM:
            plot_band(axes, curves[0], curves[1], row["method"])
    for (name, best), axes in zip(_PAPERS_BEST.items(), plots, strict=True):
        axes.axhline(best[list(_SECONDS).index(_DRAWN_DIM)], color="0.4", ls=":", label="published")
        axes.set(title=f"{name}, d = {_DRAWN_DIM}", xlabel="evaluations / d", ylabel="mean gap")
        axes.set(xscale="log", yscale="log")
    plots[0].legend()
    report.table("functions", rows)
    report.figure("functions", figure)
