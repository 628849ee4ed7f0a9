"""The kinds of picture that the manual has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jbo_benchmarks.manual.exhibits.cells import Samples
from jbo_benchmarks.manual.rows import Rows
from jbo_benchmarks.report import panels


def median_curves(
    rows: Rows, methods: Mapping[str, str], problems: Mapping[str, str], least: float, **style: Any
) -> Any:
    """A panel for each problem, with the median of each method and the band of its middle half."""
    figure, plots = panels(len(problems), columns=3)
    figure.set_size_inches(10, 4)
    for (problem, title), axes in zip(problems.items(), plots, strict=True):
        for method, label in methods.items():
            curves = np.maximum(rows.values(method, problem, "curve"), least)
            draw_median(axes, rows.values(method, problem, "at")[0], curves, label)
        axes.set(title=title, xlabel="evaluations", yscale="log", **style)
    plots[0].set_ylabel("regret")
    add_legend(figure, plots[0], columns=5 if len(methods) > 8 else 4)
    return figure


def draw_median(axes: Any, x: np.ndarray, curves: np.ndarray, label: str) -> None:
    low, median, high = np.quantile(curves, [0.25, 0.5, 0.75], axis=0)
    (line,) = axes.plot(x, median, label=label.replace("`", ""))
    axes.fill_between(x, low, high, color=line.get_color(), alpha=0.12, lw=0)


def add_legend(figure: Any, axes: Any, columns: int) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def every_run(by_problem: Mapping[str, Samples], columns: int, scale: str) -> Any:
    """A panel for each problem, with a dot for each run and a bar at each method's median."""
    figure, plots = panels(len(by_problem), columns)
    methods = len(next(iter(by_problem.values())))
    figure.set_size_inches(10, -(-len(plots) // columns) * (0.9 + 0.3 * methods))
    for index, (title, samples) in enumerate(by_problem.items()):
        axes = plots[index]
        for place, values in enumerate(samples.values()):
            heights = place + np.linspace(-0.25, 0.25, len(values))
            axes.scatter(values, heights, s=9, alpha=0.6, lw=0)
            axes.vlines(np.median(values), place - 0.4, place + 0.4, color="black")
        labels = [label.replace("`", "") if index % columns == 0 else "" for label in samples]
        axes.set_yticks(range(methods), labels)
        axes.set(title=title, xscale=scale, ylim=(methods - 0.4, -0.6))
    figure.supxlabel("regret of each run, and the median", fontsize="medium")
    return figure
