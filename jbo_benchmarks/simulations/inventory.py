"""An (s, S) inventory with random lead times and backorders, as in SimOpt's SSCONT-1.

Each day an exponential demand is taken from the stock. If the stock plus what is on order is then
below s, an order brings that sum up to S. The order arrives after a Poisson number of whole days,
so orders can overtake each other. The loss is the mean cost of a day after a warm-up.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import stats

import jbo
from jbo_benchmarks.simulations.simulation import Point, Simulation

MEAN_DEMAND = 100.0
MEAN_LEAD_DAYS = 6.0
HOLDING_COST = 1.0  # for a unit that is in stock at the end of a day
BACKORDER_COST = 4.0  # once for a unit that is demanded and not in stock
ORDER_COST = 36.0
UNIT_COST = 2.0
WARM_UP_DAYS = 20
COUNTED_DAYS = 100
_LONGEST_LEAD_DAYS = 32  # A longer one has a probability below 1e-13.


def _lead_days(key: Array, days: int) -> Array:
    """Poisson draws by inversion, which is quicker than the loops of `jax.random.poisson`."""
    cumulative = stats.poisson.cdf(np.arange(_LONGEST_LEAD_DAYS), MEAN_LEAD_DAYS)
    return jnp.sum(jax.random.uniform(key, (days, 1)) > cumulative, axis=1)


def _orders(reorder_level: Array, order_up_to: Array, demands: Array) -> Array:
    """What is ordered on each day. It follows from the inventory position, whatever arrives."""

    def one_day(position: Array, demand: Array) -> tuple[Array, Array]:
        position = position - demand
        order = jnp.where(position < reorder_level, order_up_to - position, 0)
        return position + order, order

    return jax.lax.scan(one_day, jnp.asarray(reorder_level, demands.dtype), demands)[1]


def simulate(p: Point, key: Array) -> Array:
    """The mean daily cost of the policy `p["s"]`, `p["S"]`, from a stock of s."""
    days = WARM_UP_DAYS + COUNTED_DAYS
    demand_key, lead_key = jax.random.split(key)
    demands = MEAN_DEMAND * jax.random.exponential(demand_key, (days,))
    arrival_days = jnp.arange(days) + 1 + _lead_days(lead_key, days)

    orders = _orders(p["s"], p["S"], demands)
    arrivals = jnp.zeros_like(orders).at[arrival_days].add(orders, mode="drop")
    closing_stock = p["s"] + jnp.cumsum(arrivals - demands)

    holding = HOLDING_COST * jnp.maximum(closing_stock, 0)
    backordering = BACKORDER_COST * jnp.clip(-closing_stock, 0, demands)
    ordering = ORDER_COST * (orders > 0) + UNIT_COST * orders
    return jnp.mean((holding + backordering + ordering)[WARM_UP_DAYS:])


def simulate_by_gap(p: Point, key: Array) -> Array:
    """The same in SimOpt's parameters, s and the gap S − s, which need no constraint."""
    return simulate({"s": p["s"], "S": p["s"] + p["gap"]}, key)


def is_ordered(p: Point) -> Array:
    return p["s"] < p["S"]


INVENTORY = Simulation(
    simulate,
    space={"s": jbo.Real(0, 2000), "S": jbo.Real(0, 4000)},
    x0={"s": 600.0, "S": 1200.0},
    constraints=(is_ordered,),
)
INVENTORY_BY_GAP = Simulation(
    simulate_by_gap,
    space={"s": jbo.Real(0, 2000), "gap": jbo.Real(0, 2000)},
    x0={"s": 600.0, "gap": 600.0},
    simopt_name="SSCONT-1",
)
