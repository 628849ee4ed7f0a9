"""An addition to the thesis: rollouts that draw their values from the posterior.

The thesis imagines that every point returns its predicted mean, so its rollouts never meet a
surprise. Here the values are drawn, and a rollout is judged by the EI that it collects.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jbo.numerics.designs import sobol_normal


def common_normals(key: Array, shape: tuple[int, int, int], dtype: Any) -> Array:
    """The standard normals behind the imagined values.

    Every configuration gets the same ones. Such common random numbers keep luck out of the
    comparison.

    Args:
        key: a random key.
        shape: the numbers of rollouts, of steps in each, and of agents.
        dtype: that of the result.

    Returns:
        Quasi-random normals of that shape.
    """
    rollouts, steps, agents = shape
    return sobol_normal(key, rollouts, steps * agents, dtype=dtype).reshape(shape)


def discounted_cost(improvements: Array, discount: float | Array) -> Array:
    """The cost of a rollout, in place of the lowest predicted value of equation 4.14.

    It counts each point's EI and not the improvement that was drawn, which has the same mean and
    far more variance.

    Args:
        improvements: for each step, the sum of the EI at the agents' points.
        discount: the weight of a step, relative to the one before.

    Returns:
        The discounted sum, negated so that lower is better.
    """
    dtype = improvements.dtype
    steps = jnp.arange(len(improvements)).astype(dtype)
    return -jnp.sum(improvements * jnp.asarray(discount, dtype) ** steps)
