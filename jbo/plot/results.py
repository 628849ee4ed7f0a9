"""Progress and outcomes, of one run or over replications."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jbo.compiled.result import Result
from jbo.plot.common import axes, legend, require_one_run
from jbo.stats.curves import at_budget, by_name, direction, interval, regret
from jbo.study.study import Study

_MOST_STEPS = 2000  # drawn of one curve


def _regret_axis(ax: Any, values: np.ndarray) -> None:
    """Logarithmic, and cut off where only a band, or a regret of 0, goes lower."""
    ax.set_ylabel("regret")
    if len(positive := values[values > 0]):
        ax.set_yscale("log")
        ax.set_ylim(bottom=positive.min() / 3)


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
    named = by_name(results._as_result() if isinstance(results, Study) else results)
    ax, lines, centres = axes(ax), [], []
    for result in named.values():
        direction(result)
        curves = np.atleast_2d(result.best_so_far if optimum is None else regret(result, optimum))
        shown = np.unique(np.linspace(0, curves.shape[1] - 1, _MOST_STEPS).round().astype(int))
        centre, low, high, _ = interval(curves[:, shown], statistic=statistic, level=level)
        (line,) = ax.step(shown + 1, centre, where="post")
        ax.fill_between(shown + 1, low, high, step="post", color=line.get_color(), alpha=0.2, lw=0)
        lines.append(line)
        centres.append(centre)
    ax.set(xlabel="evaluations", ylabel="best value")
    if optimum is not None:
        _regret_axis(ax, np.concatenate(centres))
    legend(ax, lines, list(named))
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
    ax, width, handles, drawn = axes(ax), 0.8 / len(named), [], []
    for index, result in enumerate(named.values()):
        samples = [at_budget(result, budget) for budget in budgets]
        if optimum is not None:
            samples = [direction(result) * (values - optimum) for values in samples]
        parts = ax.boxplot(
            [values[np.isfinite(values)] for values in samples],
            positions=np.arange(len(budgets)) - 0.4 + width * (index + 0.5),
            widths=0.85 * width,
            patch_artist=True,
            manage_ticks=False,
            boxprops={"facecolor": (f"C{index}", 0.6)},
            medianprops={"color": "black"},
            flierprops={"markersize": 3},
        )
        handles.append(parts["boxes"][0])
        drawn += samples
    ax.set_xticks(range(len(budgets)), list(map(str, budgets)))
    ax.set(xlabel="evaluations", ylabel="best value", xlim=(-0.6, len(budgets) - 0.4))
    if optimum is not None:
        _regret_axis(ax, np.concatenate(drawn))
    legend(ax, handles, list(named))
    return ax


def pareto(source: Result | Study, *, outputs: tuple[int, int] = (0, 1), ax: Any = None) -> Any:
    """Two outputs of every evaluation of a run or a study, and the Pareto front among them."""
    result = source._as_result() if isinstance(source, Study) else source
    result._require_front()
    require_one_run(result)
    count, ys, on_front = len(result.directions), np.asarray(result.ys), np.asarray(result.pareto)
    if len(outputs) != 2 or not all(output in range(count) for output in outputs):
        raise ValueError(f"outputs must be two of 0 to {count - 1}, not {outputs!r}.")
    ax, points = axes(ax), ys[:, list(outputs)]
    is_infeasible = np.any(ys[:, count:] > 0, axis=1)
    ax.plot(*points[~on_front & ~is_infeasible].T, ".", color="0.6", label="dominated")
    if is_infeasible.any():
        ax.plot(*points[is_infeasible].T, "x", color="tab:red", markersize=4, label="infeasible")
    front = points[on_front][np.argsort(result.directions[outputs[0]] * points[on_front, 0])]
    ax.step(*front.T, "o-" if count == 2 else "o", where="post", markersize=5, label="front")
    ax.set(xlabel=f"output {outputs[0]}", ylabel=f"output {outputs[1]}")
    ax.legend()
    return ax
