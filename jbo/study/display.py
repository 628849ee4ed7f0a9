"""How a study shows itself, at a prompt and in a notebook."""

import collections
import pathlib
from collections.abc import Sequence

from jbo import _html
from jbo.study import results
from jbo.study.settings import Settings
from jbo.study.trial import Trial, stale

_ROWS_SHOWN = 10


def summary(trials: Sequence[Trial], path: pathlib.Path | None) -> str:
    counts = collections.Counter(trial.status for trial in trials)
    text = ", ".join(f"{counts[name]} {name}" for name in ("complete", "failed", "pending"))
    if overdue := len(stale(trials)):
        text += f" ({overdue} stale)"
    text += "".join(f", {counts[name]} {name}" for name in ("pruned", "abandoned") if counts[name])
    return f"Study{'' if path is None else f' at {path}'}: {text}"


def html(trials: Sequence[Trial], settings: Settings, path: pathlib.Path | None) -> str:
    """The best trial by its values alone, which compiles nothing, and the latest."""
    best = results.lowest_mean(trials, settings) if settings.algorithm.objective._is_plain else None
    shown = [*filter(None, [best]), *(t for t in trials[-_ROWS_SHOWN:] if t is not best)]
    overdue, goals = set(stale(trials)), settings.description.goals
    rows = [
        [
            f"{trial.number}{' (best value)' * (trial is best)}",
            trial.status + " (stale)" * (trial in overdue),
            *(trial._params.get(name, "") for name in settings.space.axes),
            *(map(trial.metrics.get, goals.names) if goals else [trial.value]),
        ]
        for trial in shown
    ]
    header = "number", "status", *settings.space.axes, *(goals.names if goals else ["value"])
    return _html.table(summary(trials, path), header, rows)
