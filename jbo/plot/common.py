"""What the plots share."""

from typing import Any

import numpy as np

from jbo._optional import pyplot
from jbo.compiled.result import Result
from jbo.study.results import for_plots
from jbo.study.study import Study

BEST = {"marker": "*", "ls": "", "color": "gold", "markeredgecolor": "black", "markersize": 13}
BEST["zorder"] = 3
EVALUATED = {"marker": "o", "ls": "", "color": "0.15", "mec": "white", "mew": 0.5, "ms": 4.5}


def as_result(source: Any) -> Any:
    return for_plots(source._tracker) if isinstance(source, Study) else source


def axes(ax: Any) -> Any:
    return pyplot().subplots(layout="constrained")[1] if ax is None else ax


def label(text: Any) -> str:
    """Matplotlib reads $ as mathematics, and hides a legend's entry that starts with _."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def require_one_run(result: Result) -> None:
    if not isinstance(result, Result):
        raise TypeError(f"This plot takes a Study or one Result, not a {type(result).__name__}.")
    if np.ndim(result.success):
        raise ValueError("This plot shows one run. Take one: result.replication(0).")
