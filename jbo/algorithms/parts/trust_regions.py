"""TuRBO's trust regions: their size, their shape, and the candidates within them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo.numerics.designs import sobol

_FIRST_SIDE, _LONGEST_SIDE, _SHORTEST_SIDE = 0.8, 1.6, 2**-7
_SUCCESSES_TO_GROW = 3
_MOVED_COORDINATES = 20
_LENGTHSCALE_RANGE = 0.005, 2.0  # the authors' bounds; beyond them idle axes would take the volume


class Regions(NamedTuple):
    """Arrays with one entry for each region."""

    life: Array  # a number that no other region, nor this one before a restart, has had
    side: Array
    successes: Array  # rounds in a row
    failures: Array  # points in a row
    designed: Array  # initial points handed out in this life

    @classmethod
    def start(cls, count: int, dtype: Any) -> "Regions":
        zeros = jnp.zeros(count, jnp.int32)
        side = jnp.full(count, _FIRST_SIDE, dtype)
        return cls(jnp.arange(count, dtype=jnp.int32), side, zeros, zeros, zeros)

    def after(self, points: Array, improved: Array, dim: int) -> "Regions":
        """After a round in which each region evaluated so many `points`, and maybe `improved`."""
        successes = jnp.where(
            improved, self.successes + 1, jnp.where(points > 0, 0, self.successes)
        )
        failures = jnp.where(improved, 0, self.failures + points)
        grows, shrinks = successes >= _SUCCESSES_TO_GROW, failures >= max(4, dim)
        side = jnp.where(grows, jnp.minimum(2 * self.side, _LONGEST_SIDE), self.side)
        side = jnp.where(shrinks, side / 2, side)
        restarts = side < _SHORTEST_SIDE
        return Regions(
            life=jnp.where(restarts, self.life + len(side), self.life),
            side=jnp.where(restarts, _FIRST_SIDE, side),
            successes=jnp.where(grows, 0, successes),
            failures=jnp.where(shrinks, 0, failures),
            designed=jnp.where(restarts, 0, self.designed),
        )


def candidates(key: Array, count: int, centre: Array, side: Array, lengthscale: Array) -> Array:
    """Copies of the centre with about 20 coordinates redrawn in a box of volume sideᵈ."""
    place_key, mask_key = jax.random.split(key)
    logs, dim = jnp.log(jnp.clip(lengthscale, *_LENGTHSCALE_RANGE)), len(centre)
    half = side / 2 * jnp.exp(logs - logs.mean())
    low, high = jnp.clip(centre - half, 0, 1), jnp.clip(centre + half, 0, 1)
    points = low[None] + (high - low)[None] * sobol(place_key, count, dim, dtype=centre.dtype)
    if dim <= _MOVED_COORDINATES:
        return points
    draws = jax.random.uniform(mask_key, (count, dim), jnp.float32)
    limit = jnp.maximum(_MOVED_COORDINATES / dim, draws.min(axis=1, keepdims=True))
    return jnp.where(draws <= limit, points, centre[None])
