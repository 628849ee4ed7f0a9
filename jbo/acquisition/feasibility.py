"""Outcome constraints as a smooth weight on each draw."""

import jax.numpy as jnp
from jax import Array

from jbo.acquisition.context import Context
from jbo.acquisition.smoothing import log_fat_step
from jbo.models.data import location_and_scale

_TEMPERATURE = 1e-3  # relative to each constraint's spread


def log_feasibility(context: Context, draws: Array) -> Array | float:
    """Near 0 where every constraint of a draw [..., m] holds, and falling with the violation."""
    objective, data = context.objective, context.data
    total: Array | float = 0.0
    for column in range(objective.outputs, objective.size):
        _, spread = location_and_scale(data.y[:, column], data.mask)
        total += log_fat_step(-draws[..., column] / (_TEMPERATURE * spread))
    return total


def penalised(context: Context, draws: Array) -> Array:
    """The objective's value, moved to a bad one as a draw becomes infeasible."""
    values = context.value(draws)
    if not context.objective.constraints:
        return values
    ceiling = context.ceiling()
    return ceiling + jnp.exp(log_feasibility(context, draws)) * (values - ceiling)
