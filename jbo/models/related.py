"""A GP that starts from what earlier tasks have taught."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jbo.models.data import Dataset, location_and_scale
from jbo.models.fitting import Box, Fit, Loss
from jbo.models.gp import GP
from jbo.models.kernels import Correlation
from jbo.models.posterior import GaussianPosterior
from jbo.models.warping import WarpedGP
from jbo.numerics.linalg import matmul

MOST_TASKS = 8
_MOST_FLOOR = 4.0  # in units of a task's spread, as its prior's deviation of 1 is
_WEIGHT_SCALE, _MOST_WEIGHT = 0.5, 5.0
_SHIFT_SCALE, _MOST_SHIFT = 0.1, 0.3  # of a coordinate's range


class Tasks(NamedTuple):
    """Each one's posterior mean of its warped values, and its best point, along the first axis."""

    correlation: Correlation
    embedded: Array  # [t, n, d]
    weights: Array  # [t, n]
    prior_mean: Array  # [t]
    scale: Array  # [t]; of those values
    optima: Array  # [t, d]

    def trend(self, parameters: Array, x: Array) -> Array:
        """At points that may be padded. A row of `parameters` is a weight, a floor and a shift."""

        def one(task: Tasks, own: Array) -> Array:
            weight, floor, shift = own[0], own[1], _SHIFT_SCALE * own[2:]
            shifted = task.correlation.embed(x[:, : len(shift)] + shift[None])
            mean = matmul(task.correlation.between(shifted, task.embedded), task.weights)
            # A finished task's logarithm has a deeper funnel than a new one's. The floor fills it.
            return weight * jnp.logaddexp(task.prior_mean + mean, task.scale * floor) / task.scale

        return jax.vmap(one)(self, parameters).sum(axis=0)


def fit_tasks(model: WarpedGP, stacked: Dataset) -> Tasks:
    def one(data: Dataset) -> Tasks:
        posterior = model.posterior(data, model.fit(jax.random.key(0), data))
        scale = location_and_scale(posterior.y, data.mask)[1]
        weights = matmul(posterior.white_residual, posterior.whiten) * posterior.amplitude
        best = jnp.argmin(jnp.where(data.mask, posterior.mean(data.x), jnp.inf))
        mean = posterior.correlation, posterior.embedded, weights, posterior.prior_mean
        return Tasks(*mean, scale, data.x[best])

    return jax.lax.map(one, stacked)


class TrendedPosterior(GaussianPosterior):
    """The trend is a first feature, which adds to the mean and takes nothing off the variance."""

    tasks: Tasks
    task_parameters: Array

    def features(self, x: ArrayLike) -> tuple[Array, Array]:
        embedded, features = super().features(x)
        trend = self.tasks.trend(self.task_parameters, jnp.asarray(x, embedded.dtype))
        return embedded, jnp.column_stack([trend, features])

    def signed(self, white: Array) -> Array:
        return white.at[..., 0].set(0)


class _TrendedGP(GP):
    """Its own parameters are each task's weight, floor and shift."""

    tasks: Any

    def _split(self, parameters: Array, dim: int) -> tuple[Array, Array]:
        count, width = self.tasks.optima.shape
        own = parameters[-2 - dim - count * (2 + width) : -2 - dim]
        return own.reshape(count, 2 + width), parameters[-2 - dim :]

    def _box(self, data: Dataset) -> Box:
        count, width = self.tasks.optima.shape
        is_free = jnp.ones(width, bool) if self.groups is None else self.groups[:width] < 0
        shifts = is_free[:, None] * jnp.array([[0, -1, 1]]) * _MOST_SHIFT / _SHIFT_SCALE
        rows = jnp.vstack(
            [jnp.array([[1 / count, 0, _MOST_WEIGHT], [0, -_MOST_FLOOR, _MOST_FLOOR]]), shifts]
        )
        return super()._box(data).after(jnp.tile(rows, (count, 1)))

    def _log_likelihood(self, data: Dataset, by_prefix: bool = False) -> Loss:
        of_residuals = super()._log_likelihood(data, by_prefix)

        def log_likelihood(parameters: Array) -> Array:
            own, rest = self._split(parameters, data.dim)
            return of_residuals(rest, self.tasks.trend(own, data.x))

        return log_likelihood

    def _loss(self, data: Dataset, by_prefix: bool = False) -> Loss:
        loss = super()._loss(data, by_prefix)

        def with_priors(parameters: Array) -> Array:
            own = self._split(parameters, data.dim)[0]
            weights = (own[:, 0] - 1 / len(own)) / _WEIGHT_SCALE
            return loss(parameters) + 0.5 * (jnp.sum(weights**2) + jnp.sum(own[:, 1:] ** 2))

        return with_priors

    def _at(self, data: Dataset, parameters: Array, trend: Any = None) -> TrendedPosterior:
        own, rest = self._split(parameters, data.dim)
        plain = super()._at(data, rest, self.tasks.trend(own, data.x))
        unit = location_and_scale(data.y, data.mask)[1] / plain.amplitude
        fields = {name: one for name, one in vars(plain).items() if name != "_layout"}
        fields["y"] = jnp.where(data.mask, data.y, 0)
        fields["whiten"] = jnp.pad(plain.whiten, (1, 0)).at[0, 0].set(1)
        fields["white_residual"] = jnp.append(unit, plain.white_residual)
        return TrendedPosterior(**fields, tasks=self.tasks, task_parameters=own)


class RelatedGP(WarpedGP, _TrendedGP):
    """A `WarpedGP` whose prior mean is a weighted ensemble of earlier tasks' posterior means.

    The prior mean is c + Σ wⱼ·log(κⱼ + exp μⱼ(x + δⱼ)). Each task's weight wⱼ ≥ 0, floor κⱼ and
    shift δⱼ are fitted with the other parameters, so a task that does not resemble this one drops
    out. `BO` begins its design at the tasks' best points. Make one by `RelatedGP.of`.

    Attributes:
        tasks: the fitted earlier tasks.
    """

    @classmethod
    def of(cls, datasets: Sequence[Dataset], **settings: Any) -> "RelatedGP":
        """Fit 1 to 8 earlier tasks, each a `Dataset` of one output in this problem's unit cube.

        Args:
            datasets: their points, and values to minimise in any unit.
            settings: those of a `GP`.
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

    def _init(self, data: Dataset) -> Fit:
        if (width := self.tasks.optima.shape[1]) > data.dim:
            raise ValueError(f"The earlier tasks have {width} dimensions, and this one {data.dim}.")
        return super()._init(data)
