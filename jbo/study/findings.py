"""What trials say: the best of them, their Pareto set, and predictions elsewhere."""

import collections
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo._compat import enable_x64
from jbo.acquisition.objectives import Objective
from jbo.algorithms.cleaning import cleaned
from jbo.algorithms.protocol import best_point
from jbo.compiled import compiler
from jbo.compiled.result import Result
from jbo.models.aggregated.model import AggregatedGP
from jbo.models.data import Dataset, only
from jbo.models.gp import GP
from jbo.numerics.pareto import non_dominated
from jbo.study.driver import as_returned
from jbo.study.planner import Planner, capacity_for
from jbo.study.trial import Trial

_PREDICTED_AT_ONCE = 128
_EXACT_UP_TO = 2048  # trials; a prediction fits from scratch
_YARDSTICK = 10  # trials that say what an ordinary value is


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
        (place,) = np.array(compiler.jit(best_point)(data, objective))
    return None if np.isnan(place) else firsts[int(place)]


def pareto_set(planner: Planner, trials: Sequence[Trial]) -> list[Trial]:
    feasible, outputs = [t for t in trials if t.feasible], planner.algorithm.objective.outputs
    if not feasible:
        return []
    values = np.reshape([trial.value for trial in feasible], (len(feasible), -1))
    with enable_x64():
        losses = _padded((values * planner.signs)[:, :outputs])
        rows = np.flatnonzero(compiler.jit(non_dominated)(*losses))
    return [feasible[row] for row in rows[np.argsort(values[rows, 0], kind="stable")]]


def history(planner: Planner, done: Sequence[Trial]) -> tuple[Any, np.ndarray]:
    space, xs = planner.space, [trial.params for trial in done]
    ys = np.reshape([trial.value for trial in done], (len(done), len(planner.signs)))
    ys = ys[:, 0] if len(planner.signs) == 1 else ys
    return xs if space.is_named else np.reshape(xs, (len(done), len(space.axes))), ys


def result_of(planner: Planner, concluded: Result, done: Sequence[Trial]) -> Result:
    """From `Planner.conclude`'s to one in the user's terms."""
    space, best = planner.space, next((t for t in done if t.number == concluded.x[0]), None)
    result = as_returned(concluded, planner.signs.squeeze(), *history(planner, done))
    if space.is_named:
        return result.replace(x=best and best.params, bounds=space.given)
    x = np.full(len(space.axes), np.nan) if best is None else best.params
    return result.replace(x=x, bounds=np.array(space.given))


def _posterior(model: Any, objective: Objective, data: Dataset) -> Any:
    shown = cleaned(data, objective, _YARDSTICK)
    data = only(data, jnp.all((shown.y == data.y).reshape(data.capacity, -1), axis=1))
    return model.posterior(data, model.fit(jax.random.key(0), data, model.init(data)))


def _moments(posterior: Any, x: Array) -> tuple[Array, Array]:
    return posterior.mean_and_std(x)


class Predictor:
    """A model of its own, so that looking at predictions never changes the next suggestion."""

    def __init__(self, planner: Planner, done: Sequence[Trial], model: Any) -> None:
        self.count, self.signs, algorithm = len(done), planner.signs, planner.algorithm
        self.data = data = planner.dataset(done, capacity_for(len(done)))
        if model is None or data.capacity > getattr(model, "max_observations", data.capacity):
            model = GP() if data.capacity <= _EXACT_UP_TO else AggregatedGP()
        with enable_x64():
            self.posterior = compiler.jit(_posterior)(model, algorithm.objective, data)
        if not hasattr(self.posterior, "mean_and_std"):
            raise TypeError("predict needs a model whose posterior has the method mean_and_std.")

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chunks = np.resize(x, (-(-len(x) // _PREDICTED_AT_ONCE), _PREDICTED_AT_ONCE, x.shape[1]))
        with enable_x64():
            parts = [compiler.jit(_moments)(self.posterior, chunk) for chunk in chunks]
        mean, std = (np.concatenate(part)[: len(x)] for part in zip(*parts, strict=True))
        return mean * self.signs, std
