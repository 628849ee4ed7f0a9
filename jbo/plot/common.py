"""What the plots share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jbo._optional import pyplot
from jbo.compiled.result import Result

BEST = {"marker": "*", "ls": "", "color": "gold", "markeredgecolor": "black", "markersize": 13}
BEST["zorder"] = 3
EVALUATED = {"marker": "o", "ls": "", "color": "0.15", "mec": "white", "mew": 0.5, "ms": 4.5}


def axes(ax: Any) -> Any:
    return pyplot().subplots(layout="constrained")[1] if ax is None else ax


def label(text: Any) -> str:
    """Matplotlib reads $ as mathematics, and hides a legend's entry that starts with _."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def legend(ax: Any, handles: Sequence[Any], names: Sequence[Any]) -> None:
    if any(name != "" for name in names):
        ax.legend(handles, list(map(label, names)))


def require_one_run(result: Result) -> None:
    if np.ndim(result.success):
        raise ValueError("This plot shows one run. Take one: result.replication(0).")
