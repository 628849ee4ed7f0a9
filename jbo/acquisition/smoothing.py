"""Smooth stand-ins for ReLU, max and a step, whose polynomial tails never lose the gradient.

The first two are those of Ament et al. (2023), Unexpected Improvements to Expected Improvement.
"""

import jax
import jax.numpy as jnp
from jax import Array


def log_fat_relu(t: Array) -> Array:
    """log(softplus(t) + 0.1 / (1 + t²))."""
    t = jnp.clip(t, -1e9, 1e30) if t.dtype == jnp.float32 else t  # keeps the gradient in range
    return jnp.log(jax.nn.softplus(t) + 0.1 / (1 + jnp.minimum(t, 1e9) ** 2))


def fat_max(values: Array, active: Array, temperature: float) -> Array:
    """Over the active entries of the first axis."""
    if len(values) == 1:
        return values[0]
    # The result's dependence on the largest value is kept, as the weights are not exponential.
    largest = jnp.max(jnp.where(active[:, None], values, -jnp.inf), axis=0)
    gaps = jnp.where(active[:, None], largest[None] - values, 0) / temperature
    weights = jnp.where(active[:, None], 2 / (2 + gaps * (2 + gaps)), 0)
    return largest + temperature * jnp.log(weights.sum(axis=0))


def log_fat_step(t: Array) -> Array:
    """log(½ + ½·t/√(1 + t²)), in a form that does not cancel for t < 0."""
    root = jnp.sqrt(1 + t**2)
    smaller_side = 0.5 / (root * (root + jnp.where(t < 0, -t, t)))
    return jnp.log(jnp.where(t < 0, smaller_side, 1 - smaller_side))
