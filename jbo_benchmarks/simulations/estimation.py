"""Maximum likelihood from one observation at a time, as in SimOpt's PARAMESTI-1.

An observation is a pair of gamma draws of scale 1. The first has the shape `shape`, and the second
has the shape `factor` times the first. The loss is the negated log likelihood of the pair, so its
mean is lowest at the true parameters.
"""

import jax
from jax import Array
from jax.scipy.stats import gamma

import jbo
from jbo_benchmarks.simulations.simulation import Point, Simulation

TRUE_FACTOR = 2.0
TRUE_SHAPE = 5.0


def simulate(p: Point, key: Array) -> Array:
    first_key, second_key = jax.random.split(key)
    first = jax.random.gamma(first_key, TRUE_SHAPE)
    second = jax.random.gamma(second_key, TRUE_FACTOR * first)
    return -gamma.logpdf(first, p["shape"]) - gamma.logpdf(second, p["factor"] * first)


ESTIMATION = Simulation(
    simulate,
    space=dict.fromkeys(("factor", "shape"), jbo.Real(0.1, 10)),
    x0={"factor": 1.0, "shape": 1.0},
    simopt_name="PARAMESTI-1",
)
