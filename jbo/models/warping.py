"""Warps of the values, which make them look more like a GP's."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo.models.data import Dataset, by_output, location_and_scale
from jbo.models.fitting import Box, Fit, Loss
from jbo.models.gp import GP
from jbo.models.posterior import GaussianPosterior

# Of the logarithm of the knee. At its upper limit the warp is a straight line.
_KNEE_BOX, _KNEE_PRIOR_SCALE = (0.0, -6.0, 14.0), 3.0
_DEEPEST = -0.9  # knees below the lowest value; the logarithm ends at −1


def _origins(data: Dataset, outputs: int) -> Array:
    """Outputs count from their lowest values. The columns after them are constraints, and stay."""
    y = data.y.reshape(data.capacity, -1)
    is_known = data.filled[:, None] & jnp.isfinite(y[:, :outputs])
    lowest = jnp.min(jnp.where(is_known, y[:, :outputs], jnp.inf), axis=0)
    return jnp.pad(jnp.where(is_known.any(axis=0), lowest, 0), (0, y.shape[1] - outputs))


def heights(data: Dataset, outputs: int = 1) -> Dataset:
    y = data.y.reshape(data.capacity, -1) - _origins(data, outputs)[None]
    return data._replace(y=y.reshape(data.y.shape))


def _log_unit(data: Dataset) -> Array:
    size = jnp.where(data.mask, jnp.abs(data.y), 0)
    return jnp.sum(jnp.log(jnp.where(size > 0, size, 1))) / jnp.maximum(jnp.sum(size > 0), 1)


def warp(data: Dataset, log_knee: Array) -> tuple[Dataset, Array]:
    """sign(y)·log(1 + |y| / knee) for each row, and the logarithm of that map's slope.

    The knee is in units of the geometric mean of |y|, so the values' own unit does not matter.
    """
    size, log_unit = jnp.where(data.mask, jnp.abs(data.y), 0), _log_unit(data)
    warped = jnp.log1p(size * jnp.exp(-log_unit - log_knee))
    log_slope = -warped - log_unit - log_knee
    is_known = jnp.isfinite(data.standard_error)  # a NaN must stay out of the gradient
    error = jnp.where(is_known, data.standard_error, 0) * jnp.exp(log_slope)
    return data._replace(
        y=jnp.where(data.mask, jnp.where(data.y < 0, -warped, warped), jnp.nan),
        standard_error=jnp.where(is_known, error, jnp.nan),
    ), log_slope


def copula_and_bilog(data: Dataset, among: Dataset) -> Dataset:
    """SCBO's warps: the first output to a normal, by its ranks `among` data that holds its values,
    and the others to sign(y)·log(1 + |y|).
    """
    values, limits, mask = data.y[:, 0], data.y[:, 1:], data.mask
    ordered = jnp.sort(jnp.where(among.mask, among.y[:, 0], jnp.inf))
    below, up_to = (jnp.searchsorted(ordered, values, side) for side in ("left", "right"))
    normal = jax.scipy.special.ndtri((below + up_to).astype(values.dtype) / (2 * among.mask.sum()))
    y = jnp.column_stack(
        [jnp.where(mask, normal, jnp.nan), jnp.sign(limits) * jnp.log1p(jnp.abs(limits))]
    )
    # Ranks have no slope of their own, so an error keeps its share of the spread.
    slopes = jnp.pad(1 / (1 + jnp.abs(limits)), ((0, 0), (1, 0)))
    slopes = slopes.at[:, 0].set(1 / location_and_scale(among.y[:, 0], among.mask)[1])
    return data._replace(y=y, standard_error=data.standard_error * slopes)


class WarpedGP(GP):
    """A GP of log(1 + (y − min y) / c). c is fitted with the other parameters.

    It takes the values as they are. Its posterior, and any `noise`, are over `warped(data, fit)`.

    Attributes:
        outputs: how many columns are objectives; `BO` sets it. The others are constraints, and
            each gets sign(y)·log(1 + |y| / c), which keeps what is feasible.
    """

    outputs: int = 1

    def fit(self, key: Array, data: Dataset, previous: Any = None) -> Any:
        return super().fit(key, heights(data, self.outputs), previous)

    def posterior(self, data: Dataset, fit: Any) -> Any:
        return super().posterior(self.warped(data, fit), fit)

    def warped(self, data: Dataset, fit: Fit) -> Dataset:
        if data.y.ndim == 1:
            return warp(heights(data), fit.parameters[0])[0]
        each = jax.vmap(warp)(by_output(heights(data, self.outputs)), fit.parameters[:, 0])[0]
        return data._replace(y=each.y.T, standard_error=each.standard_error.T)

    def _stretched(self, log_slope: Array) -> "WarpedGP":
        """For a model that holds more in the values' units, given the warp's slope at each row."""
        return self

    def _warped_outputs(self, data: Dataset, fit: Fit, outputs: Array) -> Array:
        """Of one more row of the objectives, which may lie below all the data."""
        count = self.outputs
        log_knees = jax.vmap(_log_unit)(by_output(heights(data, count))) + fit.parameters[:, 0]
        rises = (outputs - _origins(data, count)[:count]) * jnp.exp(-log_knees[:count])
        return jnp.log1p(jnp.maximum(rises, _DEEPEST))

    def _box(self, data: Dataset) -> Box:
        return super()._box(data).after(np.array([_KNEE_BOX]))

    def _log_likelihood(self, data: Dataset, by_prefix: bool = False) -> Loss:
        def log_likelihood(parameters: Array) -> Array:
            warped, log_slope = warp(data, parameters[0])
            plain = super(WarpedGP, self._stretched(log_slope))._log_likelihood(warped, by_prefix)
            log_slope -= jnp.log(location_and_scale(warped.y, data.mask)[1])
            # The lowest value lies at the warp's steepest point by construction. Counting its
            # slope would reward an ever smaller knee.
            log_jacobian = jnp.sum(jnp.where(jnp.abs(warped.y) > 0, log_slope, 0))
            return plain(parameters[1:]) + log_jacobian

        return log_likelihood

    def _loss(self, data: Dataset, by_prefix: bool = False) -> Loss:
        loss = super()._loss(data, by_prefix)
        return lambda parameters: loss(parameters) + 0.5 * (parameters[0] / _KNEE_PRIOR_SCALE) ** 2

    def _posterior(self, data: Dataset, fit: Fit) -> GaussianPosterior:
        return self._at(data, fit.parameters[1:])
