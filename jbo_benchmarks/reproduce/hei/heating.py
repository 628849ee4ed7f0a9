"""Heating a wafer evenly to 600 °F, on a stand-in for the paper's simulator."""

import jax
import numpy as np

from jbo_benchmarks.isolation import on_every_core
from jbo_benchmarks.precision import float64
from jbo_benchmarks.problems import wafer
from jbo_benchmarks.report import Report, panels, plot_band, summary
from jbo_benchmarks.reproduce.hei.methods import BUDGET, replicate

_METHODS = ("UCB-OK", "SEI", "ε-EI-UK", "HEI-MMAP", "HEI-DSD")
_SETTINGS = ("µm", "rpm", "period s", "radius mm", "W")


def main(report: Report, full: bool) -> None:
    jobs = {method: (method, wafer.deviation, wafer.BOUNDS, 20) for method in _METHODS}
    rows, start, seconds = [], 10 * len(wafer.BOUNDS), np.arange(1, wafer.SECONDS + 1)
    figure, (progress, *plots) = panels(1 + len(_METHODS), columns=3)
    for (method, result), axes in zip(on_every_core(replicate, jobs).items(), plots, strict=True):
        best = np.minimum.accumulate(result.ys, axis=1)
        plot_band(progress, np.arange(start, BUDGET + 1), best[:, start - 1 :], method)
        typical = result.x[np.argsort(result.y)[len(result.y) // 2]]
        rows.append(
            {"method": method, "runs": len(result.y)}
            | summary("deviation °F·s", result.y)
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
