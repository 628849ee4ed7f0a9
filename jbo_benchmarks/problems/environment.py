"""Calibrating a model of two spills of a pollutant in a channel (Bliznyuk et al. 2008)."""

import jax.numpy as jnp
import numpy as np
from jax import Array

BOUNDS = ((7.0, 13.0), (0.02, 0.12), (0.01, 3.0), (30.01, 30.295))
TRUTH = (10.0, 0.07, 1.505, 30.1525)  # mass, diffusion, and the second spill's place and time
_PLACES, _TIMES = (grid.ravel() for grid in np.meshgrid([0, 1, 2.5], [15.0, 30, 45, 60]))
OUTPUTS = len(_PLACES)


def concentrations(parameters: Array) -> Array:
    mass, diffusion, place, time = parameters

    def spill(distance: Array | np.ndarray, age: Array | np.ndarray) -> Array:
        spread = diffusion * jnp.where(age > 0, age, 1)
        return jnp.where(
            age > 0, mass / jnp.sqrt(spread) * jnp.exp(-(distance**2) / (4 * spread)), 0
        )

    return spill(_PLACES, _TIMES) + spill(_PLACES - place, _TIMES - time)


def squared_error(predicted: Array) -> Array:
    return jnp.sum((predicted - concentrations(jnp.array(TRUTH))) ** 2)
