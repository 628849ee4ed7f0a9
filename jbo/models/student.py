"""A Student-t process: a Gaussian posterior whose variance is inverse-gamma distributed."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._domain import Batch
from jbo.models.belief import Posterior
from jbo.numerics.student import student_radii


class StudentTPosterior(Posterior):
    """`normal` gives the location and the scale, and `dof` the degrees of freedom.

    Draw i of N scales its base samples by the i-th of N quantiles of the mixing variable. So the
    draws are Student-t as a set, and need no more base samples than normal ones do. Each
    `output` takes the quantiles in an order of its own, which keeps outputs independent.
    """

    normal: Any
    dof: Array
    output: Array | int = 0

    @property
    def lengthscale(self) -> Array:
        return self.normal.lengthscale

    @property
    def cholesky_retries(self) -> Array:
        return self.normal.cholesky_retries

    @property
    def noise(self) -> Array:
        return self.normal.noise

    def _widened(self, base_samples: Array) -> Array:
        _checks.base_samples(base_samples)
        radii = student_radii(self.dof, len(base_samples))
        if not isinstance(self.output, int):
            radii = jax.random.permutation(jax.random.key(self.output), radii)
        return base_samples * radii[:, None]

    def mean(self, x: Array) -> Array:
        return self.normal.mean(x)

    def mean_and_scale(self, x: Array) -> tuple[Array, Array]:
        return self.normal.mean_and_std(x)

    def mean_and_std(self, x: Array) -> tuple[Array, Array]:
        mean, scale = self.mean_and_scale(x)
        return mean, scale * jnp.sqrt(self.dof / (self.dof - 2))

    def variance(self, x: Array) -> Array:
        return self.normal.variance(x) * self.dof / (self.dof - 2)

    def covariance(self, x: Array, other: Array | None = None) -> Array:
        return self.normal.covariance(x, other) * self.dof / (self.dof - 2)

    def sample(self, x: Array, base_samples: Array) -> Array:
        return self.normal.sample(x, self._widened(base_samples))

    def sample_path(self, key: Array) -> Callable[[Array], Array]:
        path_key, radius_key = jax.random.split(key)
        path = self.normal.sample_path(path_key)
        radius = jnp.sqrt(self.dof / jax.random.chisquare(radius_key, self.dof, (), self.dof.dtype))
        return lambda x: radius * path(x) + (1 - radius) * self.mean(x)

    def condition(self, x: Array, y: Array) -> "StudentTPosterior":
        """Add exact observations. They inform the variance too. NaN rows are ignored."""
        y = jnp.asarray(y)
        normal = self.normal.condition(x, y)
        dof = self.dof + jnp.sum(jnp.isfinite(y), dtype=self.dof.dtype)
        growth = jnp.sqrt(
            (self.dof + jnp.sum(normal.white_residual[len(self.normal.whiten) :] ** 2)) / dof
        )
        rescaled = normal.replace(
            amplitude=normal.amplitude * growth, white_residual=normal.white_residual / growth
        )
        return self.replace(normal=rescaled, dof=dof)

    def fantasize(self, batch: Batch, base_samples: Array, *, noisy: bool) -> "StudentTPosterior":
        fantasies = self.normal.fantasize(batch, self._widened(base_samples), noisy=noisy)
        return self.replace(normal=fantasies)

    # These three serve the result of `fantasize`.

    @property
    def draws(self) -> Array:
        return self.normal.draws

    def means(self, x: Array) -> Array:
        return self.normal.means(x)

    def paired_means(self, x: Array) -> Array:
        return self.normal.paired_means(x)
