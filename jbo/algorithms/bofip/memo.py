"""Recent evaluations, so that a noiseless objective is not asked the same thing again."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jbo.numerics.fingerprints import matches

_SIZE = 256


def fill(values: Array, prints: Array, told_prints: Array, told: Array) -> Array:
    """Give awaited `values`, which are NaN, the mean of those `told` at their points."""
    is_at = matches(prints.reshape(-1, 2), told_prints) & ~jnp.isnan(told)[None]
    means = jnp.sum(jnp.where(is_at, told[None], 0), axis=1) / is_at.sum(axis=1, dtype=told.dtype)
    return jnp.where(jnp.isnan(values), means.reshape(values.shape), values)


class Memo(NamedTuple):
    prints: Array
    values: Array  # NaN while one is awaited, and +inf for a failure
    written: Array

    @classmethod
    def empty(cls, rows: int, dtype: Any) -> "Memo":
        """It holds at least one batch of `rows`."""
        size = max(_SIZE, rows)
        return cls(jnp.zeros((size, 2), jnp.uint32), jnp.full(size, jnp.nan, dtype), jnp.int32(0))

    def look_up(self, prints: Array) -> tuple[Array, Array]:
        """Whether each point has been handed out, and its value."""
        is_at = matches(prints, self.prints)
        return is_at.any(axis=1), jnp.where(
            is_at.any(axis=1), self.values[is_at.argmax(1)], jnp.nan
        )

    def expect(self, prints: Array, active: Array) -> "Memo":
        size = len(self.values)
        rows = jnp.where(active, (self.written + jnp.cumsum(active) - 1) % size, size)
        written = (self.written + active.sum(dtype=jnp.int32)) % size
        return Memo(self.prints.at[rows].set(prints), self.values.at[rows].set(jnp.nan), written)
