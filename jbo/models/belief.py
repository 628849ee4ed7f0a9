"""The base class of posteriors."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo.models.fantasies import sampling_root
from jbo.models.protocols import HasCovariance, provides
from jbo.numerics.linalg import matmul


class Posterior(Config):
    """The base class of posteriors. Subclass it for the posterior of your own model.

    A subclass lists its arrays as fields, and defines `mean_and_std`. It should also define
    `covariance(x)`, which returns an array [q, q]. Without that, samples at different points are
    independent, and the points of a batch may cluster. In every method, `x` is an array [q, d] of
    points in the unit cube.

    A posterior that can only be sampled does not need this base class. Derive it from `jbo.Config`,
    and define `sample(x, base_samples)`.
    """

    def mean_and_std(self, x: Array) -> tuple[Array, Array]:
        """The function's mean [q] and standard deviation [q], without the observations' noise."""
        raise NotImplementedError(
            f"{type(self).__name__} must define mean_and_std(x). If it can only be sampled, "
            "derive it from jbo.Config, and define sample(x, base_samples)."
        )

    def mean(self, x: Array) -> Array:
        """The function's mean [q]."""
        return self.mean_and_std(x)[0]

    def variance(self, x: Array) -> Array:
        """The function's variance [q]."""
        return self.mean_and_std(x)[1] ** 2

    def sample(self, x: Array, base_samples: Array) -> Array:
        """Joint draws of the function.

        Args:
            x: points [q, d].
            base_samples: standard normals [samples, q].

        Returns:
            Draws [samples, q], as a differentiable function of the points.
        """
        _checks.base_samples(base_samples)
        mean, std = self.mean_and_std(x)
        if not provides(self, HasCovariance):
            return mean[None] + std[None] * base_samples
        std = jnp.maximum(std, jnp.finfo(std.dtype).tiny ** 0.25)
        root = sampling_root(self.covariance(x) / jnp.outer(std, std))
        return mean[None] + std[None] * matmul(base_samples, root.T)


class WrappedPosterior(Posterior):
    """Changes what `base` predicts, and keeps its lengthscale and its noise."""

    base: Any

    @property
    def lengthscale(self) -> Array:
        return self.base.lengthscale

    @property
    def noise(self) -> Array:
        return self.base.noise


def if_provided_by(field: str) -> Callable[[Callable[..., Any]], Any]:
    """Makes a method exist only if the posterior in that field has one of the same name."""

    def decorate(method: Callable[..., Any]) -> Any:
        def bound(posterior: Posterior) -> Any:
            getattr(getattr(posterior, field), method.__name__)
            return functools.partial(method, posterior)

        return property(bound, doc=method.__doc__)

    return decorate
