"""Progress and outcomes, of one run or over replications."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jbo.compiled.result import Result
from jbo.plot.common import as_result, axes, label, require_one_run
from jbo.stats.curves import at_budget, by_name, direction, interval, rankable, warn_of_missing
from jbo.study.study import Study

_MOST_STEPS = 2000  # drawn of one curve


def _measured(values: np.ndarray, result: Result, optimum: float | None) -> np.ndarray:
    return values if optimum is None else direction(result) * (values - optimum)


def _finish(ax: Any, is_regret: bool, results: Any) -> None:
    """Regret is logarithmic, and cut off where only a band, or a regret of 0, goes lower."""
    names = {name for result in results.values() for name in result.objectives or ["value"]}
    name = label(*names) if len(names) == 1 else "value"
    ax.set(xlabel="evaluations", ylabel="regret" if is_regret else f"best {name}")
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
    ax: Any = None,
) -> Any:
    """The best value so far or, given the `optimum`, the regret, with its confidence band.

    `results` is a `Result`, a dict of them by method, or a `Study`.
    """
    named = by_name(as_result(results))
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
    ax: Any = None,
) -> Any:
    """The spread of the best value, or the regret, after each of `budgets`; by default the last."""
    named = by_name(results)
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


def pareto(source: Result | Study, *, outputs: tuple[Any, Any] = (0, 1), ax: Any = None) -> Any:
    """Two outputs of every evaluation of a run or a study, and the Pareto front among them.

    Outputs go by their place, or by the names of the objectives.
    """
    result = as_result(source)
    require_one_run(result)
    result._require_front()
    count, ys, on_front = len(result.directions), np.asarray(result.ys), np.asarray(result.pareto)
    names = result.objectives or [f"output {place}" for place in range(count)]
    places = [names.index(output) if output in names else output for output in outputs]
    if len(places) != 2 or not all(place in range(count) for place in places):
        known = f", or of {list(names)}" * bool(result.objectives)
        raise ValueError(f"outputs must be two of 0 to {count - 1}{known}, not {outputs!r}.")
    ax, points = axes(ax), ys[:, places]
    is_infeasible = np.any(ys[:, count:] > 0, axis=1)
    if result.trials is not None:
        is_infeasible = np.array([t.status == "complete" and not t.feasible for t in result.trials])
    ax.plot(*points[~on_front & ~is_infeasible].T, ".", color="0.6", label="dominated")
    if is_infeasible.any():
        ax.plot(*points[is_infeasible].T, "x", color="tab:red", markersize=4, label="infeasible")
    front = points[on_front][np.argsort(result.directions[places[0]] * points[on_front, 0])]
    ax.step(*front.T, "o-" if count == 2 else "o", where="post", markersize=5, label="front")
    ax.set(xlabel=label(names[places[0]]), ylabel=label(names[places[1]]))
    ax.legend()
    return ax
