"""An M/M/1 queue whose service rate has a price, as in SimOpt's MM1-1.

The queue starts empty. The loss is the mean time that a customer spends in the system after a
warm-up, plus a cost that grows with the square of the service rate.
"""

import jax
import jax.numpy as jnp
from jax import Array

import jbo
from jbo_benchmarks.simulations.simulation import Point, Simulation

ARRIVAL_RATE = 1.5
RATE_COST = 0.1
WARM_UP_CUSTOMERS = 50
COUNTED_CUSTOMERS = 200
_LOWEST_RATE = 1e-3  # It keeps the loss finite at the lower bound of zero.


def _next_sojourn(previous: Array, customer: tuple[Array, Array]) -> tuple[Array, Array]:
    """Lindley's recursion: a customer waits for what is left of the previous one's sojourn."""
    since_previous_arrival, service = customer
    sojourn = jnp.maximum(previous - since_previous_arrival, 0) + service
    return sojourn, sojourn


def simulate(p: Point, key: Array) -> Array:
    draws = jax.random.exponential(key, (2, WARM_UP_CUSTOMERS + COUNTED_CUSTOMERS))
    interarrivals = draws[0] / ARRIVAL_RATE
    services = draws[1] / jnp.maximum(p["service_rate"], _LOWEST_RATE)
    _, sojourns = jax.lax.scan(
        _next_sojourn, jnp.zeros_like(services[0]), (interarrivals, services)
    )
    return jnp.mean(sojourns[WARM_UP_CUSTOMERS:]) + RATE_COST * p["service_rate"] ** 2


QUEUE = Simulation(
    simulate,
    space={"service_rate": jbo.Real(0, 10)},
    x0={"service_rate": 5.0},
    simopt_name="MM1-1",
)
