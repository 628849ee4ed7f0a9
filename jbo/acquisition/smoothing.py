"""Smooth stand-ins for ReLU, max and a step, whose polynomial tails never lose the gradient.

The ReLU and the max are those of Ament et al. (2023), as BoTorch uses them.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def largest(values: Array, axis: int) -> Array:
    """`jnp.max`, whose own derivative looks for the entry that equals the maximum.

    XLA may compute the entries twice, rounded differently, and then finds none.
    """
    return jnp.max(values, axis)


@largest.defjvp
def _largest_jvp(axis: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (values,), (tangent,) = primals, tangents
    index = jax.lax.broadcasted_iota(jnp.int32, values.shape, axis)
    is_winner = index == jnp.argmax(values, axis, keepdims=True)
    return jnp.max(values, axis), jnp.sum(jnp.where(is_winner, tangent, 0), axis)


def log_fat_relu(t: Array) -> Array:
    """log(softplus(t) + 0.1 / (1 + t²))."""
    t = jnp.clip(t, -1e9, 1e30) if t.dtype == jnp.float32 else t  # keeps the gradient in range
    return jnp.log(jax.nn.softplus(t) + 0.1 / (1 + jnp.minimum(t, 1e9) ** 2))


def fat_max(values: Array, active: Array, temperature: float) -> Array:
    """Over the active entries of the first axis."""
    if len(values) == 1:
        return values[0]
    top = largest(jnp.where(active[:, None], values, -jnp.inf), 0)
    gaps = jnp.where(active[:, None], top[None] - values, 0) / temperature
    weights = jnp.where(active[:, None], 2 / (2 + gaps * (2 + gaps)), 0)
    return top + temperature * jnp.log(weights.sum(axis=0))


def log_fat_step(t: Array) -> Array:
    """log(½ + ½·t/√(1 + t²)), in a form that does not cancel for t < 0."""
    root = jnp.sqrt(1 + t**2)
    smaller_side = 0.5 / (root * (root + jnp.where(t < 0, -t, t)))
    return jnp.log(jnp.where(t < 0, smaller_side, 1 - smaller_side))


def algebraic_relu(t: Array, width: float) -> Array:
    """(t + √(t² + width²)) / 2, in a form that does not cancel for t < 0. It needs no logarithm."""
    if not width:
        return jnp.where(t > 0, t, 0)
    total = jnp.sqrt(t**2 + width**2) + jnp.where(t < 0, -t, t)
    return jnp.where(t < 0, width**2 / total, total) / 2
