"""Heating a wafer evenly to 600 °F, on a stand-in for the paper's simulator."""

from functools import partial

import jax
import numpy as np

from jbo_benchmarks.precision import float64
from jbo_benchmarks.problems import wafer
from jbo_benchmarks.report import Report, panels, plot_band, summary
from jbo_benchmarks.reproduce.hei.methods import BUDGET, history
from jbo_benchmarks.runner import Case, Runner

_METHODS = ("UCB-OK", "SEI", "ε-EI-UK", "HEI-MMAP", "HEI-DSD")
_SETTINGS = ("µm", "rpm", "period s", "radius mm", "W")


def main(report: Report, runner: Runner, full: bool) -> None:
    found = runner.run(
        Case(method, "wafer", partial(history, method, wafer.deviation, wafer.BOUNDS), range(20))
        for method in _METHODS
    )
    rows, start, seconds = [], 10 * len(wafer.BOUNDS), np.arange(1, wafer.SECONDS + 1)
    figure, (progress, *plots) = panels(1 + len(_METHODS), columns=3)
    for ((method, _), runs), axes in zip(found.items(), plots, strict=True):
        best = np.minimum.accumulate(runs.column("ys"), axis=1)
        plot_band(progress, np.arange(start, BUDGET + 1), best[:, start - 1 :], method)
        deviations = runs.column("y")
        typical = runs[np.argsort(deviations)[len(runs) // 2]]["x"]
        rows.append(
            {"method": method, "runs": len(runs)}
            | summary("deviation °F·s", deviations)
            | dict(zip(_SETTINGS, typical, strict=True))
        )
        with float64():
            heating = jax.device_get(jax.jit(wafer.simulate)(typical))
        for name in ("highest", "mean", "lowest"):
            axes.plot(seconds, wafer.fahrenheit(getattr(heating, name)), label=name)
        axes.axhline(wafer.TARGET_FAHRENHEIT, color="grey", linestyle=":")
        axes.set(title=f"{method}, median run", xlabel="s", ylabel="°F")
    progress.set(xlabel="evaluations", ylabel="lowest deviation, °F·s")
    progress.legend()
    plots[0].legend()
    report.table("wafer", rows)
    report.figure("wafer", figure)
