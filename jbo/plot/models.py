"""What a model makes of a run or a study.

Each plot fits `model` to one `output`, a place or a metric's name: by default a study's own model,
or a `GP`. Parameters that are not shown are held at the best point, except that the other parts of
a mixture make room. What is infeasible stays blank. Of `Candidates`, each value shows the row that
has it and is otherwise most like the best one.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jbo import _checks
from jbo._optional import pyplot
from jbo._placement import on_cpu
from jbo.acquisition.analytic import EI
from jbo.compiled import compiler
from jbo.compiled.result import Result
from jbo.models.protocols import HasLeaveOneOut, provides
from jbo.plot.common import BEST, EVALUATED, axes, label
from jbo.plot.surface import Surface
from jbo.spaces.axes import Choice
from jbo.study.importance import importance as importance_of
from jbo.study.study import Study

_ALONG_A_LINE, _ALONG_A_PLANE = 256, 64
_Z = 1.96


def _line(surface: Surface, name: str, ax: Any) -> None:
    codes = surface.ticks(name, _ALONG_A_LINE)
    mean, std = surface.through_best(surface.predictor, [name], codes)
    if surface.target is not None:
        ax.axhline(surface.target, color="0.4", ls="--", lw=1, label="target")
    if np.isnan(mean).any():
        _shade(ax, np.isnan(mean), _edges(surface, name, codes))
    if isinstance(surface.space.axes[name], Choice) or surface.table is not None:
        ax.errorbar(codes, mean, _Z * std, fmt="s", capsize=4, label="mean, 95 %")
    else:
        ax.plot(codes, mean, label="mean")
        ax.fill_between(codes, mean - _Z * std, mean + _Z * std, alpha=0.2, lw=0, label="95 %")
    if len(surface.leaders) == 1:
        ax.plot(surface.codes(name, surface.points), surface.y, label="evaluated", **EVALUATED)
    best: Any = surface.best_with([name])
    at_best = surface.predictor(surface.space.encode(best)[None])[0]
    ax.plot(surface.codes(name, [best]), at_best, label="best", **BEST)
    surface.describe(ax, "x", name)


def _shade(ax: Any, is_infeasible: np.ndarray, edges: np.ndarray) -> None:
    style = {"color": "0.92", "lw": 0, "label": "infeasible", "transform": ax.get_xaxis_transform()}
    ax.fill_between(np.repeat(edges, 2)[1:-1], 0, 1, where=np.repeat(is_infeasible, 2), **style)


def _plane(
    surface: Surface, names: list[str], height: Callable[[Any], Any], title: str, ax: Any
) -> tuple[Any, ...]:
    for side, name in zip("xy", names, strict=True):
        surface.describe(ax, side, name)
    across, up = np.meshgrid(*(surface.ticks(name, _ALONG_A_PLANE) for name in names))
    heights = surface.through_best(height, names, across, up).reshape(across.shape)
    heights = np.ma.masked_invalid(heights)
    edges = (_edges(surface, name, surface.ticks(name, _ALONG_A_PLANE)) for name in names)
    ax.figure.colorbar(ax.pcolormesh(*edges, heights, rasterized=True), ax=ax, label=title)
    ax.plot(*(surface.codes(name, surface.points) for name in names), **EVALUATED)
    ax.plot(*(surface.codes(name, [surface.best_with(names)]) for name in names), **BEST)
    return across, up, heights


def _edges(surface: Surface, name: str, ticks: np.ndarray) -> np.ndarray:
    is_log = getattr(surface.space.parameters[name], "log", False)
    ticks = ticks.astype(float)
    ticks = np.pad(np.log(ticks) if is_log else ticks, 1, "reflect", reflect_type="odd")
    edges = (ticks[1:] + ticks[:-1]) / 2
    return np.exp(edges) if is_log else edges


def posterior(
    source: Result | Study,
    *,
    parameters: Any = None,
    statistic: str = "mean",
    output: int | str = 0,
    model: Any = None,
    ax: Any = None,
) -> Any:
    """Plot the model's posterior over one or two parameters.

    Over one parameter, the plot shows the posterior mean with a 95 % band. Over two, it shows a
    heat map of `statistic`. The other parameters are held at the best point, or as near to it as
    the constraints allow. No prediction is drawn where the parameters are infeasible.

    Args:
        source: a `Study`, or the `Result` of one run.
        parameters: the names of one or two parameters, or their indices for plain bounds. You may
            leave it out if no more than two can vary.
        statistic: what the heat map shows, "mean" or "std" for the standard deviation.
        output: the name of the metric to show, or its index if the results have no names. The
            default is the first objective.
        model: the surrogate model to fit to that output. The default is a study's own model, or
            else a `GP`.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
    """
    _checks.choice("statistic", statistic, ("mean", "std"))
    surface = Surface(source, output, model)
    names, ax = surface.names(parameters, 2), axes(ax)
    if len(names) == 1:
        _line(surface, names[0], ax)
        ax.set_ylabel(surface.name)
        ax.legend()
    else:
        title = f"posterior {statistic}" + f" of {surface.name}" * (surface.name != "value")
        _plane(surface, names, lambda x: surface.predictor(x)[statistic == "std"], title, ax)
    return ax


def acquisition(
    source: Result | Study,
    *,
    acquisition: Any = None,
    parameters: Any = None,
    output: int | str = 0,
    model: Any = None,
    ax: Any = None,
) -> Any:
    """Plot an acquisition function over one parameter as a curve, or over two as a heat map.

    The other parameters are held at the best point, as in `posterior`.

    Args:
        source: a `Study`, or the `Result` of one run.
        acquisition: the acquisition function to show. The default is `EI()`, whichever one the
            search used.
        parameters: the names of one or two parameters, or their indices for plain bounds. You may
            leave it out if no more than two can vary.
        output: the name of the metric to show, or its index if the results have no names. The
            default is the first objective.
        model: the surrogate model to fit to that output. The default is a study's own model, or
            else a `GP`.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
    """
    chosen = EI() if acquisition is None else acquisition
    title = getattr(chosen, "__name__", type(chosen).__name__)
    surface = Surface(source, output, model)
    names, ax = surface.names(parameters, 2), axes(ax)
    if len(names) == 2:
        _plane(surface, names, lambda x: surface.scores(chosen, x), title, ax)
        return ax
    codes, is_category = surface.ticks(names[0], _ALONG_A_LINE), surface.space.axes[names[0]]
    style = "s" if isinstance(is_category, Choice) else "-"
    scores = surface.through_best(lambda x: surface.scores(chosen, x), names, codes)
    ax.plot(codes, scores, style, color="C1")
    surface.describe(ax, "x", names[0])
    ax.set_ylabel(title)
    return ax


def slices(
    source: Result | Study,
    *,
    parameters: Any = None,
    output: int | str = 0,
    model: Any = None,
    ax: Any = None,
) -> Any:
    """Plot the posterior mean and its 95 % band along each parameter, in one panel for each.

    In each panel, the other parameters are held at the best point, as in `posterior`.

    Args:
        source: a `Study`, or the `Result` of one run.
        parameters: the names of the parameters to show, or their indices for plain bounds. The
            default is all that can vary.
        output: the name of the metric to show, or its index if the results have no names. The
            default is the first objective.
        model: the surrogate model to fit to that output. The default is a study's own model, or
            else a `GP`.
        ax: a list or array of Matplotlib axes, with one for each parameter. By default, a new
            figure is created.
    """
    surface = Surface(source, output, model)
    names = surface.names(parameters, None)
    if ax is None:
        columns = min(len(names), 3 if len(names) != 4 else 2)
        rows = math.ceil(len(names) / columns)
        options = {"sharey": True, "squeeze": False, "layout": "constrained"}
        ax = pyplot().subplots(rows, columns, figsize=(3.4 * columns, 2.7 * rows), **options)[1]
        for first in ax[:, 0]:
            first.set_ylabel(surface.name)
        for spare in ax.ravel()[len(names) :]:
            spare.remove()
        ax = ax.ravel()[: len(names)]
    if np.size(ax) < len(names):
        raise ValueError(f"ax needs {len(names)} axes, one for each parameter, not {np.size(ax)}.")
    for name, own in zip(names, np.ravel(ax), strict=False):
        _line(surface, name, own)
    return ax


def _shares(surface: Surface) -> dict[str, float]:
    """The most important parameter comes first."""
    shares = importance_of(surface.predictor, surface.feasible_space, 0)
    names = surface.table.groups if surface.table else surface.free
    return {name: shares[name] for name in sorted(names, key=lambda name: -shares[name])}


def importance(
    source: Result | Study, *, output: int | str = 0, model: Any = None, ax: Any = None
) -> Any:
    """Draw a bar chart of the parameters' importances, with the most important at the top.

    A parameter's importance is its share in the variation of the model's mean, as in
    `Study.importance`.

    Args:
        source: a `Study`, or the `Result` of one run.
        output: the name of the metric to show, or its index if the results have no names. The
            default is the first objective.
        model: the surrogate model to fit to that output. The default is a study's own model, or
            else a `GP`.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
    """
    surface, ax = Surface(source, output, model), axes(ax)
    shares = _shares(surface)
    bars = ax.barh(range(len(shares)), list(shares.values()), tick_label=list(map(label, shares)))
    ax.bar_label(bars, [f"{share:.0%}" for share in shares.values()], padding=3)
    ax.set(xlabel=f"importance for {surface.name}", ylim=(len(shares) - 0.5, -0.5))
    ax.margins(x=0.12)
    return ax


def contour(
    source: Result | Study,
    *,
    parameters: Any = None,
    output: int | str = 0,
    model: Any = None,
    ax: Any = None,
) -> Any:
    """Plot the posterior mean over two parameters, as a heat map with contour lines.

    The other parameters are held at the best point, as in `posterior`. There are no contour lines
    if either parameter is a `Categorical` or an `Ordinal`.

    Args:
        source: a `Study`, or the `Result` of one run.
        parameters: the names of two parameters, or their indices for plain bounds. The default is
            the two most important ones that have been active in the same trial.
        output: the name of the metric to show, or its index if the results have no names. The
            default is the first objective.
        model: the surrogate model to fit to that output. The default is a study's own model, or
            else a `GP`.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
    """
    surface = Surface(source, output, model)
    if parameters is None:
        ranked = surface.leaders
        if len(ranked) > 2:
            shares = _shares(surface)
            ranked = sorted(ranked, key=lambda name: -shares.get(name, 0))
        pairs = map(list, itertools.combinations(ranked, 2))
        parameters = next(filter(surface.best_with, pairs), surface.free[:1])
    if len(names := surface.names(parameters, 2)) < 2:
        raise ValueError("A contour needs two parameters. For one, plot the posterior.")
    grid = _plane(surface, names, lambda x: surface.predictor(x)[0], surface.name, ax := axes(ax))
    if (
        grid[2].count()
        and grid[2].max() > grid[2].min()
        and not any(isinstance(surface.space.axes[name], Choice) for name in names)
    ):
        ax.contour(*grid, levels=10, colors="white", linewidths=0.5, linestyles="solid")
    return ax


def _left_out(posterior: Any) -> Any:
    return posterior.leave_one_out()


def leave_one_out(
    source: Result | Study, *, output: int | str = 0, model: Any = None, ax: Any = None
) -> Any:
    """Check the model by plotting its leave-one-out predictions against the observed values.

    Each value is predicted from all the others, and drawn with its 95 % interval. With a good
    model, the points lie near the diagonal. The title says how many values lie within their
    intervals, as a percentage. The hyperparameters are fitted once, to all the data.

    Args:
        source: a `Study`, or the `Result` of one run.
        output: the name of the metric to show, or its index if the results have no names. The
            default is the first objective.
        model: the surrogate model to fit to that output. The default is a study's own model, or
            else a `GP`.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
    """
    surface = Surface(source, output, model)
    predictor = surface.predictor
    if not provides(predictor.posterior, HasLeaveOneOut):
        raise TypeError("This model has no leave_one_out. Pass model=jbo.models.GP().")
    left_out = compiler.jit(_left_out, predictor.posterior) if predictor.is_compiled else _left_out
    with on_cpu():
        mean, std = np.array(left_out(predictor.posterior))[:, : len(surface.y)]
    mean, std = predictor.scale.back(mean, std)
    is_shown, ax = np.isfinite(mean), axes(ax)
    y, mean, std = surface.y[is_shown], predictor.signs * mean[is_shown], std[is_shown]
    ax.errorbar(y, mean, _Z * std, fmt="o", markersize=3, elinewidth=0.8)
    ax.plot(*[[y.min(), y.max()]] * 2, color="0.5", lw=1, zorder=0)
    covered = f"{np.mean(np.abs(y - mean) <= _Z * std):.0%} within their 95 % intervals"
    ax.set(
        xlabel="observed", ylabel="predicted from the others", title=covered.replace("% w", " % w")
    )
    return ax
