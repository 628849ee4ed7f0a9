"""Random subsets of the observations, in buffers of one size."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo.models.data import Dataset, take

_UNEVENNESS = 1.5  # the largest ratio between the sizes of two disjoint subsets


class Subsets(NamedTuple):
    """Windows onto one shuffle of the valid rows. They wrap around its end."""

    order: Array  # [capacity]; the valid rows first
    valid: Array  # how many those are
    starts: Array  # [m]
    sizes: Array  # [m]

    @classmethod
    def draw(cls, key: Array, mask: Array, count: int, size: int, disjoint: bool) -> "Subsets":
        order_key, share_key = jax.random.split(key)
        priority = jax.random.uniform(order_key, mask.shape, jnp.float32)
        order, valid = jnp.argsort(jnp.where(mask, priority, 2)), mask.sum(dtype=jnp.int32)
        shares = jnp.ones(count, jnp.float32)
        if disjoint:
            shares = jax.random.uniform(share_key, (count,), jnp.float32, 1, _UNEVENNESS)
        ends = jnp.round(valid * jnp.cumsum(shares) / shares.sum()).astype(jnp.int32)
        starts = jnp.pad(ends[:-1], (1, 0))
        sizes = ends - starts if disjoint else jnp.full(count, valid)
        return cls(order, valid, starts, jnp.minimum(sizes, size))

    def rows(self, data: Dataset, start: Array | int, count: Array, size: int) -> Dataset:
        """The window of `count` rows from `start`, in a buffer of `size`."""
        rows = self.order[(start + jnp.arange(size)) % jnp.maximum(self.valid, 1)]
        return take(data, rows, count)

    def inflation(self, weights: Array) -> Array:
        """Of a weighted sum's standard deviation: subsets that share rows err together."""
        total, others = self.sizes.sum(), max(len(self.sizes) - 1, 1)
        overlap = jnp.maximum(total / jnp.maximum(self.valid, 1) - 1, 0) / others
        overlap = overlap.astype(weights.dtype)
        return jnp.sqrt(1 - overlap + overlap / jnp.sum(weights**2))


def largest_disjoint(capacity: int, count: int) -> int:
    return min(capacity, math.ceil(capacity * _UNEVENNESS / (count - 1 + _UNEVENNESS)) + 1)
