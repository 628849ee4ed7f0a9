"""What particular algorithms leave in a result's diagnostics."""

from typing import Any

import numpy as np

from jbo import _checks
from jbo.compiled.result import Result


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need Matplotlib: pip install matplotlib") from error
    return pyplot.subplots(layout="constrained")[1]


def _diagnostic(result: Result, name: str, algorithm: str) -> np.ndarray:
    if name not in getattr(result, "diagnostics", ()):
        raise ValueError(f"This plot needs the result of a run of {algorithm}.")
    if np.ndim(result.success):
        raise ValueError("This plot shows one run. Take one: jax.tree.map(lambda a: a[0], result).")
    return np.asarray(result.diagnostics[name])


def beliefs(result: Result, *, coordinate: int = 0, bins: int = 40, ax: Any = None) -> Any:
    """After each round of `BOFiP`, how its replies so far are spread along one coordinate."""
    replies = _diagnostic(result, "replies", "BOFiP")
    if _checks.count("coordinate", coordinate, minimum=0) >= replies.shape[1]:
        raise ValueError(f"coordinate must be below {replies.shape[1]}, not {coordinate}.")
    own = replies[np.isfinite(replies[:, coordinate]), coordinate]
    if not len(own):
        raise ValueError(f"Coordinate {coordinate} has no reply yet. Run with a larger budget.")
    bins, rounds = _checks.count("bins", bins), 1 + np.arange(len(own))
    counts = np.eye(bins)[np.minimum((own * bins).astype(int), bins - 1)].cumsum(axis=0)
    ax = _axes(ax)
    edges = 0.5 + np.arange(len(own) + 1), np.linspace(0, 1, bins + 1)
    mesh = ax.pcolormesh(*edges, counts.T / rounds, cmap="Blues", vmin=0, vmax=1)
    ax.figure.colorbar(mesh, ax=ax, label="share of replies")
    ax.plot(rounds, own, ".", color="tab:orange", label="reply", clip_on=False)
    ax.set(xlabel="round", ylabel=f"x[{coordinate}], from its lower to its upper bound")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend()
    return ax
