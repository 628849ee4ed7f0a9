"""A Gaussian posterior after many imagined outcomes at the same points.

Every fantasy is a rank-q update that shares one factorisation, so no model is ever rebuilt.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo._domain import Batch
from jbo.models.kernels import masked_gram
from jbo.numerics.linalg import cholesky, invert_lower, matmul


def sampling_root(covariance: Array) -> Array:
    """The Cholesky factor of a posterior correlation, which is singular at repeated points."""
    floor = 16 * jnp.finfo(covariance.dtype).eps
    if len(covariance) == 1:
        return jnp.sqrt(jnp.maximum(covariance, floor))
    return cholesky(covariance + floor * jnp.eye(len(covariance), dtype=covariance.dtype))[0]


def draw(posterior: Any, x: Any, base_samples: Array) -> Array:
    _checks.base_samples(base_samples)
    mean, covariance = posterior.moments(x)
    return mean[None] + posterior.amplitude * matmul(sampling_root(covariance), base_samples.T).T


class Fantasies(Config):
    """Fantasy i has seen row i of `draws` [samples, q] at the imagined points."""

    posterior: Any
    draws: Array
    anchor: Any  # the imagined points, as the posterior prepared them
    active: Array
    whiten: Array  # [q, q]; the inverse factor of the draws' covariance
    base_samples: Array

    @classmethod
    def at(cls, posterior: Any, batch: Batch, base_samples: Array, noisy: bool) -> "Fantasies":
        _checks.base_samples(base_samples)
        mean, covariance = posterior.moments(batch.x)
        noise = (posterior.noise_at(batch.x) / posterior.amplitude) ** 2 if noisy else 0.0
        root = sampling_root(masked_gram(covariance, noise, batch.active))
        return cls(
            posterior=posterior,
            draws=mean[None] + posterior.amplitude * matmul(base_samples, root.T),
            anchor=posterior.anchor(batch.x),
            active=batch.active,
            whiten=invert_lower(root),
            base_samples=base_samples,
        )

    def _loadings(self, x: Array) -> Array:
        """How the function at each point [p, d] moves with each base sample: [p, q]."""
        covariance = jnp.where(self.active[None], self.posterior.coupling(x, self.anchor), 0)
        return matmul(covariance, self.whiten.T)

    def means(self, x: Array) -> Array:
        """Each fantasy's mean at every point: [samples, p]."""
        shifts = matmul(self.base_samples, self._loadings(x).T)
        return self.posterior.mean(x)[None] + self.posterior.amplitude * shifts

    def paired_means(self, x: Array) -> Array:
        """The mean of fantasy i at point i: [samples]."""
        shifts = jnp.sum(self.base_samples * self._loadings(x), axis=1)
        return self.posterior.mean(x) + self.posterior.amplitude * shifts

    def variance(self, x: Array) -> Array:
        """What is left at each point [p], the same in every fantasy."""
        learned = self.posterior.amplitude**2 * jnp.sum(self._loadings(x) ** 2, axis=1)
        floor = jnp.finfo(x.dtype).eps * self.posterior.amplitude**2
        return jnp.maximum(self.posterior.variance(x) - learned, floor)

    def sample(self, x: Array, base_samples: Array) -> Array:
        """One joint draw from each fantasy: [samples, p]."""
        _checks.base_samples(base_samples)
        posterior, loadings = self.posterior, self._loadings(x)
        mean, covariance = posterior.moments(x)
        root = sampling_root(covariance - matmul(loadings, loadings.T))
        shifts = matmul(loadings, self.base_samples.T).T + _mix(base_samples, root)
        return mean[None] + posterior.amplitude * shifts


def _mix(base_samples: Array, root: Array) -> Array:
    return base_samples * root if len(root) == 1 else matmul(root, base_samples.T).T
