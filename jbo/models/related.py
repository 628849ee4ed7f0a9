"""The prior mean of a GP that starts from what earlier tasks have taught."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jbo.models.data import Dataset, location_and_scale
from jbo.models.folded import Targets, folded, is_loss
from jbo.models.hyperparameters import Hyperparameter, Normal, Values
from jbo.models.kernels import Correlation
from jbo.models.parts import Mean, Parts, Standardised
from jbo.models.posterior import GaussianPosterior
from jbo.models.warping import WarpedGP
from jbo.numerics.linalg import matmul

MOST_TASKS = 8
_MOST_FLOOR = 4.0  # in units of a task's spread, as its prior's deviation of 1 is
_WEIGHT_STD, _MOST_WEIGHT = 0.5, 5.0
_SHIFT_UNIT = 0.1  # of a coordinate's range; it is also the deviation of a shift's prior
_MOST_SHIFT = 3.0  # in that unit


class Tasks(NamedTuple):
    """Each earlier task's posterior mean of its warped values, and its best point.

    Every array has a first axis of tasks. With several outputs, all but `optima` have a second axis
    of outputs.
    """

    correlation: Correlation
    embedded: Array  # [t, n, d]
    weights: Array  # [t, n]
    prior_mean: Array  # [t]
    scale: Array  # [t]; of those values
    optima: Array  # [t, d]

    def of_output(self, index: Array) -> "Tasks":
        means = jax.tree.map(lambda leaf: jnp.asarray(leaf)[:, index], self._replace(optima=None))  # type: ignore[arg-type]
        return means._replace(optima=self.optima)

    def means(self, x: Array) -> Array:
        """[t, q], at points [t, q, d] that differ between the tasks."""

        def one(task: Tasks, points: Array) -> Array:
            cross = task.correlation.between(task.correlation.embed(points), task.embedded)
            return task.prior_mean + matmul(cross, task.weights)

        return jax.vmap(one)(self, x)


def fit_tasks(model: Any, stacked: Dataset) -> Tasks:
    """Fit each of the datasets that are stacked along a first axis."""

    def mean_of(posterior: GaussianPosterior) -> tuple[Any, ...]:
        scale = location_and_scale(posterior.y, posterior.mask)[1]
        weights = matmul(posterior.white_residual, posterior.whiten) * posterior.amplitude
        return posterior.correlation, posterior.embedded, weights, posterior.prior_mean, scale

    def one(data: Dataset) -> Tasks:
        posterior = model.posterior(data, model.fit(jax.random.key(0), data, model.init(data)))
        fields = mean_of(posterior) if data.y.ndim == 1 else jax.vmap(mean_of)(posterior.members)
        losses = folded(posterior.mean(data.x), model._parts.warp.targets)
        scaled_means = (losses / fields[-1]).reshape(data.capacity, -1)
        return Tasks(*fields, optima=data.x[_best_row(data, scaled_means, model.outputs)])  # type: ignore[misc, call-arg]

    return jax.lax.map(one, stacked)


def _best_row(data: Dataset, means: Array, objectives: int) -> Array:
    """The row with the lowest sum of the objectives' means, among those that violate least."""
    y = data.y.reshape(data.capacity, -1)
    is_usable = data.filled & jnp.isfinite(y[:, :objectives]).all(axis=1)
    violation = jnp.where(is_usable, jnp.fmax(y[:, objectives:], 0).sum(axis=1), jnp.inf)
    total = means[:, :objectives].sum(axis=1)
    return jnp.argmin(jnp.where(violation == violation.min(), total, jnp.inf))


class RelatedMean(Mean):
    """c + Σ wⱼ·log(κⱼ + exp μⱼ(x + δⱼ)), over the earlier tasks' posterior means μⱼ.

    Attributes:
        objectives: how many of the outputs are. The others are constraints, and have no floor κ.
        targets: which objectives are deviations from a target. They have no floor either.
        groups: as in `GP`. A category is not shifted.
    """

    tasks: Tasks
    objectives: int = 1
    groups: Array | None = None
    targets: Targets = ()
    is_objective: bool | Array = True

    def hyperparameters(self, data: Dataset) -> dict[str, Hyperparameter]:
        count, width = self.tasks.optima.shape
        if width > data.dim:
            raise ValueError(f"The earlier tasks have {width} dimensions, and this one {data.dim}.")
        if jnp.ndim(self.tasks.scale) > 1:
            raise ValueError("The earlier tasks have several outputs, and this one has one.")
        can_shift = True if self.groups is None else self.groups[None, :width] < 0
        return {
            "task_weight": Hyperparameter(
                np.full(count, 1 / count),
                low=0.0,
                high=_MOST_WEIGHT,
                prior=Normal(1 / count, _WEIGHT_STD),
                log=False,
            ),
            "task_floor": _about_zero((count,), _MOST_FLOOR),
            "task_shift": _about_zero((count, width), can_shift * _MOST_SHIFT),
        }

    def reported(self, values: Values, data: Dataset, unit: Array) -> Values:
        return super().reported(values, data, unit) | {
            "task_shift": _SHIFT_UNIT * values["task_shift"]
        }

    def for_output(self, index: Array) -> "RelatedMean":
        tasks = self.tasks.of_output(index) if jnp.ndim(self.tasks.scale) > 1 else self.tasks
        return self.replace(tasks=tasks, is_objective=is_loss(index, self.objectives, self.targets))

    def trend(self, values: Values, x: Array) -> Array:
        """In standardised units, at points that may be padded."""
        shifts = _SHIFT_UNIT * values["task_shift"]
        means = self.tasks.means(x[None, :, : shifts.shape[1]] + shifts[:, None])
        scale = self.tasks.scale[:, None]
        # A converged study has values very near its minimum, whose logarithms are extreme. Adding
        # a floor keeps them from dominating the new model.
        floored = jnp.logaddexp(means, scale * values["task_floor"][:, None])
        means = jnp.where(self.is_objective, floored, means)
        return jnp.sum(values["task_weight"][:, None] * means / scale, axis=0)

    def residuals(self, values: Values, rows: Standardised) -> Standardised:
        trend = self.trend(values, rows.x)
        data = rows.data._replace(y=rows.data.y - rows.scale * trend)
        return rows._replace(data=data, y=jnp.where(rows.mask, rows.y - trend, 0))

    def added_to(
        self, posterior: GaussianPosterior, values: Values, rows: Standardised
    ) -> "TrendedPosterior":
        fields = {f.name: getattr(posterior, f.name) for f in dataclasses.fields(posterior)}  # type: ignore[arg-type]
        fields["y"] = jnp.where(rows.mask, rows.data.y, 0)
        fields["whiten"] = jnp.pad(posterior.whiten, (1, 0)).at[0, 0].set(1)
        trend_weight = rows.scale / posterior.amplitude
        fields["white_residual"] = jnp.append(trend_weight, posterior.white_residual)
        return TrendedPosterior(**fields, related=self, values=values)


def _about_zero(shape: tuple[int, ...], limit: Any) -> Hyperparameter:
    return Hyperparameter(np.zeros(shape), low=-limit, high=limit, prior=Normal(0, 1), log=False)


class TrendedPosterior(GaussianPosterior):
    """The trend is a first feature, which adds to the mean and takes nothing off the variance."""

    related: RelatedMean
    values: Values

    def features(self, x: ArrayLike) -> tuple[Array, Array]:
        embedded, features = super().features(x)
        trend = self.related.trend(self.values, jnp.asarray(x, embedded.dtype))
        return embedded, jnp.column_stack([trend, features])

    def signed(self, white: Array) -> Array:
        return white.at[..., 0].set(0)


class RelatedGP(WarpedGP):
    """A `WarpedGP` for transfer learning, whose prior mean is built from earlier, related tasks.

    Create one with `RelatedGP.of`. If you use it in `BO`, the initial design starts with the
    earlier tasks' best points.

    The prior mean is c + Σ wⱼ·log(κⱼ + exp μⱼ(x + δⱼ)), where μⱼ is the posterior mean of task j.
    Each task's weight wⱼ ≥ 0, floor κⱼ and input shift δⱼ are fitted with the other
    hyperparameters. A task that does not resemble the current one therefore loses its influence as
    the data grows.

    Attributes:
        tasks: the fitted models of the earlier tasks, which `of` supplies.
    """

    tasks: Any
    _takes_tilt: ClassVar[bool] = False

    @classmethod
    def of(cls, datasets: Sequence[Dataset], **settings: Any) -> "RelatedGP":
        """Fit a model to each earlier task, and return a `RelatedGP` that uses them.

        Args:
            datasets: from 1 to 8 datasets, one for each task. Each has points in the current
                problem's unit cube, and one output to minimise, which may be in any units.
            settings: keyword arguments of `GP`. They apply both to the earlier tasks' models and to
                the new one.
        """
        if not 0 < len(datasets) <= MOST_TASKS:
            raise ValueError(f"Give 1 to {MOST_TASKS} datasets, not {len(datasets)}.")
        if any(one.y.ndim != 1 or one.dim != datasets[0].dim for one in datasets):
            raise ValueError("The datasets must have one output each, and the same dimensions.")
        capacity = max(one.capacity for one in datasets)

        def padded(one: Dataset) -> Dataset:
            empty = Dataset.empty(capacity, one.dim, dtype=one.x.dtype)
            return empty.append(one.x, one.y, standard_error=one.standard_error, active=one.mask)

        stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *map(padded, datasets))
        return cls(tasks=jax.jit(fit_tasks)(WarpedGP(**settings), stacked), **settings)

    def _preset(self) -> Parts:
        mean = RelatedMean(tasks=self.tasks, objectives=self.outputs, groups=self.groups)
        return super()._preset()._replace(mean=mean)
