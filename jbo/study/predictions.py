"""What a model of the trials expects elsewhere, and which parameters matter to it."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo._domain import Domain
from jbo._placement import on_cpu
from jbo._sizes import capacity_for
from jbo.acquisition.objectives import Objective
from jbo.algorithms.parts.cleaning import outliers
from jbo.algorithms.parts.specialising import configure_for_domain
from jbo.compiled import identity, programs
from jbo.models.aggregated.model import AggregatedGP
from jbo.models.base import Model
from jbo.models.data import Dataset
from jbo.models.gp import GP
from jbo.models.gradients import GradientGP
from jbo.models.protocols import HasMarginals, provides
from jbo.models.warping import is_warping
from jbo.spaces.axes import Choice
from jbo.spaces.space import Space
from jbo.study.outliers import LogScale, penalties
from jbo.study.planner import Planner
from jbo.study.trial import Trial

_PREDICTED_AT_ONCE = 128
_EXACT_UP_TO = 2048  # trials; a prediction fits from scratch
_IMPORTANCE_SAMPLES = 2048
_YARDSTICK = 10  # trials that say what an ordinary value is


def _outliers(objective: Objective, data: Dataset) -> Array:
    return outliers(data, objective, _YARDSTICK)


def _posterior(model: Any, data: Dataset) -> Any:
    return model.posterior(data, model.fit(jax.random.key(0), data, model.init(data)))


def _moments(posterior: Any, x: Array) -> tuple[Array, Array]:
    return posterior.mean_and_std(x)


def _training_data(
    data: Dataset, objective: Objective, done: Sequence[Trial], model: Any
) -> tuple[Dataset, LogScale]:
    """The data without penalties, and with logarithms for any output that has outliers."""
    y: Any = np.array(data.y).reshape(data.capacity, -1)
    error = np.array(data.standard_error).reshape(y.shape)
    with on_cpu():
        is_outlier = np.array(programs.call(_outliers, objective, data))
    is_penalty = np.column_stack(list(map(penalties, y.T, is_outlier.T)))
    if rows := np.flatnonzero(is_penalty.any(axis=1)).tolist():
        warnings.warn(
            f"The trials {[done[row].number for row in rows]} are over a million times further "
            "from the best value than the others. Predictions take them for failures, and leave "
            "them out. To mark a failure, return NaN.",
            RuntimeWarning,
            stacklevel=5,
        )
        y[rows] = np.nan
    scale = LogScale.of(y, np.any(is_outlier & np.isfinite(y), axis=0), _YARDSTICK)
    if scale.applies.any() and isinstance(model, GP) and model.noise is not None:
        error = np.where(np.isnan(error), model.noise, error)
    y, error = (part.reshape(data.y.shape) for part in scale.forward(y, error))
    return data._replace(y=y, standard_error=error), scale  # type: ignore[arg-type]


class Predictor:
    """A model of its own, so that looking at predictions never changes the next suggestion.

    Attributes:
        data, posterior: in losses, and on the `scale` that outliers call for.
    """

    def __init__(self, planner: Planner, done: Sequence[Trial], model: Any) -> None:
        self.signs = planner.signs
        data = planner.dataset(done, capacity_for(len(done)))
        is_too_small = isinstance(model, Model) and data.capacity > model.max_observations
        needs_more = is_warping(model) or isinstance(model, GradientGP)  # than the values
        if model is None or is_too_small or needs_more:
            model = GP() if data.capacity <= _EXACT_UP_TO else AggregatedGP()
        model = configure_for_domain(model, planner.domain)
        self.data, self.scale = _training_data(data, planner.algorithm.objective, done, model)
        if self.scale.applies.any() and isinstance(model, GP):
            model = model.replace(noise=None)  # it is among the standard errors now
        # A user's own model, or its posterior, need not be a pytree, and then runs as it is.
        self.is_compiled = isinstance(model, GP) or (
            isinstance(model, Model) and identity.is_own(model)
        )
        self.posterior = self._call(_posterior, model, self.data)
        if not provides(self.posterior, HasMarginals):
            raise TypeError("predict needs a model whose posterior has the method mean_and_std.")

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chunks = np.resize(x, (-(-len(x) // _PREDICTED_AT_ONCE), _PREDICTED_AT_ONCE, x.shape[1]))
        parts = [self._call(_moments, self.posterior, chunk) for chunk in chunks]
        mean, std = (np.concatenate(part)[: len(x)] for part in zip(*parts, strict=True))
        mean, std = self.scale.back(mean, std)
        return mean * self.signs, std

    def _call(self, function: Any, first: Any, arrays: Any) -> Any:
        with on_cpu():
            if self.is_compiled:
                return programs.call(function, first, arrays)
            return function(first, jax.tree.map(jnp.asarray, arrays))


def importance(predictor: Predictor, space: Space, column: int) -> dict[str, float]:
    """Total Sobol indices of the model's mean, by Jansen's (1999) estimator, scaled to sum to 1.

    Each is the mean square change when one parameter alone is drawn anew.
    """
    from scipy.stats import qmc  # it is slow to import

    values = np.reshape(predictor.data.y, (predictor.data.capacity, -1))[:, column]
    if len(values := values[np.isfinite(values)]) < 2:
        raise ValueError(
            "importance needs two trials with a result at least, and is vague below 10."
        )
    axes: Any = list(space.axes.values())
    uniform = qmc.Sobol(2 * len(axes), rng=0).random(_IMPORTANCE_SAMPLES)

    def drawn(axis: Any, shares: np.ndarray) -> np.ndarray:
        if isinstance(axis, Choice):
            return np.array([axis.encode(int(share * axis.levels)) for share in shares])
        return np.array([axis.encode(axis.decode(share)) for share in shares[:, None]])

    def mean(x: np.ndarray) -> np.ndarray:
        if space.conditions:
            with on_cpu():
                x = np.array(programs.call(Domain.project, _without_tables(space.domain()), x))
        return predictor(x)[0].reshape(len(x), -1)[:, column]

    effects = np.array([float(axis.width > 0) for axis in axes])  # if all values are equal
    if effects.any() and np.ptp(values):
        first, second = (np.hstack(list(map(drawn, axes, half))) for half in np.split(uniform.T, 2))
        base = mean(first)
        unit = np.ptp(base) or 1  # so that no square overflows
        for index in np.flatnonzero(effects):
            x, columns = first.copy(), space.columns[index]
            x[:, columns] = second[:, columns]
            effects[index] = np.mean(((mean(x) - base) / unit) ** 2)
    effects = effects if effects.any() else np.ones(len(axes))
    return dict(zip(space.axes, (effects / effects.sum()).tolist(), strict=True))


def _without_tables(domain: Domain) -> Domain:
    """A projection onto a table would change other parameters than the one that is varied."""
    restrictions = domain.restrictions and domain.restrictions.replace(tables=None)
    return dataclasses.replace(domain, restrictions=restrictions)
