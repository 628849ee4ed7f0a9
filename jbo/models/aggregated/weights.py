"""How much each submodel counts, and how well they predict together."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo.numerics.linalg import matmul

ETAS = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0)
_STACKING_STEPS = 50
_OUTLYING = 3.0  # standard deviations: the rule of Jones, Schonlau and Welch (1998)


class HeldOut(NamedTuple):
    """Every submodel's prediction of common points, none using the point's own value."""

    errors: Array  # [m, h]; zero for padding
    stds: Array  # [m, h]; with the observation's error
    mask: Array  # [h]


def _normalised(log_weights: Array) -> Array:
    is_finite = jnp.isfinite(log_weights)
    return jax.nn.softmax(jnp.where(is_finite, log_weights, jnp.finfo(log_weights.dtype).min))


def bayes_weights(log_likelihoods: Array, sizes: Array, dims: Array, eta: Array) -> Array:
    """Algorithm 3: BIC's marginal likelihood times the prior (nᵢ/n)²·(dᵢ/d)^η.

    A submodel has dᵢ lengthscales, a mean and an amplitude. n and d cancel.
    """
    evidence = log_likelihoods - 0.5 * (dims + 2) * jnp.log(sizes)
    return _normalised(evidence + 2 * jnp.log(sizes) + eta * jnp.log(dims))


def cross_validated_eta(
    log_likelihoods: Array, sizes: Array, dims: Array, held_out: HeldOut
) -> Array:
    """The η of least held-out squared error. The paper chooses it by the simple regret."""
    etas = jnp.array(ETAS, log_likelihoods.dtype)
    weights = jax.vmap(lambda eta: bayes_weights(log_likelihoods, sizes, dims, eta))(etas)
    return etas[jnp.argmin(jnp.sum(matmul(weights, held_out.errors) ** 2, axis=1))]


def stacking_weights(held_out: HeldOut) -> Array:
    """The mixture of highest held-out density (Yao et al. 2018), by expectation-maximisation."""
    log_densities = -0.5 * (held_out.errors / held_out.stds) ** 2 - jnp.log(held_out.stds)
    shares = jax.vmap(_normalised, 1, 1)(log_densities)
    shares = jnp.where(held_out.mask[None], shares, 1)
    counts = jnp.where(held_out.mask.any(), held_out.mask, True).astype(shares.dtype)

    def step(_: Array, weights: Array) -> Array:
        return weights * matmul(shares, counts / matmul(weights, shares)) / counts.sum()

    equal = jnp.full(len(shares), 1 / len(shares), shares.dtype)
    return jax.lax.fori_loop(0, _STACKING_STEPS, step, equal)


def validate(
    held_out: HeldOut, noise: Array, weights: Array, inflation: Array, variance: Array
) -> tuple[Array, Array]:
    """R² against the values' `variance`, and the share of errors within 3 standard deviations.

    Those are the aggregate's, Σ(inflation·w)²σ², with the observation's `noise` [m, h] once.
    """
    errors, count = matmul(weights, held_out.errors), jnp.maximum(held_out.mask.sum(), 1)
    expected = matmul((inflation * weights) ** 2, jnp.maximum(held_out.stds**2 - noise**2, 0))
    expected += matmul(weights, noise) ** 2
    is_within = held_out.mask & (errors**2 <= _OUTLYING**2 * expected)
    coverage = is_within.sum(dtype=errors.dtype) / count
    return 1 - jnp.sum(errors**2) / count / variance, coverage
