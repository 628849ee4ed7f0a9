"""Progress and outcomes, of one run or over replications."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jbo.compiled.result import Result
from jbo.plot.common import as_result, axes, label
from jbo.stats.curves import (
    at_budget,
    by_name,
    direction,
    interval,
    rankable,
    warn_of_missing,
    with_curves,
)

_MOST_STEPS = 2000  # drawn of one curve


def _measured(values: np.ndarray, result: Result, optimum: float | None) -> np.ndarray:
    return values if optimum is None else direction(result) * (values - optimum)


def _finish(ax: Any, is_regret: bool, results: Any) -> None:
    """Regret is logarithmic, and cut off where only a band, or a regret of 0, goes lower."""
    names = {name for result in results.values() for name in result.objectives or ["value"]}
    name = label(*names) if len(names) == 1 else "value"
    is_volume = any(result.pareto is not None for result in results.values())
    measure = "hypervolume" if is_volume else f"best {name}"
    ax.set(xlabel="evaluations", ylabel="regret" if is_regret else measure)
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    if is_regret and len(positive := values[values > 0]):
        ax.set_yscale("log")
        ax.autoscale(axis="y")
        ax.set_ylim(bottom=positive.min() / 3)
    if ax.get_legend_handles_labels()[0]:
        ax.legend()


def convergence(
    results: Any,
    *,
    optimum: float | None = None,
    statistic: str = "median",
    level: float = 0.95,
    reference: Any = None,
    ax: Any = None,
) -> Any:
    """The best value so far or, given the `optimum`, the regret, with its confidence band.

    `results` is a `Result`, a dict of them by method, or a `Study`. With several objectives it
    shows the hypervolume from `reference`, by default the objective's or else the worst values.

    Args:
        results: what to draw.
        statistic, level: of the band, as in `jbo.stats.interval`.
        optimum: the best possible value, to show the regret.
        reference: of the hypervolume.
        ax: Matplotlib axes to draw on; by default new ones.
    """
    named = with_curves(by_name(as_result(results)), reference)
    ax = axes(ax)
    for name, result in named.items():
        curves = rankable(result)
        if statistic == "mean":  # a median can rank such runs last
            warn_of_missing(name, curves[:, -1])
            curves[~np.isfinite(curves[:, -1])] = np.nan
        shown = np.unique(np.linspace(0, curves.shape[1] - 1, _MOST_STEPS).round().astype(int))
        curves = _measured(curves[:, shown], result, optimum)
        ends = np.array(interval(curves, statistic=statistic, level=level)[:3])
        centre, low, high = np.where(np.isfinite(ends), ends, np.nan)
        (line,) = ax.step(shown + 1, centre, where="post", label=label(name))
        ax.fill_between(shown + 1, low, high, step="post", color=line.get_color(), alpha=0.2, lw=0)
    _finish(ax, optimum is not None, named)
    return ax


def boxes(
    results: Any,
    *,
    budgets: Sequence[int] | None = None,
    optimum: float | None = None,
    reference: Any = None,
    ax: Any = None,
) -> Any:
    """The spread of the best value, or the regret, after each of `budgets`; by default the last.

    With several objectives it shows the hypervolume, as `convergence` does.

    Args:
        results: a dict of results by method.
        budgets: numbers of evaluations.
        optimum: the best possible value, to show the regret.
        reference: of the hypervolume.
        ax: Matplotlib axes to draw on; by default new ones.
    """
    named = with_curves(by_name(results), reference)
    shortest = min(np.shape(result.ys)[np.ndim(result.success)] for result in named.values())
    budgets = [shortest] if budgets is None else np.atleast_1d(budgets).tolist()
    ax, width = axes(ax), 0.8 / len(named)
    for index, (name, result) in enumerate(named.items()):
        samples = [_measured(at_budget(result, budget), result, optimum) for budget in budgets]
        warn_of_missing(name, samples[np.argmin(budgets)])
        parts = ax.boxplot(
            [values[np.isfinite(values)] for values in samples],
            positions=np.arange(len(budgets)) - 0.4 + width * (index + 0.5),
            widths=0.85 * width,
            patch_artist=True,
            manage_ticks=False,
            boxprops={"facecolor": f"C{index}", "alpha": 0.6},
            medianprops={"color": "black"},
            flierprops={"markersize": 3},
        )
        parts["boxes"][0].set_label(label(name))
    ax.set_xticks(range(len(budgets)), list(map(str, budgets)))
    ax.set_xlim(-0.6, len(budgets) - 0.4)
    _finish(ax, optimum is not None, named)
    return ax
