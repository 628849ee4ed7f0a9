"""A newsvendor of a divisible good, as in SimOpt's CNTNEWS-1.

The vendor buys a quantity before the day's demand is known, and salvages what is not sold. Demand
has the Burr distribution F(x) = 1 − (1 + xᶜ)⁻ᵏ. The loss is the negated profit.
"""

import jax
import jax.numpy as jnp
from jax import Array

import jbo
from jbo_benchmarks.simulations.simulation import Point, Simulation

PURCHASE_PRICE = 5.0
SALE_PRICE = 9.0
SALVAGE_PRICE = 1.0
BURR_C = 2.0
BURR_K = 20.0


def simulate(p: Point, key: Array) -> Array:
    # By inversion, as −log(1 − F(demand)) is a standard exponential.
    demand = jnp.expm1(jax.random.exponential(key) / BURR_K) ** (1 / BURR_C)
    sold = jnp.minimum(demand, p["quantity"])
    income = SALE_PRICE * sold + SALVAGE_PRICE * (p["quantity"] - sold)
    return PURCHASE_PRICE * p["quantity"] - income


NEWSVENDOR = Simulation(
    simulate,
    space={"quantity": jbo.Real(0, 3)},
    x0={"quantity": 0.0},
    simopt_name="CNTNEWS-1",
)
