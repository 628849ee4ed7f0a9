"""What the plots share."""

from typing import Any

import numpy as np

from jbo._optional import pyplot
from jbo.compiled.result import Result
from jbo.spaces.arrays import params_from
from jbo.spaces.space import Space
from jbo.study.results import for_plots
from jbo.study.study import Study

BEST = {"marker": "*", "ls": "", "color": "gold", "markeredgecolor": "black", "markersize": 13}
BEST["zorder"] = 3
EVALUATED = {"marker": "o", "ls": "", "color": "0.15", "mec": "white", "mew": 0.5, "ms": 4.5}


def as_result(source: Any) -> Any:
    return for_plots(source._tracker) if isinstance(source, Study) else source


def one_run(source: Any) -> Result:
    """The result of a study or of one run, with named points as dicts of the choices themselves."""
    require_one_run(result := as_result(source))
    if not isinstance(result.xs, dict):
        return result
    space = Space(result.bounds)
    (x,) = params_from(space, {name: np.ravel(value) for name, value in result.x.items()})
    xs = params_from(space, {name: np.asarray(column) for name, column in result.xs.items()})
    return result.replace(x=x, xs=xs)


def axes(ax: Any) -> Any:
    return pyplot().subplots(layout="constrained")[1] if ax is None else ax


def label(text: Any) -> str:
    """Matplotlib reads $ as mathematics, and hides a legend's entry that starts with _."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def percent(share: float) -> str:
    return f"{100 * share:g} %"


def draw_steps(ax: Any, x: Any, centre: Any, low: Any, high: Any, name: str) -> Any:
    """A step function and its band. Returns the line."""
    (line,) = ax.step(x, centre, where="post", label=name)
    ax.fill_between(x, low, high, step="post", color=line.get_color(), alpha=0.2, lw=0)
    return line


def mark_end(ax: Any, line: Any, low: float, high: float) -> None:
    """The last step has no width, so a dot and a bar show its value and its interval."""
    x = line.get_xdata()
    line.set(marker="o", markersize=4, markevery=[len(x) - 1])
    if np.isfinite([low, high]).all():
        ax.vlines(x[-1], low, high, color=line.get_color(), alpha=0.35, lw=4)


def require_one_run(result: Result) -> None:
    if not isinstance(result, Result):
        raise TypeError(f"This plot takes a Study or one Result, not a {type(result).__name__}.")
    if np.ndim(result.success):
        raise ValueError("This plot shows one run. Take one: result.replication(0).")
