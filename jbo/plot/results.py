"""Progress and outcomes, of one run or over replications."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jbo.compiled.luck import warn_of_luck
from jbo.compiled.result import Result
from jbo.plot.common import as_result, axes, draw_steps, label, mark_end, percent
from jbo.stats.curves import interval, warn_of_missing
from jbo.stats.progress import Progress, by_name, lucky_names, measure, progress_by_name

_MOST_STEPS = 2000  # drawn of one curve
_MOST_DOTS = 30  # checkpoints of one curve that are each marked


def _measured(values: np.ndarray, progress: Progress, optimum: float | None) -> np.ndarray:
    return values if optimum is None else progress.sign * (values - progress.comparable(optimum))


def _has_replications(named: Mapping[Any, Result]) -> bool:
    return any(np.ndim(result.success) for result in named.values())


def _misleading(
    named: Mapping[Any, Result], progress: Mapping[Any, Progress], optimum: float | None
) -> list[Any]:
    """The names to warn of. A single run's own record is fair, as a laboratory cannot rescore."""
    return lucky_names(progress) if _has_replications(named) or optimum is not None else []


def _as_measured(
    named: Mapping[Any, Result], progress: dict[Any, Progress], ax: Any
) -> dict[Any, Progress]:
    """Single runs show their nearest value and their target. A median of those would mislead."""
    shown = dict(progress)
    for name, own in progress.items():
        if own.target is not None:
            values = named[name].true_values if own.source == "true" else named[name].best_so_far
            values = np.where(np.isnan(own.values), np.nan, values)
            shown[name] = own._replace(values=values, target=None)
            ax.hlines(own.target, 1, own.budget, colors="0.4", linestyles="--", linewidths=1)
    return shown


def _quantity(
    named: Mapping[Any, Result], progress: Mapping[Any, Progress], optimum: float | None
) -> str:
    names = {name for result in named.values() for name in result.objectives or ["value"]}
    objective = label(*names) if len(names) == 1 else "value"
    return measure(progress, objective, is_regret=optimum is not None)


def _finish(ax: Any, ylabel: str, progress: Mapping[Any, Progress], optimum: float | None) -> None:
    ax.set(xlabel="evaluations", ylabel=ylabel)
    if optimum is not None:
        _scale_regret(ax, is_exact=all(own.source == "exact" for own in progress.values()))
    if ax.get_legend_handles_labels()[0]:
        ax.legend()


def _scale_regret(ax: Any, is_exact: bool) -> None:
    """Regret is logarithmic, and cut off where only a band, or an exact regret of 0, goes lower.

    An estimated regret can be 0 or less by its error. The axis is then linear around 0.
    """
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    values = values[np.isfinite(values)]
    positive = values[values > 0]
    if not len(positive):
        return
    if is_exact or values.min() > 0:
        ax.set_yscale("log")
        bottom = positive.min() / 3
    else:
        # Regrets that are nearer to 0 than the most negative one are within the error too.
        error = max(-values.min(), positive.min())
        linear_range = 10 ** np.floor(np.log10(error))  # a power of ten, as the ticks are
        ax.set_yscale("symlog", linthresh=linear_range)
        bottom = 1.5 * values.min() - linear_range / 3
    ax.autoscale(axis="y")
    ax.set_ylim(bottom=bottom)


def _least_complete(samples: Sequence[np.ndarray]) -> np.ndarray:
    return min(samples, key=lambda values: np.isfinite(values).sum())


def convergence(
    results: Any,
    *,
    optimum: float | None = None,
    statistic: str = "median",
    level: float = 0.95,
    reference: Any = None,
    ax: Any = None,
) -> Any:
    """Plot the best value so far, or the regret, against the number of evaluations.

    Each method gets one curve, with a confidence band if it has enough replications. With several
    objectives, the curve shows the hypervolume.

    Rescored results show the true values of their recommendations at their checkpoints. Noisy
    results that were not rescored show their best observed values, which are optimistic. A warning
    says so, unless you plot single runs without an `optimum`.

    Args:
        results: a `Result`, a dict of results by method, or a `Study`.
        statistic: how to summarise the replications, "median" or "mean". The band is its confidence
            interval, as in `jbo.stats.interval`.
        level: the confidence level of the band.
        optimum: the best possible value. If you give it, the plot shows the regret.
        reference: the reference point of the hypervolume. The default is that of the algorithm's
            objective, or else the worst observed values. All methods share one reference point.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
    """
    named = by_name(as_result(results))
    progress = progress_by_name(named, reference)
    warn_of_luck(_misleading(named, progress, optimum))
    ax = axes(ax)
    if optimum is None and not _has_replications(named):
        progress = _as_measured(named, progress, ax)
    has_band = False
    for name, own in progress.items():
        curves = own.rankable()
        if statistic == "mean":  # a median can rank runs without a feasible value last
            is_missing = ~np.isfinite(curves)
            if own.source != "true":  # only a recommendation can be feasible and then cease to be
                is_missing[:] = is_missing[:, -1:]
            curves[is_missing] = np.nan
            warn_of_missing(name, curves[:, is_missing.sum(axis=0).argmax()])
        shown = np.unique(np.linspace(0, curves.shape[1] - 1, _MOST_STEPS).round().astype(int))
        curves = _measured(curves[:, shown], own, optimum)
        ends = np.array(interval(curves, statistic=statistic, level=level)[:3])
        centre, low, high = np.where(np.isfinite(ends), ends, np.nan)
        line = draw_steps(ax, own.budgets[shown], centre, low, high, label(name))
        has_band |= np.isfinite(high - low).any()
        if own.source == "true":
            mark_end(ax, line, low[-1], high[-1])
            if len(shown) <= _MOST_DOTS:
                line.set_markevery(None)
    ylabel = _quantity(named, progress, optimum)
    if _has_replications(named):
        ylabel = f"{statistic} {ylabel}"
    if has_band:
        ylabel += f"\n({percent(level)} confidence band)"
    _finish(ax, ylabel, progress, optimum)
    return ax


def boxes(
    results: Any,
    *,
    budgets: Sequence[int] | None = None,
    optimum: float | None = None,
    reference: Any = None,
    ax: Any = None,
) -> Any:
    """Draw box plots of each method's best value, or its regret, over the replications.

    A box shows the median and the quartiles. As in `convergence`, results with several objectives
    show their hypervolume. Rescored results show their true values at the last checkpoint within
    each budget. Runs without a feasible value are left out, with a warning.

    Args:
        results: a dict of results by method.
        budgets: the numbers of evaluations at which to compare the methods. Each gets one group of
            boxes. The default is the end of the runs, or of the shortest if the methods' budgets
            differ.
        optimum: the best possible value. If you give it, the plot shows the regret.
        reference: the reference point of the hypervolume, as in `convergence`.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
    """
    named = by_name(results)
    progress = progress_by_name(named, reference)
    warn_of_luck(_misleading(named, progress, optimum))
    shortest = min(own.budget for own in progress.values())
    budgets = [shortest] if budgets is None else np.atleast_1d(budgets).tolist()
    ax = axes(ax)
    width = 0.8 / len(named)
    for index, (name, own) in enumerate(progress.items()):
        samples = [_measured(own.at(budget, name), own, optimum) for budget in budgets]
        warn_of_missing(name, _least_complete(samples))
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
    _finish(ax, f"{_quantity(named, progress, optimum)}\n(median and quartiles)", progress, optimum)
    return ax
