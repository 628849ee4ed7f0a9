"""One rule for scoring the recommendations of both libraries.

`jbo.stats.rescore` takes only jbo's own results, and SimOpt's solutions are plain vectors.
"""

from functools import partial

import jax
import numpy as np
from jax import Array

from jbo_benchmarks.precision import float64
from jbo_benchmarks.simulations import Simulation

_SEED = 1  # The sweeps have seed 0.
_KEYS_AT_ONCE = 100  # It bounds the memory.


def _losses(simulation: Simulation, points: Array, key: Array) -> Array:
    p = dict(zip(simulation.space, points.T, strict=True))
    return jax.vmap(simulation.simulate, (0, None))(p, key)


def mean_losses(simulation: Simulation, points: np.ndarray, samples: int) -> np.ndarray:
    """At points [..., d], the means of `samples` replications. All points get the same keys."""
    distinct, places = np.unique(points.reshape(-1, points.shape[-1]), axis=0, return_inverse=True)
    with float64():
        keys = jax.random.split(jax.random.key(_SEED), samples)
        at_all_points = partial(_losses, simulation, jax.numpy.asarray(distinct))
        losses = np.asarray(jax.lax.map(at_all_points, keys, batch_size=_KEYS_AT_ONCE))
    return losses.mean(axis=0)[places].reshape(points.shape[:-1])
