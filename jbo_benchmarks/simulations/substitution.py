"""A newsvendor of ten products that stand in for each other, as in SimOpt's DYNAMNEWS-1.

Customers come one by one. Each takes a unit of the product that they like best among those in
stock, where a liking is the product's appeal plus a Gumbel draw. The loss is the negated profit.

As in SimOpt, a fraction of a unit in stock is enough to sell a whole unit. So the loss is a
sawtooth in each level, and it is lowest just above whole numbers. With SimOpt's prices, which are
all equal, it does not matter which product sells, so the loss has no noise.
"""

import jax
import jax.numpy as jnp
from jax import Array

import jbo
from jbo_benchmarks.simulations.simulation import Point, Simulation

PRODUCTS = 10
CUSTOMERS = 30
APPEAL_STEP = 1.0  # from each product to the next; only such differences affect a choice
SALE_PRICE = 9.0
UNIT_COST = 5.0
_LEVELS = tuple(f"level_{product}" for product in range(PRODUCTS))


def _serve(stock: Array, likings: Array) -> tuple[Array, Array]:
    is_in_stock = stock > 0
    favourite = jnp.argmax(jnp.where(is_in_stock, likings, -jnp.inf))
    is_taken = is_in_stock & (jnp.arange(PRODUCTS) == favourite)
    return stock - is_taken, is_taken.any()


def simulate(p: Point, key: Array) -> Array:
    likings = APPEAL_STEP * jnp.arange(PRODUCTS) + jax.random.gumbel(key, (CUSTOMERS, PRODUCTS))
    levels = jnp.array([p[name] for name in _LEVELS])
    _, has_bought = jax.lax.scan(_serve, levels, likings)
    return UNIT_COST * levels.sum() - SALE_PRICE * has_bought.sum()


SUBSTITUTION = Simulation(
    simulate,
    space=dict.fromkeys(_LEVELS, jbo.Real(0, 10)),
    x0=dict.fromkeys(_LEVELS, 3.0),
    simopt_name="DYNAMNEWS-1",
)
