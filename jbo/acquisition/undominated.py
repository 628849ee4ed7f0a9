"""The region that a front leaves undominated, and how much of it a new point would take.

Values are scaled so that the reference is 0 and the front lies about 1 below it.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jbo.acquisition.smoothing import algebraic_relu
from jbo.numerics.boxes import Boxes, decompose
from jbo.numerics.pareto import non_dominated, thinned

MOST_TILED = 4  # objectives; the boxes of more are too many


def front_room(outputs: int) -> int:
    """The most points of a front that are used."""
    return 128 if outputs == MOST_TILED else 256


def counted(values: Array, mask: Array, reference: Array) -> Array:
    """Which rows make up the front below the reference."""
    return non_dominated(values, mask & jnp.all(values < reference[None], axis=1))


def tiled(values: Array, mask: Array, reference: Array) -> Boxes:
    """Its `skipped` counts the front's points that were thinned away, too."""
    front, room = counted(values, mask, reference), front_room(len(reference))
    kept = thinned(values, front, room)
    if len(values) > room:
        rows = jnp.argsort(~kept)[:room]
        values, kept = values[rows], kept[rows]
    boxes = decompose(values, kept, reference)
    return boxes._replace(skipped=boxes.skipped + (front.sum() - kept.sum()).astype(jnp.int32))


def _least(values: Sequence[Array]) -> Array:
    # The derivative of `jnp.minimum` looks for the entry that equals it: see `largest`.
    return functools.reduce(lambda a, b: jnp.where(a < b, a, b), values)


class Tiles(NamedTuple):
    """Exact, by boxes. The long axis comes last, where it vectorises."""

    upper: Array  # [m, k]
    sides: Array

    @classmethod
    def under(cls, values: Array, mask: Array) -> "Tiles":
        lower, upper = tiled(values, mask, jnp.zeros_like(values[0])).corners()
        return cls(upper.T, (upper - lower).T)

    def taken(self, point: Array, blur: float) -> Array:
        sides = zip(self.upper, self.sides, point, strict=True)
        overlaps = [_least([algebraic_relu(top - y, blur), side]) for top, side, y in sides]
        return functools.reduce(jnp.multiply, overlaps).sum()


class Rays(NamedTuple):
    """An unbiased estimate, by hypervolume scalarisations (Golovin and Zhang 2020).

    The dominated volume is the mean m-th power of how far the front reaches along a random ray
    from the reference, times the volume of that orthant of the unit ball.
    """

    stretches: Array  # [m, k]; the reciprocals of the rays' directions
    reaches: Array  # [k]

    @classmethod
    def under(cls, values: Array, mask: Array, normals: Array) -> "Rays":
        """`normals` [k, m] give the directions."""
        sizes = jnp.maximum(jnp.abs(normals.T), 1e-6)
        stretches = jnp.linalg.norm(sizes, axis=0)[None] / sizes
        reaches = _least([-y[:, None] * s[None] for y, s in zip(values.T, stretches, strict=True)])
        return cls(stretches, jnp.max(reaches, axis=0, where=mask[:, None], initial=0))

    def taken(self, point: Array, blur: float) -> Array:
        dim, old = len(point), self.reaches
        reaches = _least([-y * stretch for y, stretch in zip(point, self.stretches, strict=True)])
        gain = algebraic_relu(reaches - old, blur)
        # (old + gain)ᵐ − oldᵐ, without cancelling. The blur keeps it from underflow at old = 0.
        slope = jnp.ones_like(old)
        for power in range(1, dim):
            slope = slope * (old + gain) + old**power
        orthant = (math.pi / 4) ** (dim / 2) / math.gamma(dim / 2 + 1)
        return orthant * jnp.mean(gain * (slope + blur**2))
