"""What particular algorithms leave in a result's diagnostics."""

from typing import Any

import numpy as np

from jbo import _checks
from jbo.compiled.result import Result
from jbo.plot.common import BEST, EVALUATED, axes, require_one_run


def _diagnostic(result: Result, name: str, algorithm: str) -> np.ndarray:
    if name not in getattr(result, "diagnostics", ()):
        raise ValueError(f"This plot needs the result of a run of {algorithm}.")
    require_one_run(result)
    if isinstance(result.bounds, dict):
        raise ValueError("This plot needs a run within plain bounds, not a named space.")
    return np.asarray(result.diagnostics[name])


def beliefs(result: Result, *, coordinate: int = 0, bins: int = 40, ax: Any = None) -> Any:
    """Plot how the belief of `BOFiP` about one coordinate develops over the rounds.

    For each round, a column of shading shows the histogram of the best replies so far, and a dot
    shows the reply of that round.

    Args:
        result: the `Result` of one run of `BOFiP` over plain bounds.
        coordinate: the index of the coordinate to show.
        bins: the number of equal bins into which the coordinate's range is divided.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
    """
    replies = _diagnostic(result, "replies", "BOFiP")
    if _checks.count("coordinate", coordinate, minimum=0) >= replies.shape[1]:
        raise ValueError(f"coordinate must be below {replies.shape[1]}, not {coordinate}.")
    own = replies[np.isfinite(replies[:, coordinate]), coordinate]
    if not len(own):
        raise ValueError(f"Coordinate {coordinate} has no reply yet. Run with a larger budget.")
    bins, rounds = _checks.count("bins", bins), 1 + np.arange(len(own))
    counts = np.eye(bins)[np.minimum((own * bins).astype(int), bins - 1)].cumsum(axis=0)
    ax = axes(ax)
    low, high = np.asarray(result.bounds)[coordinate]
    edges = 0.5 + np.arange(len(own) + 1), np.linspace(low, high, bins + 1)
    mesh = ax.pcolormesh(*edges, counts.T / rounds, cmap="Blues", vmin=0, vmax=1)
    ax.figure.colorbar(mesh, ax=ax, label="share of replies")
    ax.plot(rounds, low + own * (high - low), ".", color="tab:orange", label="reply", clip_on=False)
    ax.set(xlabel="round", ylabel=f"x{coordinate}")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend()
    return ax


def partition(result: Result, *, ax: Any = None) -> Any:
    """Plot the regions into which `MABO` had divided a two-dimensional space when it ended.

    Each agent's region is coloured. The evaluated points and the best one are drawn on top.

    Args:
        result: the `Result` of one run of `MABO` over plain bounds in two dimensions.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
    """
    regions = _diagnostic(result, "regions", "MABO")
    if regions.shape[1] != 2:
        raise ValueError(f"This plot needs a problem of 2 dimensions, not {regions.shape[1]}.")
    ax, bounds = axes(ax), np.asarray(result.bounds)
    corners = bounds[:, :1] + regions * np.ptp(bounds, axis=1, keepdims=True)
    agents = np.asarray(result.diagnostics["agents"]).tolist()
    for row in dict.fromkeys([*agents, *np.flatnonzero(np.isfinite(regions[:, 0, 0]))]):
        (left, right), (bottom, top) = corners[row]
        style: dict[str, Any] = {"facecolor": "0.95"}
        if row in agents:
            number = agents.index(row)
            style = {"facecolor": (f"C{number}", 0.45), "label": f"agent {number}"}
        ax.fill([left, right, right, left], [bottom, bottom, top, top], ec="0.5", lw=0.6, **style)
    ax.plot(*np.transpose(result.xs), label="evaluated", **EVALUATED)
    ax.plot(*result.x, label="best", **BEST)
    ax.set(xlim=bounds[0], ylim=bounds[1], xlabel="x0", ylabel="x1")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax
