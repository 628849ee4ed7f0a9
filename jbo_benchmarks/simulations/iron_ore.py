"""A mine that produces and sells by the day's price of ore, as in SimOpt's IRONORECONT-1.

The price is a random walk that is drawn back to its mean. An idle mine starts when the price
reaches `start_price`, and a working one stops when the price falls below `stop_price` or its stock
is large. All the stock is sold whenever the price is at least `sell_price`. The loss is the negated
profit of a year.
"""

import jax
import jax.numpy as jnp
from jax import Array

import jbo
from jbo_benchmarks.simulations.simulation import Point, Simulation

MEAN_PRICE = 100.0
HIGHEST_PRICE = 200.0
PRICE_STEP_DEVIATION = 7.5
DAILY_OUTPUT = 100.0
STOCK_TO_STOP_AT = 7000.0
UNIT_COST = 100.0
HOLDING_COST = 1.0  # for a unit and a day
TRADING_DAYS = 364  # The first day of the year only sets the price.

_State = tuple[Array, Array, Array]  # the price, the stock, and whether the mine is working


def _next_price(price: Array, shock: Array) -> Array:
    distance = MEAN_PRICE - price
    drift = jnp.sign(distance) * jnp.sqrt(jnp.sqrt(jnp.abs(distance)))
    return jnp.clip(price + drift + shock, 0, HIGHEST_PRICE)


def simulate(p: Point, key: Array) -> Array:
    shocks = PRICE_STEP_DEVIATION * jax.random.normal(key, (TRADING_DAYS,))

    def one_day(state: _State, shock: Array) -> tuple[_State, Array]:
        price, stock, was_working = state
        price = _next_price(price, shock)
        price_needed = jnp.where(was_working, p["stop_price"], p["start_price"])
        is_working = (price >= price_needed) & (stock < STOCK_TO_STOP_AT)
        output = DAILY_OUTPUT * is_working
        sold = jnp.where(price >= p["sell_price"], stock + output, 0)
        stock = stock + output - sold
        loss = UNIT_COST * output + HOLDING_COST * stock - price * sold
        return (price, stock, is_working), loss

    first_day = jnp.full_like(shocks[0], MEAN_PRICE), jnp.zeros_like(shocks[0]), jnp.array(False)
    return jax.lax.scan(one_day, first_day, shocks)[1].sum()


IRON_ORE = Simulation(
    simulate,
    space=dict.fromkeys(("start_price", "stop_price", "sell_price"), jbo.Real(0, HIGHEST_PRICE)),
    x0={"start_price": 80.0, "stop_price": 40.0, "sell_price": 100.0},
    simopt_name="IRONORECONT-1",
)
