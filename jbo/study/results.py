"""What trials say: the best of them, their Pareto set, and a `Result`."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np

from jbo._compat import enable_x64
from jbo.algorithms.parts.protocol import best_point
from jbo.compiled import programs
from jbo.compiled.result import Result
from jbo.compiled.shapes import capacity_for
from jbo.models.data import Dataset
from jbo.numerics.pareto import non_dominated
from jbo.study.planner import Planner
from jbo.study.trial import Trial


def _padded(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """So that a new trial does not mean a new compilation."""
    size = capacity_for(len(rows))
    return np.resize(rows, (size, *rows.shape[1:])), np.arange(size) < len(rows)


def lowest_mean(planner: Planner, trials: Sequence[Trial]) -> Trial | None:
    """The first trial at the feasible point whose mean is the best."""
    groups, objective = collections.defaultdict(list), planner.algorithm.objective
    for trial in trials:
        if trial.status == "complete":
            groups[trial._point].append(trial)
    if not groups:
        return None
    firsts = [group[0] for group in groups.values()]
    means = [
        group[0].value if len(group) == 1 else np.mean([t.value for t in group], axis=0)
        for group in groups.values()
    ]
    losses = np.reshape(means, (len(firsts), -1)) * planner.signs
    if objective._is_plain:
        is_feasible = np.all(losses[:, 1:] <= 0, axis=1)
        row = np.argmin(np.where(is_feasible, losses[:, 0], np.inf))
        return firsts[row] if is_feasible[row] else None
    y = _padded(losses[:, 0] if objective.size == 1 else losses)[0]
    places: Any = np.arange(len(y), dtype=float)[:, None]
    with enable_x64():
        data = Dataset(places, y, y, np.int32(len(firsts)))  # type: ignore[arg-type]
        (place,) = np.array(programs.call(best_point, data, objective))
    return None if np.isnan(place) else firsts[int(place)]


def pareto_set(planner: Planner, trials: Sequence[Trial]) -> list[Trial]:
    feasible, outputs = [t for t in trials if t.feasible], planner.algorithm.objective.outputs
    if not feasible:
        return []
    values = np.reshape([trial.value for trial in feasible], (len(feasible), -1))
    with enable_x64():
        losses = _padded((values * planner.signs)[:, :outputs])
        rows = np.flatnonzero(programs.call(non_dominated, *losses))
    return [feasible[row] for row in rows[np.argsort(values[rows, 0], kind="stable")]]


def history(planner: Planner, done: Sequence[Trial]) -> tuple[Any, np.ndarray]:
    space, xs = planner.space, [trial.params for trial in done]
    ys = np.reshape([trial.value for trial in done], (len(done), len(planner.signs)))
    ys = ys[:, 0] if len(planner.signs) == 1 else ys
    return xs if space.is_named else np.reshape(xs, (len(done), len(space.axes))), ys


def as_returned(result: Result, signs: np.ndarray, xs: Any, ys: np.ndarray) -> Result:
    """From a padded result in terms of losses."""
    directions = signs[: len(result.directions)].astype(int)
    if result.pareto is not None:
        result = result.replace(pareto=result.pareto[: len(ys)])
    else:
        result = result.replace(best_so_far=directions[0] * result.best_so_far[: len(ys)])
    return result.replace(y=signs.squeeze() * result.y, xs=xs, ys=ys, directions=directions)


def result_of(planner: Planner, concluded: Result, done: Sequence[Trial]) -> Result:
    """From `Planner.conclude`'s to one in the user's terms."""
    space, best = planner.space, next((t for t in done if t.number == concluded.x[0]), None)
    result = as_returned(concluded, planner.signs, *history(planner, done))
    if space.is_named:
        return result.replace(x=best and best.params, bounds=space.given)
    x = np.full(len(space.axes), np.nan) if best is None else best.params
    return result.replace(x=x, bounds=np.array(space.given))
