"""Nested count sketches, whose size is a number and not a shape.

A point of the small cube is held padded: its first `size` coordinates exist, and the others are ½.
So one compiled program serves every size.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo._domain import Domain, PaddedDomain, padded_like
from jbo.models.data import Dataset

_ROUNDING = 1e-6
_FIRST_POINTS, _LATER_POINTS = 24, 8  # before a model is believed, and again after growth


class Sketch(NamedTuple):
    """Coordinate i copies the small cube's number `ranks[i] % size`, or its mirror image.

    So bins are equally full, and a size that is a multiple of another splits that one's bins.
    """

    ranks: Array  # a permutation, unless it is only to be lifted
    is_mirrored: Array
    size: Array

    @classmethod
    def whole(cls, dim: int) -> "Sketch":
        return cls(jnp.arange(dim, dtype=jnp.int32), jnp.zeros(dim, bool), jnp.int32(dim))

    @classmethod
    def draw(cls, key: Array, dim: int, size: int) -> "Sketch":
        words = jax.random.bits(key, (dim,), jnp.uint32)
        return cls(jnp.argsort(words >> 1).astype(jnp.int32), words & 1 == 1, jnp.int32(size))

    @classmethod
    def draw_uneven(cls, key: Array, dim: int, size: int) -> "Sketch":
        """HeSBO's, in which each coordinate draws its bin independently. It cannot `fold`."""
        draws = jax.random.randint(key, (dim,), 0, 2 * size)
        return cls(draws % size, draws >= size, jnp.int32(size))

    def grown(self, factor: Array | int) -> "Sketch":
        size = jnp.minimum(self.size * factor, len(self.ranks))
        return self._replace(size=size.astype(jnp.int32))

    def domain(self, whole: Domain) -> PaddedDomain:
        return padded_like(whole, self.size)

    def lift(self, u: Array) -> Array:
        return self._mirrored(u[:, self.ranks % self.size])

    def fold(self, x: Array) -> Array:
        """The inverse of `lift`. Of any other point, it reads one coordinate of each bin."""
        u = jnp.zeros_like(x).at[:, self.ranks].set(self._mirrored(x))
        return jnp.where(jnp.arange(len(self.ranks))[None] < self.size, u, 0.5)

    def holds(self, x: Array) -> Array:
        return jnp.all(jnp.abs(self.lift(self.fold(x)) - x) <= _ROUNDING, axis=1)

    def _mirrored(self, x: Array) -> Array:
        return jnp.where(self.is_mirrored[None], 1 - x, x)


def growth_factor(
    sketch: Sketch,
    data: Dataset,
    relevance: Array,
    grown_at: Array,
    *,
    idle_share: float | Array,
    points_per_bin: float | Array,
) -> Array:
    """By how much a sketch should grow now, given a model's `relevance` of each of its bins.

    Where most bins are idle, few coordinates matter, and they may share one. Where all matter,
    directions do, which a small sketch holds too. A point from elsewhere needs the whole space.

    A bin is idle below `idle_share` of all bins' relevance. At `points_per_bin` the sketch doubles
    in any case.
    """
    size, is_bin = sketch.size, jnp.arange(data.dim) < sketch.size
    shares = relevance * is_bin / jnp.sum(relevance * is_bin)
    is_sparse = 2 * jnp.sum(shares > idle_share) <= size
    is_full = data.count >= points_per_bin * size
    is_settled = data.count >= jnp.maximum(_FIRST_POINTS, grown_at + _LATER_POINTS)
    factor = jnp.where(is_settled, jnp.where(is_sparse, 4, 1 + is_full), 1)
    return jnp.where(jnp.any(data.filled & ~sketch.holds(data.x)), data.dim, factor)
