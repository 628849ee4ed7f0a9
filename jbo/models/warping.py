"""A GP of the logarithm of the values' height above the lowest, as far as the data asks for one."""

import jax.numpy as jnp
from jax import Array

from jbo.models.data import Dataset, location_and_scale
from jbo.models.fitting import Box, Fit, Loss
from jbo.models.gp import GP
from jbo.models.posterior import GaussianPosterior

# Of the logarithm of the knee. At its upper limit the warp is a straight line.
_KNEE_BOX, _KNEE_PRIOR_SCALE = (0.0, -6.0, 14.0), 3.0


def warp(data: Dataset, log_knee: Array) -> tuple[Dataset, Array]:
    """log(1 + height / knee) for each row, and the logarithm of that map's slope.

    The knee is in units of the heights' geometric mean, so the values' own unit does not matter.
    """
    height = jnp.where(data.mask, data.y - jnp.min(jnp.where(data.mask, data.y, jnp.inf)), 0)
    is_above = height > 0
    log_unit = jnp.sum(jnp.log(jnp.where(is_above, height, 1))) / jnp.maximum(is_above.sum(), 1)
    warped = jnp.log1p(height * jnp.exp(-log_unit - log_knee))
    log_slope = -warped - log_unit - log_knee
    is_known = jnp.isfinite(data.standard_error)  # a NaN must stay out of the gradient
    error = jnp.where(is_known, data.standard_error, 0) * jnp.exp(log_slope)
    return data._replace(
        y=jnp.where(data.mask, warped, jnp.nan), standard_error=jnp.where(is_known, error, jnp.nan)
    ), log_slope


class WarpedGP(GP):
    """A GP of log(1 + (y − min y) / c), for one output. c is fitted with the other parameters.

    It takes the values as they are. Its posterior, and any `noise`, are over `warped(data, fit)`.
    """

    def init(self, data: Dataset) -> Fit:
        if data.y.ndim > 1:
            raise ValueError("WarpedGP takes one output and no constraints. Use GP.")
        return super().init(data)

    def warped(self, data: Dataset, fit: Fit) -> Dataset:
        return warp(data, fit.parameters[0])[0]

    def _box(self, data: Dataset) -> Box:
        knee = jnp.array(_KNEE_BOX, data.x.dtype)[:, None]
        return Box(*jnp.hstack([knee, jnp.stack(super()._box(data))]))

    def _log_likelihood(self, data: Dataset, by_prefix: bool = False) -> Loss:
        def log_likelihood(parameters: Array) -> Array:
            warped, log_slope = warp(data, parameters[0])
            log_slope -= jnp.log(location_and_scale(warped.y, data.mask)[1])
            # The lowest value lies at the warp's steepest point by construction. Counting its
            # slope would reward an ever smaller knee.
            log_jacobian = jnp.sum(jnp.where(warped.y > 0, log_slope, 0))
            return GP._log_likelihood(self, warped, by_prefix)(parameters[1:]) + log_jacobian

        return log_likelihood

    def _loss(self, data: Dataset, by_prefix: bool = False) -> Loss:
        loss = super()._loss(data, by_prefix)
        return lambda parameters: loss(parameters) + 0.5 * (parameters[0] / _KNEE_PRIOR_SCALE) ** 2

    def _posterior(self, data: Dataset, fit: Fit) -> GaussianPosterior:
        return self._at(self.warped(data, fit), fit.parameters[1:])
