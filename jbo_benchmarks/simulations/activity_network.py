"""A project of 13 activities with exponential durations, as in SimOpt's SAN-1.

An activity is an arc, and starts when all the arcs into its first node have ended. The parameters
are the mean durations. The loss is the length of the longest path, plus a cost for each activity
that is inverse to its mean.
"""

import jax
import jax.numpy as jnp
from jax import Array

import jbo
from jbo_benchmarks.simulations.simulation import Point, Simulation

# Every arc leads to a higher node, so in this order a node is complete before an arc leaves it.
SUCCESSORS = {1: (2, 3), 2: (3, 4, 6), 3: (6,), 4: (5, 7), 5: (6, 8), 6: (9,), 7: (8,), 8: (9,)}
SPEED_COST = 1.0
_ARCS = {f"mean_{start}_{end}": (start, end) for start, ends in SUCCESSORS.items() for end in ends}
_FIRST_NODE = 1
_LAST_NODE = 9


def simulate(p: Point, key: Array) -> Array:
    means = jnp.array([p[name] for name in _ARCS])
    durations = means * jax.random.exponential(key, means.shape)
    reached_at = {_FIRST_NODE: jnp.zeros_like(durations[0])}
    for (start, end), duration in zip(_ARCS.values(), durations, strict=True):
        reached_at[end] = jnp.maximum(reached_at.get(end, 0), reached_at[start] + duration)
    return reached_at[_LAST_NODE] + jnp.sum(SPEED_COST / means)


ACTIVITY_NETWORK = Simulation(
    simulate,
    space=dict.fromkeys(_ARCS, jbo.Real(0.01, 10)),
    x0=dict.fromkeys(_ARCS, 8.0),
    simopt_name="SAN-1",
)
