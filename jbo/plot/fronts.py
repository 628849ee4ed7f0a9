"""Pareto fronts."""

from typing import Any

import numpy as np

from jbo.compiled.result import Result
from jbo.plot.common import as_result, axes, label, require_one_run
from jbo.study.study import Study


def pareto(source: Result | Study, *, outputs: Any = (0, 1), ax: Any = None) -> Any:
    """Plot the objective values of every evaluation, and highlight the Pareto front.

    Two objectives give a scatter plot. A third is shown as the colour of the points on the front.
    Four or more give a parallel coordinates plot, with a line for each feasible evaluation.

    Args:
        source: a `Study`, or the `Result` of one run.
        outputs: the names or indices of two or more objectives to show, or `None` for all. The
            default is the first two.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
    """
    result = as_result(source)
    require_one_run(result)
    is_feasible = result._volumes().is_feasible
    count, on_front = len(result.directions), np.asarray(result.pareto)
    names = result.objectives or [f"output {place}" for place in range(count)]
    wanted = range(count) if outputs is None else outputs
    places = [names.index(output) if output in names else output for output in wanted]
    if len(places) < 2 or not all(place in range(count) for place in places):
        known = f", or of {list(names)}" * bool(result.objectives)
        raise ValueError(
            f"outputs must be two of 0 to {count - 1}{known} or more, not {outputs!r}."
        )
    ax, points = axes(ax), np.asarray(result.ys)[:, places]
    labels = [label(names[place]) for place in places]
    if len(places) > 3:
        _draw_lines(ax, points[is_feasible], on_front[is_feasible], labels)
        return ax
    ax.plot(*points[~on_front & is_feasible, :2].T, ".", color="0.6", label="dominated")
    if (is_out := ~is_feasible & np.isfinite(points).all(axis=1)).any():
        ax.plot(*points[is_out, :2].T, "x", color="tab:red", markersize=4, label="infeasible")
    front = points[on_front][np.argsort(result.directions[places[0]] * points[on_front, 0])]
    for draw, place in zip((ax.axvline, ax.axhline), places, strict=False):
        if names[place] in (result.targets or ()):
            draw(result.targets[names[place]], color="0.4", ls="--", lw=1)
    if len(places) == 2:
        is_staircase = count == 2 and not result.targets  # a front lies on both sides of a target
        ax.step(*front.T, "o-" if is_staircase else "o", where="post", markersize=5, label="front")
    else:
        dots = ax.scatter(*front.T[:2], c=front[:, 2], zorder=3, label="front")
        ax.figure.colorbar(dots, ax=ax, label=labels[2])
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.legend()
    return ax


def _draw_lines(ax: Any, points: np.ndarray, on_front: np.ndarray, labels: list[str]) -> None:
    """Each axis spans the front's values, as a few bad ones would flatten it."""
    front = points[on_front] if on_front.any() else np.zeros((1, len(labels)))
    low, high = front.min(axis=0), front.max(axis=0)
    heights = 0.5 + (points - (low + high) / 2) / np.where(high > low, high - low, 1)
    for rows, name, colour in ((~on_front, "dominated", "0.85"), (on_front, "front", "C0")):
        for line in ax.plot(heights[rows].T, color=colour, lw=1, alpha=0.7)[:1]:
            line.set_label(name)
    for place, ends in enumerate(zip(low, high, strict=True)):
        ax.axvline(place, color="0.3", lw=0.8)
        for height, value in zip((-0.05, 1.05), ends, strict=True):
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            ax.text(place, height, f"{value:.3g}", ha="center", va="center", bbox=box)
    ax.set_xticks(range(len(labels)), labels)
    ax.set(yticks=[], xlim=(-0.3, len(labels) - 0.7), ylim=(-0.1, 1.25))
    if len(points):
        ax.legend(ncols=2, loc="upper center")
