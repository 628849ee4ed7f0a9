"""A Bayesian Taylor polynomial: a model of exact values, for use very near one point.

The coefficients of each degree have independent normal priors, which makes this a GP whose kernel
is Σₚ wₚ²·(u·v)ᵖ, for offsets u and v from that point. Beyond the second degree, each weight wₚ is
the one before it divided by a radius of convergence. The terms of degree five and more act as
noise, so a far point counts for little. Nothing here has a fixed scale, and so the model is as
precise at a distance of 10⁻⁸ as at 10⁻¹.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo.numerics.linalg import invert_lower, matmul, plain_cholesky

_DEGREES = np.arange(1, 6)  # the last stands for the remainder
RADII = 0.5, 2.0, 8.0, 32.0, 256.0, 1e4  # of convergence, in the offsets' unit
_JITTER = 500  # rounding errors


class _Points(NamedTuple):
    """Offsets in a form that cannot overflow, however many orders of magnitude they span."""

    directions: Array  # [n, d], of unit length
    shares: Array  # [n, degrees]; their squares are each degree's share of the prior variance
    prior_std: Array  # [n]

    @classmethod
    def of(cls, offsets: Array, radius: Array) -> "_Points":
        degrees = _DEGREES.astype(offsets.dtype)[None]
        squares = jnp.sum(offsets**2, axis=1, keepdims=True)
        lengths = jnp.sqrt(jnp.maximum(squares, jnp.finfo(offsets.dtype).eps ** 2))
        logs = degrees * jnp.log(lengths) - np.maximum(degrees - 2, 0) * jnp.log(radius)
        largest = logs.max(axis=1, keepdims=True)
        terms = jnp.exp(logs - largest)
        total = jnp.sqrt(jnp.sum(terms**2, axis=1, keepdims=True))
        return cls(offsets / lengths, terms / total, (jnp.exp(largest) * total)[:, 0])

    def correlations(self, other: "_Points") -> Array:
        """Without the remainder, which no two points share."""
        cosines = matmul(self.directions, other.directions.T)
        total = jnp.zeros_like(cosines)
        for column in reversed(range(len(_DEGREES) - 1)):  # Horner's rule
            total = cosines * (total + self.shares[:, column, None] * other.shares[None, :, column])
        return total


class TaylorPosterior(NamedTuple):
    """Of the rise of a function above its value at the offset 0."""

    points: _Points
    mask: Array
    radius: Array
    whitener: Array  # the inverse Cholesky factor of the points' correlations
    weights: Array
    amplitude: Array
    log_likelihood: Array

    def mean_and_std(self, offsets: Array) -> tuple[Array, Array]:
        new = _Points.of(offsets, self.radius)
        correlations = jnp.where(self.mask[None], new.correlations(self.points), 0)
        explained = jnp.sum(matmul(correlations, self.whitener.T) ** 2, axis=1)
        std = self.amplitude * jnp.sqrt(jnp.maximum(1 - explained, 0))
        return new.prior_std * matmul(correlations, self.weights), new.prior_std * std

    def along(self, columns: Array) -> "TaylorPosterior":
        """The same posterior, for offsets in these coordinates alone."""
        directions = self.points.directions[:, columns]
        return self._replace(points=self.points._replace(directions=directions))

    def gradient_and_hessian(self) -> tuple[Array, Array]:
        """Of the mean, at the offset 0."""
        directions, shares, _ = self.points
        gradient = matmul(self.weights * shares[:, 0], directions)
        hessian = 2 * matmul(directions.T * (self.weights * shares[:, 1])[None], directions)
        return gradient, hessian


def taylor_posterior(offsets: Array, rises: Array, mask: Array, radius: Array) -> TaylorPosterior:
    """At a given radius of convergence, and at the amplitude of highest likelihood."""
    points = _Points.of(offsets, radius)
    jitter = _JITTER * jnp.finfo(offsets.dtype).eps
    correlations = jnp.where(mask[:, None] & mask[None], points.correlations(points), 0)
    factor = plain_cholesky(jnp.where(np.eye(len(mask), dtype=bool), 1 + jitter, correlations))
    whitener = invert_lower(factor)
    whitened = matmul(whitener, jnp.where(mask, rises / points.prior_std, 0))
    count = mask.sum()
    amplitude = jnp.sqrt(jnp.sum(whitened**2) / count)
    log_stds = jnp.log(amplitude * points.prior_std * jnp.diagonal(factor))
    return TaylorPosterior(
        points=points,
        mask=mask,
        radius=radius,
        whitener=whitener,
        weights=matmul(whitened, whitener),
        amplitude=amplitude,
        log_likelihood=-jnp.sum(jnp.where(mask, log_stds, 0)),
    )


def fit_taylor(offsets: Array, rises: Array, mask: Array) -> TaylorPosterior:
    """At the most likely of `RADII`. The nearest offsets [n, d] should have lengths near 1."""
    radii = jnp.array(RADII, offsets.dtype)
    fits = jax.lax.map(lambda radius: taylor_posterior(offsets, rises, mask, radius), radii)
    best = jnp.argmax(jnp.nan_to_num(fits.log_likelihood, nan=-jnp.inf))
    return jax.tree.map(lambda leaf: leaf[best], fits)
