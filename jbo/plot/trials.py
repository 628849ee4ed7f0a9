"""The trials themselves: their parameters, their learning curves, and when they ran."""

import datetime
from typing import Any

import numpy as np

from jbo._optional import pyplot
from jbo.compiled.result import Result
from jbo.plot.common import axes, label, one_run, require_one_run
from jbo.plot.surface import checked_names, losses_of, output_of, placed_points
from jbo.spaces.axes import Choice
from jbo.spaces.space import Space
from jbo.storage.tables.categories import labels
from jbo.study.study import Study
from jbo.study.trial import Trial

_COLOURS = {"complete": "C0", "pruned": "C1", "failed": "C3", "pending": "C2", "abandoned": "0.6"}
_INFEASIBLE = {"color": "tab:red", "linestyle": "--", "label": "infeasible", "zorder": 1}
_INACTIVE, _MOST_TICKS = -0.12, 12
_UNITS = (("days", 86_400), ("hours", 3_600), ("minutes", 60), ("seconds", 1))


def _trials(source: Result | Study) -> list[Trial]:
    if not isinstance(source, Study):
        require_one_run(source)
    if source.trials is None:
        raise ValueError(
            "This result keeps no trials. Use a Study, or minimize with named parameters."
        )
    return source.trials


def _heights(axis: Any, codes: list[Any]) -> tuple[list[float], dict[float, str]]:
    """From 0 to 1 along a parameter's axis, and its ticks."""
    if isinstance(axis, Choice):
        texts = list(enumerate(labels(axis.parameter.choices, axis.parameter._keys)))
        ticks = texts[:: 1 + (axis.levels - 1) // _MOST_TICKS]
    else:
        ticks = [(code, f"{code:.4g}") for code in map(axis.decode, np.array([[0.0], [1.0]]))]

    def height(code: Any) -> float:
        if code is None:
            return _INACTIVE
        return code / (axis.levels - 1) if isinstance(axis, Choice) else axis.encode(code)[0]

    return list(map(height, codes)), {height(code): text for code, text in ticks}


def _feasible(result: Result) -> np.ndarray:
    """Which evaluations meet every constraint and limit."""
    if result.trials is not None:
        return np.array([trial.feasible for trial in result.trials])
    if result.feasible is not None:
        return np.asarray(result.feasible)
    ys = np.reshape(result.ys, (len(result.ys), -1))
    return np.all(ys[:, len(result.directions) :] <= 0, axis=1)


def parallel(
    source: Result | Study, *, parameters: Any = None, output: int | str = 0, ax: Any = None
) -> Any:
    """Draw a parallel coordinates plot of the complete trials.

    Each trial is a line through its parameter values and its result, and better trials are darker.
    An infeasible trial has a dashed red line. Where a conditional parameter is inactive, the line
    passes below that parameter's axis.

    Args:
        source: a `Study`, or the `Result` of one run.
        parameters: the names of the parameters to show, or their indices for plain bounds. The
            default is all that can vary.
        output: the name of the metric to show, or its index if the results have no names. The
            default is the first objective.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
    """
    result = one_run(source)
    space, (name, values, sign) = Space(result.bounds), output_of(result, output)
    rows, points = placed_points(space, result, values)
    free = [name for name, axis in space.axes.items() if axis.width]
    names = checked_names(free if parameters is None else parameters, free, None)
    codes = dict(zip(space.axes, map(list, zip(*points, strict=True)), strict=True))
    columns, values = [_heights(space.axes[one], codes[one]) for one in names], values[rows]
    ends = {0.0: f"{values.min():.4g}", 1.0: f"{values.max():.4g}"}
    columns.append((list((values - values.min()) / (np.ptp(values) or 1)), ends))
    ax, colours = axes(ax), pyplot().get_cmap("Blues")(np.linspace(0.25, 1, len(rows)))
    worst_first = np.argsort(-losses_of(result, name, values, sign))
    lines = np.array([heights for heights, _ in columns]).T[worst_first]
    is_feasible = _feasible(result)[rows][worst_first]
    for line, colour, own in zip(lines, colours, is_feasible, strict=True):
        ax.plot(line, lw=1, alpha=0.8, **({"color": colour} if own else _INFEASIBLE))
    if not is_feasible.all():
        _legend_once(ax, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.85}
    for place, (_, ticks) in enumerate(columns):
        ax.plot([place, place], [0, 1], color="0.2", lw=0.8)
        for height, text in ticks.items():
            ax.text(place, height, label(text), ha="center", va="center", size="small", bbox=box)
    ax.set_xticks(range(len(columns)), list(map(label, [*names, name])), rotation=20, ha="right")
    ax.set_yticks(*([[_INACTIVE], ["inactive"]] if space.conditions else [[]]))
    return ax


def _legend_once(ax: Any, **options: Any) -> None:
    handles, names = ax.get_legend_handles_labels()
    distinct = dict(zip(names, handles, strict=True))
    ax.legend(distinct.values(), distinct.keys(), **options)


def learning_curves(source: Result | Study, *, ax: Any = None) -> Any:
    """Plot each trial's learning curve: the reported values of the first objective, by step.

    The colour shows the trial's status. A dot marks the last step of a trial that is not complete,
    such as a pruned one. A complete trial that is infeasible has a dashed line.

    Args:
        source: a `Study`, or the `Result` of one run.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
    """
    if not (trials := [trial for trial in _trials(source) if trial.curve]):
        raise ValueError(
            "No trial has a curve of the first objective. Let the function yield it, or pass it to "
            "study.report."
        )
    ax = axes(ax)
    for trial in trials:
        style = {"marker": ".", "markevery": [-1]} if trial.status != "complete" else {}
        style |= {"color": _COLOURS[trial.status], "label": trial.status}
        if trial.status == "complete" and not trial.feasible:
            style |= {"linestyle": "--", "label": "infeasible"}
        ax.plot(list(trial.curve), list(trial.curve.values()), lw=1, alpha=0.7, **style)
    values = np.array([value for trial in trials for value in trial.curve.values()])
    if len(values := values[np.isfinite(values)]) and values.max() > 20 * values.min() > 0:
        ax.set_yscale("log")
    ax.set(xlabel="step", ylabel="reported value")
    _legend_once(ax)
    return ax


def timeline(source: Result | Study, *, ax: Any = None) -> Any:
    """Plot when each trial ran, as a bar from the time it was asked to the time it was told.

    The colour shows the trial's status. The bar of a pending trial extends to the present.

    Args:
        source: a `Study`, or the `Result` of one run that has `trials`.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
    """
    now, trials = datetime.datetime.now(datetime.UTC), _trials(source)
    spans = [(t, t.asked_at or t.told_at, t.told_at or now) for t in trials]
    if not (known := [(t, start.timestamp(), end.timestamp()) for t, start, end in spans if start]):
        raise ValueError("No trial has a time yet. Those of a file in format 1 have none.")
    first, last = min(start for _, start, _ in known), max(end for *_, end in known)
    unit, seconds = next((one for one in _UNITS if last - first >= 2 * one[1]), _UNITS[-1])
    ax = axes(ax)
    for status, colour in _COLOURS.items():
        if own := [(t.number, start, end) for t, start, end in known if t.status == status]:
            numbers, starts, ends = np.array(own).T
            widths, lefts = (ends - starts) / seconds, (starts - first) / seconds
            ax.barh(numbers, widths, left=lefts, color=colour, ec=colour, lw=0.5, label=status)
    ax.set(xlabel=f"{unit} since the first trial", ylabel="trial")
    ax.yaxis.get_major_locator().set_params(integer=True)
    ax.legend(loc="upper left")
    return ax
