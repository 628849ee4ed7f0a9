"""The Gaussian marginal likelihood, with its gradient in closed form."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jbo.numerics.linalg import invert_lower, matmul


def least_squares_mean(white_y: Array, white_ones: Array) -> Array:
    """The constant mean of highest likelihood, from whitened values and whitened ones."""
    precision = jnp.sum(white_ones**2)
    return jnp.sum(white_y * white_ones) / jnp.where(precision > 0, precision, 1)


def log_density(whiten: Array, white_residual: Array, mask: Array) -> Array:
    """Of a normal vector, given the inverse of its Cholesky factor."""
    normaliser = 0.5 * math.log(2 * math.pi) * jnp.sum(mask, dtype=whiten.dtype)
    return jnp.sum(jnp.log(jnp.diagonal(whiten))) - 0.5 * jnp.sum(white_residual**2) - normaliser


def _forward(covariance: Array, y: Array, mask: Array) -> tuple[Array, tuple[Array, Array]]:
    # LAPACK works by columns, so both transposes save a copy.
    whiten = invert_lower(jax.lax.linalg.cholesky(covariance.T, symmetrize_input=False)).T
    white_y, white_ones = matmul(jnp.stack([y, mask.astype(y.dtype)]), whiten)
    residual = white_y - least_squares_mean(white_y, white_ones) * white_ones
    return log_density(whiten, residual, mask), (whiten, residual)


def _backward(saved: tuple[Array, Array], cotangent: Array) -> tuple[Array, Array, None]:
    whiten, residual = saved
    weights = matmul(whiten, residual)
    slope = jnp.outer(weights, weights) - matmul(whiten, whiten.T)
    return 0.5 * cotangent * slope, -cotangent * weights, None


@jax.custom_vjp
def profile_log_likelihood(covariance: Array, y: Array, mask: Array) -> Array:
    """log N(y; c·1, K) at the best constant c. NaN if K is not positive definite.

    The gradient in K is ½(ααᵀ − K⁻¹) with α = K⁻¹(y − c·1); c is optimal, so it adds no term.
    """
    return _forward(covariance, y, mask)[0]


profile_log_likelihood.defvjp(_forward, _backward)
